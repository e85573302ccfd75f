"""Exact solves of the scenario risks, on the host and with nothing to compile.

`exact.py` finds the least risk in a `Region`, through `linear.py` or `quadratic.py`. `branching.py` makes the regions
of a relaxation and a proof, and `search.py` and `moves.py` those of a support search.
"""
