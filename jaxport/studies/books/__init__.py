"""Rebalancing a book of accounts under one mandate.

`rebalancing.py` states and solves each account's problem, and `book_tables.py` lays out the orders and the summary.
"""
