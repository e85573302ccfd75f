"""Constraints and objectives, the problem file, and their lowering to arrays."""
