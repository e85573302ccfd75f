"""Studies that take many solves: comparisons of algorithms, and backtests."""
