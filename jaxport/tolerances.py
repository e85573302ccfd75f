"""The float64 tolerances that several packages share. The solver and the float32 kernels each have a file too."""

# A portfolio is feasible if its breaches of all limits add up to no more. The manual promises this figure.
FEASIBLE = 1e-10
# A user's own portfolio keeps a limit if it is this close, as a result that was read back from a file is.
STATED_WEIGHT = 1e-9
# A weight, or a change of one, that is this small is what adding up weights leaves over.
WEIGHT_ROUNDING = 1e-13
# A solved weight that is this close to zero or to its holding is there.
ON_A_POINT = 1e-11
# HiGHS's tolerances are absolute. Weights in these units make them negligible.
MILP_UNITS = 1e4
# An asset that must count as held, but has no buy-in, gets this one. It is far above any solver's rounding.
LEAST_HOLDING = 1e-6

# A count of lots or of assets that division puts this close to a whole number is that number.
WHOLE_COUNT = 1e-9
# A weight is a whole number of lots if it is that product to the last few bits.
WHOLE_LOTS = 1e-14
# The fewest lots that make a buy-in may exceed a cap of the same size by this much.
FLOOR_OVER_CAP = 1e-12

# Keeps a divisor or a step from zero, and changes no ordinary number.
NEVER_ZERO = 1e-300

# A portfolio is proven optimal if its variance is within this share of its lower bound. The manual states it.
PROVEN_GAP = 1e-6
# A bound that passes a feasible portfolio's figure by more than this share is a fault, and not rounding.
BOUND_EXCESS = 1e-7
# A gap under this share of the largest asset's variance is none, even where the bound is zero.
NEGLIGIBLE_VARIANCE = 1e-13
# The same for a risk of the first degree, as a share of its size for a typical return.
NEGLIGIBLE_LINEAR_RISK = 1e-9
# A built-in risk under this share of the excess return is what a search leaves of none.
RISKLESS_RATIO = 1e-7
