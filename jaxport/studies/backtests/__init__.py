"""Walking forward through a history.

`walk.py` is the loop. At each date `decision.py` picks a portfolio from the past alone, and `account.py` trades to it
and lets it drift. `result.py` is what comes out.
"""
