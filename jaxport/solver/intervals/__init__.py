"""The solver's parts for a mandate in which each weight lies in one of several intervals, or is whole lots.

`domain.py` has what is still possible at a node, `envelope.py` the convex region round it and `relaxation.py` the least
risk there. `tree.py` branches on intervals and on numbers of lots, and `neighbourhoods.py` searches near an incumbent
with small trees. `change_search.py` drives the kernel for variance, on the layout of `variance_kernel/changes.py`.
"""
