"""Compares population methods over many runs: the sweep, its checkpoints, its indicators and its statistics."""
