"""Support search: a tabu search (Glover, 1989) over which assets are held, at all targets at once.

A fixed team of walkers shares the targets. Each round, one kernel call solves every walker's candidates and ranks
the moves from the best of them. The bookkeeping between rounds is here, on the host, where it costs no compile time
and can send walkers to the targets that still improve.
"""
