"""Backtests: a portfolio is chosen on each of many dates from the past alone, and held until the next.

`backtest.py` is the entry, and `batches.py` the loop. docs/architecture.md follows one backtest through the files.
"""
