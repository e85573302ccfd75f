"""Constraints and objectives, and their lowering to arrays."""
