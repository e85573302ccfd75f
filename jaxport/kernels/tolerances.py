"""The population kernels' tolerances. They work in float32, on figures that are scaled to about 1."""

# How far a sum of float32 weights may miss a limit. Results are settled in float64 before anyone sees them.
ON_SUMS = 5e-6
# Added to a sum of weights that may be zero before dividing by it. It changes no other sum, and is not subnormal.
TINY = 1e-20
# The same for a divisor whose quotient is raised to a power or summed, and so must stay far from overflow.
SMALL = 1e-12
# Beyond every real objective or priority. Unlike infinity, it gives no NaN when subtracted from itself.
HUGE = 1e30
# Squared distances that were computed in two ways, and differ by this share, are the same.
SAME_DISTANCE = 1e-5
# A portfolio whose returns vary by less than this share of their mean square is riskless but for rounding.
RISKLESS = 1e-10
