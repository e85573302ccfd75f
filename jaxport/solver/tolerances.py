"""The default solver's numerical tolerances. Its tuning constants are in `settings.py`.

All are for float64. Variances are in units of a typical asset's, and returns are scaled so that the means are
about 1 at most, unless a comment says that a figure is relative.
"""

# Weights

# A weight below this is what a QP's rounding leaves in an asset that it does not hold.
ZERO_WEIGHT = 1e-11
# A float32 weight within this share of a bound, two units in its last place, is on that bound.
FLOAT32_ROUNDING = 2e-7
# Just past the end of a tie in risk, other assets come in with less than this, at no risk that can be seen.
NEGLIGIBLE_WEIGHT = 1e-6
# A violation this small is met exactly, as far as the search for whole lots can tell. It is well inside feasibility.
NO_VIOLATION = 1e-12

# Returns

# A return this close to a target reaches it. It covers the error that the QP kernel accepts, twice over.
RETURN_SLACK = 2e-9
# A target above the highest return by this share is that return, copied from a message.
PRINTED_RETURN = 1e-9

# Risks

# Objectives that differ by this share of their size are equal but for rounding.
SAME_OBJECTIVE = 1e-12
# Portfolios are merged only if their risks are closer still, since at its safe end a frontier is almost flat in risk.
SAME_RISK = 1e-14
# Near zero a share of a risk means nothing, so smaller risks are compared as if they were this large.
SMALLEST_COMPARED_RISK = 1e-3
# A variance within this share of the least, plus this amount, ties with it.
TIE_SHARE = 1e-13
TIE_AMOUNT = 1e-16
# That amount for a risk of the first degree, whose rounding is not squared.
LINEAR_TIE_AMOUNT = 1e-13
# A tie that does not reach this share of the way to the highest return is not worth following.
SHORTEST_TIE = 1e-4
# A variance within this amount of its lower bound ends the search at its target, even where the bound is zero.
ABSOLUTE_GAP = 1e-13
# A volatility below this is that of a riskless portfolio.
RISKLESS_VOLATILITY = 1e-9
# The kernel's ridge may hide that a variance under this could be zero.
NEARLY_RISKLESS = 1e-8

# Improvements, as a share of the value. A smaller one does not count as progress.

# The QP kernel is exact to about this.
EXACT_IMPROVEMENT = 1e-9
# A short gradient descent stops about this far from its optimum, so smaller gains are its noise.
DESCENT_IMPROVEMENT = 2e-4
# Whole lots offer endless gains smaller than this.
LOTS_IMPROVEMENT = 1e-6
# A value within this share of the least improvement is a tie.
TIED_IMPROVEMENT = 1e-3

# The host's active-set QP

# How far a row gives way for each unit of its multiplier. It keeps dependent rows from making a singular system.
ROW_SOFTNESS = 1e-12
# Added to the diagonal, so that duplicate and riskless assets have a pivot.
KKT_RIDGE = 1e-11
# And this share of each entry, since beside a huge variance that ridge would be lost in rounding.
KKT_RIDGE_SHARE = 1e-14
# Dividing by a specific variance under this share of a typical variance would lose too many digits.
LEAST_ELIMINATED_VARIANCE = 1e-6
# A row that is met this closely needs no correction for its softness, and a step this short is no movement.
NO_CHANGE = 1e-14
# A variable or row may pass its bound by this much before it blocks a step.
BOUND_OVERSHOOT = 1e-13
# A multiplier may have the wrong sign by this much. The ridge can cause twice its size, where an asset has two legs.
WRONG_SIGN = 2.5e-11
# The rounding in a reduced cost or a dual bound, for each unit of the multipliers.
MULTIPLIER_ROUNDING = 1e-15

# Branch and bound


