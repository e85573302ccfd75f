"""Reads a problem from its files: the problem file, the asset table, the holdings and the benchmark."""
