"""The default solver. It takes and returns arrays, and knows nothing of results or files."""