# A node is closed if it cannot better the incumbent by this share, which is well inside what counts as proven.
PRUNING_GAP = 4e-7
# This share of its variance, plus this amount, is lent to each asset so that a singular covariance can be factorised.
# The bounds pay it back.
SPLIT_RIDGE = 1e-10
SPLIT_RIDGE_AMOUNT = 1e-12
# A diagonal that is under this share of every variance is not worth improving.
USELESS_DIAGONAL = 1e-6
# A gap under this share of the incumbent is within the 0.01% that a proof must reach.
MIP_GAP = 9.5e-5
# A row that moves by less than this share of its size, as weights move on the budget plane, is constant there.
CONSTANT_ROW = 1e-9
# A return this far above the highest, as a value of the return row, shows which limits hold the highest down.
BEYOND_THE_HIGHEST = 1e-6
# Where a node's rows cannot be met, its multipliers times this give a bound that closes it, however slight the
# violation.
INFEASIBLE_MULTIPLIER_FACTOR = 1e6
# An indicator, or a bound, is taken to be at least this in a divisor.
LEAST_DIVISOR = 1e-6
# A proven ratio or utility is within this share of the best. The targets that it takes grow as one over its root.
UTILITY_GAP = 1e-3

# Parametric search

# A bracket is closed at this share of the frontier's range of returns. A peak is flat, and a cap is crossed at a slope.
PEAK_BRACKET = 1e-7
CAP_BRACKET = 1e-8
# A kink is also found once its neighbours' utilities are within this share of its own, and a smooth peak, where weights
# move further for the same loss, at the square of it.
SAME_UTILITY = 2e-6

# Sphere decoding

# Its ellipsoid is made for at least this share of the variance to beat, and is this thin at least along any row.
LEAST_LATTICE_GAP = 1e-6
THINNEST_SLAB = 1e-6
# In a reduced basis it can be as thin as a feasible portfolio needs.
THINNEST_REDUCED_SLAB = 1e-10
# This share is added to its diagonal, so that a singular covariance can be factorised.
LATTICE_RIDGE = 1e-11

# Scenario risks, in units in which a return is about 1

# HiGHS's own tolerance, and the size under which it takes an entry for zero. It allows neither to be smaller.
LP_FEASIBLE = 1e-10
LP_SMALLEST_ENTRY = 1e-12
# The most that an LP pays for a unit of a row. A limit that is worth more is broken, and the caller sees that.
LP_ROW_PRICE = 1e6
# A scenario or an asset that would change the risk by less is not brought in.
SCENARIO_GAP = 1e-10
# A solution that breaks a row by no more than this is feasible but for rounding.
LP_ROUNDING = 1e-8
# A risk of the first degree within this amount of its lower bound is closed, even where the bound is zero.
LP_ABSOLUTE_GAP = 1e-10
# The least share of a typical curvature that the estimates of moves assume in any direction.
SURROGATE_RIDGE = 1e-6

# The augmented Lagrangian, on a loss whose range is about 1

# It ends at a step that gains less than this, once no row is broken by more than that.
LAGRANGIAN_PROGRESS = 1e-15
LAGRANGIAN_VIOLATION = 1e-9

# In place of a loss that is NaN or infinite, so that the line search backs away from it.
UNDEFINED_LOSS = 1e3

# Projection

# A float32 total that is this near a row's limit is meant to be on it.
AT_A_ROWS_LIMIT = 1e-5
# Keeps the equations of rows that depend on each other solvable.
PROJECTION_RIDGE = 1e-13


# The kernels' dual active-set QP

# A violated bound is pushed only if it is out by more.
PRIMAL = 1e-11
# A multiplier, or its rate of change, counts as zero below this.
DUAL = 1e-10
# A smaller pivot belongs to a row that depends on the active ones.
ZERO_PIVOT = 1e-13
# A pivot p leaves about this much / p of rounding in the tableau, which widens the three tolerances above.
PIVOT_ROUNDING = 1e-14
# A guessed basis takes only pivots this large. The solver's own steps, which test theirs, do the rest.
SAFE_PIVOT = 1e-4
# How far the refined solution may lie outside a bound, or a hint from one that it is taken to be on.
ACCEPTED_ERROR = 1e-9
# Marks a multiplier as being pushed, even when the step that it took had no length.
UNDER_WAY = 1e-200

# The kernels of local search

