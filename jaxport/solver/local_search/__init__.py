"""Tabu search (Glover, 1989) over supports, the sets of assets held, at all targets at once.

`tabu_search.py` runs a fixed number of walkers, on the host, where it costs no compile time and can send them to the
targets that still improve. Each kind of risk supplies one round: it solves every walker's candidate supports and ranks
the moves from the best of them.
"""
