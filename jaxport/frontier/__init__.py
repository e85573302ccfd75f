"""`solve`, and the `Frontier` that it gives: its tables, files, plot and report."""
