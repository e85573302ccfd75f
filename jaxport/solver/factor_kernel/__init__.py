"""The solver for variance in factor form, as pure functions of arrays whose cost is linear in the number of assets.

Given multipliers for the factor exposures and the rows, each asset's best weight has a closed form. So the Lagrangian
dual has only as many unknowns as there are factors and rows, and its value is the perspective bound.

`problem.py` has the arrays, `dual.py` the dual function and `newton.py` its maximum. `dive.py` turns that into a choice
of an interval for each asset, `local_search.py` improves the choice, and `optimum.py` puts these steps together.
`sensitivity.py` differentiates a solution.
"""
