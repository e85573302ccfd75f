"""Tabu search (Glover, 1989) over supports, the sets of assets held, at all targets at once.

For variance, `variance_search.py` calls a kernel that is a whole search. For other risks, `tabu_search.py` runs a fixed
number of walkers on the host, and each kind of risk supplies one round: it solves every walker's candidate supports and
ranks the moves from the best of them.
"""
