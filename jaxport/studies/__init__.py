"""Many solves: comparisons, their checkpoints and their statistics."""
