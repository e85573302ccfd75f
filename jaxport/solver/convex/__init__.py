"""Solvers for the convex problems that are left once the held assets are fixed, or the discrete rules are relaxed."""
