"""The whole search for variance as one pure function of arrays, for the frontier, `optimize` and users' own JAX code.

`problem.py` has the arrays, `critical_line.py` the goals, `support_qp.py` the weights of one choice of assets,
`neighbourhood.py` the estimates of every swap, add and drop, `search.py` the tabu search, and `optimum.py` a whole
solve. `sensitivity.py` differentiates a solution.
"""