# The share of its variance that is added to each asset's, which keeps the pivots of duplicates away from zero.
# It moves the optimum's variance by about its square.
RIDGE = 1e-6
# A riskless asset gets the ridge of one with this variance.
RISKLESS_RIDGE_VARIANCE = 0.2
# The least compliance, in weight for a unit of multiplier, that a free weight is taken to have when it is forced out.
LEAST_COMPLIANCE = 1e-3
# An entrant that duplicates a holding has no curvature. This sends its estimated weight to a bound.
LEAST_CURVATURE = 1e-9
# An infeasible support costs a multiple of this, which is far above any goal's own cost.
INFEASIBLE_COST = 1e7
# Where no weights keep the rows, a row gives way by this much for each unit of its multiplier. That is stiff enough for
# the violation to outweigh the variance, and keeps the pivots safe.
PHASE_ONE_SOFTNESS = 1e-4
# Proximal steps end with one that moves no weight further than this, which leaves about its square.
PROXIMAL_STEP_TOLERANCE = 1e-5
# A tabu move must promise a cost that is lower than the best by this share, which a return to the best does not.
ASPIRATION_MARGIN = 1e-4
# The variance is aimed this share inside its cap, so that rounding leaves it there.
INSIDE_A_CAP = 1e-10
# A risk tolerance that moves by less than this share has converged.
SAME_RISK_TOLERANCE = 1e-12
# Limits in float32 can miss each other by this much, as 25 caps of 0.04 miss the budget, and still count as met.
FLOAT32_LIMITS = 4e-7
# In a derivative, this stands in for an infinite limit, since that would give zero times infinity.
FAR_LIMIT = 1e6
# The least weight that the other holdings are taken to have, when they are scaled to make room for an entrant.
LEAST_REST = 1e-9
# A user's objective can be infinitely steep at a bound, as a square root is at zero.
STEEPEST = 1e12
# Keeps a gradient's length from zero, where an objective is flat.
FLAT = 1e-30

# The perspective relaxation

# Its float32 steps divide by a point of tangency, a diagonal and a price, and take each to be at least this.
LEAST_TANGENCY = 1e-7
LEAST_DIAGONAL = 1e-12
LEAST_PRICE = 1e-14
# Its bounds allow every row this much room, so that they hold for all that passes as feasible.
ROW_ROOM = 1e-10
# The rounding of a bound, as a share of its terms.
BOUND_ROUNDING = 1e-14

# ---------------------------------------------------------------------------------------------------------------------
# The kernel for factor models

# The rounding of a sum in the dual, as a share of its terms' sizes.
DUAL_ROUNDING = 1e-14
# Added to the diagonal of the dual's curvature, and as a share of it, so that dependent rows have a pivot.
DUAL_RIDGE = 1e-13
# A Newton decrement that leaves the rows met to about 1e-13, for multipliers of size 1.
EXACT_DECREMENT = 1e-27
# Under this decrement no weight changes its piece, so the last step can be taken in the weights themselves.
REFINED_DECREMENT = 1e-15
# The decrement at which a support is solved well enough to compare it, as a share of one holding's cost.
SEARCH_DECREMENT = 1e-5
# The proximal term has done its work once its slope is this share of a typical weight.
PROXIMAL_PULL = 1e-10
# A pair of changes that leaves a row with no free weight is estimated as if it left this share of the curvature.
LEAST_PIVOT = 1e-6
# A dive adds this times an asset's number to its share, so that no two are equal.
SHARE_TIE_BREAK = 1e-12
# The relaxation only guides the choice of assets, so it need meet a cap or a ratio only to this share.
RELAXED_GOAL_PRECISION = 0.003
# Added to a ratio's scaled rate. A market-neutral book has the same ratio at any size, and this picks the largest.
RATIO_TIE_BREAK = 1e-6
# An exact solve meets a cap or a ratio to this share of the risk tolerance.
EXACT_GOAL_PRECISION = 1e-9
# It is asked for a variance this share under the cap, so that this error cannot take it over.
VARIANCE_CAP_MARGIN = 10 * EXACT_GOAL_PRECISION

# Branching on intervals

# An interval with less than this share in the dual's soft minimum has it only from the smoothing.
FRACTIONAL_SHARE = 0.01
# A solved weight that is this near a whole number of lots is that number.
NEARLY_WHOLE_LOTS = 1e-7
