"""Compiling, timing, progress and atomic files."""
