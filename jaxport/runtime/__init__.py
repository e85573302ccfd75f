"""Compiling, timing, progress, signals and safe saving."""
