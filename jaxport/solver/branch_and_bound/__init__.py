"""Branch and bound on which assets are held, at all targets at once.

`tree.py` has what any tree keeps: cutoffs, bounds and gaps, and when to stop. There are two kinds of node.

- For a scenario risk, `scenario_tree.py` solves one LP or QP at each node. It shares its queues, `best_first.py`, with
  the tree in `solver/intervals/`.
- For variance, `perspective_tree.py` bounds batches of nodes on the perspective relaxation (Frangioni and Gentile,
  2006). The covariance is split as M + diag(d), with M convex on the budget plane. An asset whose indicator z is
  fractional pays d x^2 / z in place of d x^2, so spreading weight over more assets than the limits allow gains little.
"""
