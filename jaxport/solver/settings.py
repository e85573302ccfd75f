"""The default solver's tuning constants, each with its reason.

They decide how long it looks and where, and never whether a portfolio is feasible or a bound valid; those thresholds
are in `tolerances.py`. An amount of search is for effort 1, and `effort` scales it. Work is in the units of
`budget.py`, about a microsecond of one core.
"""

# ---------------------------------------------------------------------------------------------------------------------
# Targets along the frontier

# Enough portfolios to draw a smooth frontier.
DEFAULT_POINTS = 50
# The first search for the least risk only lays out the targets, and is repeated among them, so it gets this much.
LAYOUT_EFFORT = 0.3
LAYOUT_TIME_SHARE = 0.5
# The targets are laid out again only if the safest portfolio's return moves by this share of their spacing.
RESPACING_SHARE = 0.05
# The highest return among tied risks is narrowed to one of this many intervals, this often: to about 4e-9 of the range.
TIE_INTERVALS = 16
TIE_REFINEMENTS = 7
# Fully invested weights fall short of a target by their fees, so their target is raised by the shortfall times one plus
# each of these. Each correction leaves a few hundredths of the shortfall, and the last errs on the side of reaching it.
FEE_OVERSHOOTS = (0.0, 0.2)
# With `refine`, the population method leaves half of the time to the default solver.
POPULATION_TIME_SHARE = 0.5
# A population's front gets its bounds from this many solutions of the relaxation. An LP costs more than a QP.
VARIANCE_TANGENTS = 100
SCENARIO_TANGENTS = 30
# When the time is up, at most this many targets get a rounded relaxation, since each still costs a QP.
MOST_ROUNDED_RELAXATIONS = 64

# ---------------------------------------------------------------------------------------------------------------------
# Parametric search, for a best ratio, a risk aversion or a cap on the risk

# The least risk is only one end of the first grid, so it gets this share of a time limit.
GRID_START_TIME_SHARE = 0.3
# The first targets, along the whole frontier.
GRID_TARGETS = 6
# A utility can have several peaks. So this many more targets go where it might beat the best, this many times.
PEAK_TARGETS = 8
PEAK_GRIDS = 2
# An interpolated target comes with one on either side, at most this share of the bracket away.
WIDEST_BRACKET_MARGIN = 0.1
# If that leaves more than this share of the bracket, the next targets are this many, evenly spaced.
LEAST_BRACKET_SHRINKAGE = 0.3
REFINEMENT_TARGETS = 7
# After this many such failures the frontier has a gap or a kink there, and all targets are evenly spaced.
MOST_FAILED_INTERPOLATIONS = 3
# These only make sure that a search ends: the refinements of one bracket, and the times that it is opened again.
MOST_REFINEMENTS = 16
MOST_PARAMETRIC_RESTARTS = 4
# A proof lays its targets out by the sampled risks, so it first samples this many along the whole frontier.
PROOF_GRID_TARGETS = 32
# A proof starts again from a better portfolio that it finds, at most this often, so that it ends.
MOST_PROOF_RESTARTS = 6
# Each step of the staircase under a utility is a tree, so a proof settles for a wider gap rather than take more.
MOST_STAIRCASE_STEPS = 500

# ---------------------------------------------------------------------------------------------------------------------
# Variance: sharing the effort between branch and bound and local search

# Factorising a larger covariance takes longer than the search, so its tree gets only this many of the best assets.
MOST_FACTORISED_ASSETS = 1000
SHORTLISTED_ASSETS = 400
# A proof that was asked for inverts the covariance and keeps several matrices of its size, which bounds its memory.
MOST_PROVEN_ASSETS = 5_000
# A gap up to this wide usually closes in a few nodes. The tree gets this much work on those, before and after the
# search.
NARROW_GAP = 0.02
NARROW_GAP_WORK = 25_000
# If every gap is narrow the tree gets more, since it may well close them all, and then nothing is compiled.
ALL_NARROW_WORK = 150_000
# The search's QPs cost the cube of their size. From this many variables on, diving is the cheaper way to look: it gets
# this much work and this much more for each target, and the search this share of its effort.
WIDE_SUPPORT_VARIABLES = 36
WIDE_SUPPORT_WORK = 100_000
WIDE_SUPPORT_WORK_EACH = 15_000
WIDE_SUPPORT_SEARCH_SHARE = 0.25
# Where buy-ins take this share of the capital, most weights are on a bound and the search misjudges its moves. Diving
# then gets this much work, and this much more for each target.
BINDING_BUY_IN_SHARE = 0.5
BINDING_BUY_IN_WORK = 1_000_000
BINDING_BUY_IN_WORK_EACH = 20_000
# Among this few assets even a wide gap closes soon, so it is worth this much work.
SMALL_MARKET = 50
SMALL_MARKET_WORK = 400_000
# Before a proof, or beyond a shortlist, the search seldom improves anything, so it first gets this share of its effort.
BRIEF_SEARCH_SHARE = 0.25
# A proof that has taken this much work is long enough to repay a whole search for better incumbents.
LONG_PROOF_WORK = 3_000_000
# So is one that has taken this share of the time left, or the limit could end it with worse portfolios than no proof.
EARLY_PROOF_TIME_SHARE = 0.2

# ---------------------------------------------------------------------------------------------------------------------
# Scenario risks: sharing the effort between branch and bound and local search

# A gap up to this wide usually closes within this many nodes.
SCENARIO_NARROW_GAP = 0.1
SCENARIO_NARROW_GAP_NODES = 60
# In a small market any gap is worth this many.
SCENARIO_SMALL_MARKET_NODES = 250
# A wider gap comes with many local optima. It gets this many more dives, and the search this many times the effort.
SCENARIO_WIDE_GAP_DIVES = 6
SCENARIO_WIDE_GAP_EFFORT = 2
# A relaxation that only guides the search must leave it some of a time limit.
SCENARIO_RELAXATION_TIME_SHARE = 0.7

# ---------------------------------------------------------------------------------------------------------------------
# Other objectives: a population method, then gradient descent

# The population only supplies starting points, so it gets half its usual evaluations and the smaller part of the time.
GRADIENT_START_ALGORITHM = "mcabc-local"
GRADIENT_START_EVALUATIONS = 50_000
GRADIENT_START_TIME_SHARE = 0.3
# Where a nonlinear constraint binds, this population method's result is the final one, so it gets a longer run.
NONLINEAR_ALGORITHM = "mcabc-local"
NONLINEAR_EVALUATIONS = 500_000
# Slots cost their square, so with no cardinality constraint there are this many, unless the other limits need more.
GRADIENT_SLOTS = 64
# In an asset's score, nearby portfolios only break the ties of its own weight, and the relaxation only breaks theirs.
NEARBY_SCORE_WEIGHT = 1e-2
RELAXATION_SCORE_WEIGHT = 1e-4

# ---------------------------------------------------------------------------------------------------------------------
# Convex solvers

# Up to this many assets a matrix operation is too short to share out: BLAS's threads would mostly wait for each other.
MOST_ASSETS_FOR_ONE_THREAD = 2_000
# Block pivoting that has not ended in this many steps is taken to cycle.
MOST_BLOCK_PIVOTS = 60
# With more free variables, a KKT system in factor form is solved through the factors.
MOST_DENSE_KKT_VARIABLES = 200
# Single pivots cannot cycle but for rounding, so this many for each variable and row only guards against that.
MOST_PIVOTS_EACH = 20
# A correction of the rows' penalties multiplies their error by the softness, so two leave only rounding.
PENALTY_CORRECTIONS = 2
# Scenario solutions are sparse, so a solve starts with the guess and this many more assets, and adds as many at a time.
PRICED_IN_ASSETS = 16
# The dual LP starts with the scenarios near the edge of the tail, since few others change sides. Their number is
# TAIL_BAND_EACH x assets + TAIL_BAND_ROOT x sqrt(scenarios in the tail x assets), and at least LEAST_TAIL_BAND.
TAIL_BAND_EACH = 2
TAIL_BAND_ROOT = 0.5
LEAST_TAIL_BAND = 56
# The finite Newton method ends in a few steps; these only guard against rounding.
MOST_SEMIVARIANCE_STEPS = 100
MOST_STEP_HALVINGS = 20
# The augmented Lagrangian corrects its multipliers this often, each time after this many steps of L-BFGS-B, which
# bounds the time spent on an objective with kinks.
LAGRANGIAN_CORRECTIONS = 12
LBFGS_STEPS = 300
# Three times SciPy's default, since the penalties make the problem ill-conditioned.
LBFGS_MEMORY = 30
# The penalty starts soft, which is well conditioned, and grows by this factor whenever a violation has not fallen by
# it.
FIRST_PENALTY = 10.0
PENALTY_GROWTH = 4.0
# Projections are made for this many slopes at a time, over all rows and portfolios, which bounds their memory.
PROJECTION_CELLS = 2**20

# ---------------------------------------------------------------------------------------------------------------------
# The kernel for variance

# A search ends after this many rounds for each slot without improving, and a narrow one as if it had this many slots.
KERNEL_PATIENCE_EACH_SLOT = 3
KERNEL_PATIENCE_LEAST_SLOTS = 10
# It waits one more round for each asset that it would like to add, up to this many times as long. So long does it
# wait, too, while nothing is feasible.
MOST_DIFFICULTY = 6
# An asset that has left is tabu for this many moves and up to this many more, at random so that no cycle lasts. Keeping
# entrants from leaving as well made the search worse.
LEAST_TABU_TENURE = 3
TABU_TENURE_SPREAD = 6
# After this many moves without improving, the search starts again from the best support. It drops this many holdings
# and up to this share more, since a greedy refill undoes a smaller change.
IDLE_MOVES = 8
LEAST_DROPPED = 3
DROPPED_SHARE = 0.4
# It also makes a random share of all assets tabu, up to this, so that it can reach any support.
MOST_BARRED_SHARE = 0.6
# After this many moves that were worse than their estimates, the next is taken anyway. To end in an infeasible support
# it takes this many times as many.
MOST_REJECTIONS = 8
INFEASIBLE_REJECTION_FACTOR = 3
# In phase one the shadow prices do not show what the leaving asset did for the constraints, so a swap looks as good as
# an add. Only this share of its estimated gain counts, or under many group caps the search would never add an asset.
PHASE_ONE_SWAP_SHARE = 0.5
# In a market of more assets than this, a screen passes only this many on to the second-order estimate. More would slow
# each round, and seldom find a better portfolio.
MOST_UNSCREENED_ASSETS = 512
VARIANCE_ENTRANTS = 96
# A cap or a ratio is sought from this risk tolerance, which grows by at most this factor at a time, in at most this
# many QPs. The largest tolerance leaves the variance no say, and still keeps ten digits of the weights.
FIRST_RISK_TOLERANCE = 0.1
RISK_TOLERANCE_GROWTH = 8
MOST_PARAMETRIC_SOLVES = 50
MOST_RISK_TOLERANCE = 1e5
# Small problems are padded to this many asset numbers and sets, so that they share one compiled kernel.
LEAST_PADDED_ASSETS = 64
LEAST_PADDED_SETS = 2
# Padding slots is costly, so up to this many they come in the steps that mandates do.
MOST_STEPPED_SLOTS = 40
SLOT_STEP = 5

# `jaxport.extend.solver` refuses more slots than this, since a tableau takes their square and a solve their cube.
MOST_TRACED_SLOTS = 2_000
# On a frontier the starts are good, so each target gets only this patience, and all together at least this much. That
# falls with the square of the QP's variables from this many on, as a round's cost rises. It does not fall with the
# number of assets: among thousands, half of it left trackers up to 1.4% worse.
TARGET_PATIENCE = 20
FRONTIER_PATIENCE = 1500
CHEAP_ROUND_VARIABLES = 48
# A search with no effort still gets this much, which repairs a rounding that misses its target.
LEAST_EFFORT = 0.1
# Neighbouring targets tend to hold the same assets, so each tries the best supports of those this many places away,
# with this patience.
BORROWING_STEPS = (-1, 1)
BORROWED_PATIENCE = 5
# The searches in one call of the kernel. A CPU takes no more of them than have this many QP variables together.
CPU_SEARCHES = 16
CPU_SEARCH_SLOTS = 160
ACCELERATOR_SEARCHES = 256
# `optimize` uses the kernel alone up to this many QP variables. Beyond, diving finds better portfolios sooner.
MOST_KERNEL_ONLY_VARIABLES = 64
# It then has no tree to help it, and makes up for that with this much effort.
KERNEL_ONLY_EFFORT = 3
# Side constraints, such as groups, exposures or a limit on shorts, leave the good supports far apart. They get this.
SIDE_CONSTRAINT_EFFORT = 16
# Convex problems repay the compiling from this many on, and the host is quicker above this many variables.
FEWEST_CONVEX_KERNEL_PROBLEMS = 200
MOST_CONVEX_KERNEL_VARIABLES = 128
# A batch has this many problems for each CPU device, and no more than this many bytes of covariances.
CPU_PROBLEMS = 8
MOST_BATCH_BYTES = 2**27

# ---------------------------------------------------------------------------------------------------------------------
# Tabu search on the host, for other risks

# Each round, a walker tries this many moves of its own, and this many incumbents of other targets, since neighbouring
# targets tend to hold the same assets.
OWN_CANDIDATES = 4
BORROWED_CANDIDATES = 2
CANDIDATES = OWN_CANDIDATES + BORROWED_CANDIDATES
# A kernel ranks this many moves, so that some are left when the best are tabu.
RANKED_MOVES = 32
# A target's first supports hold the assets whose relaxed weight is above each of these shares of their buy-in, which
# spans the likely counts.
INITIAL_SUPPORT_SHARES = (0.5, 0, 1, 0.5, 2)
# The support with this index also holds the asset of highest mean, in case the others lose too much return.
INITIAL_SUPPORT_FOR_RETURN = 3
# Kicks draw from this many of the best assets for each slot, and this many more, since far lower ones seldom enter.
CANDIDATE_LIST_EACH_SLOT = 3
CANDIDATE_LIST_MORE = 24
# Under a loose cardinality limit, the search gets this many times the likely holdings as slots and this many more, to
# have room to add. They come in steps, so that nearby problems share a kernel.
SPARE_SLOT_FACTOR = 1.2
SPARE_SLOTS = 4
FREE_COUNT_SLOT_STEP = 16
# A walk ends after this many rounds without improving, which lets it cross one worse support.
IDLE_ROUNDS = 2
# A kick changes from 2 to this many slots; one change would be an ordinary move.
MOST_KICKED_SLOTS = 4
# This share of new walks start with a kick even though the incumbent has untried moves, to leave its basin.
KICKED_SHARE = 0.5
# A kick mostly swaps, which keeps the count: an empty slot is drawn with this lower priority, and this share are drops.
KICK_EMPTY_SLOT_PRIORITY = 0.9
KICK_DROP_SHARE = 0.1
# Patience is the number of fruitless walks that close a target. A success after n of them shows that the problem
# rewards it, and raises it to this many times n, but to no more than this many times what it was at first.
PATIENCE_AFTER_SUCCESS = 3
MOST_PATIENCE_GROWTH = 8
# 8 MB of hashes. A collision costs only a repeated solve.
TABU_TABLE_SIZE = 2**20
# An accelerator has room for this many times the walkers, and pays more for each round trip.
ACCELERATOR_WALKERS = 8

# Scenario risks. Each candidate is an LP on the host, so there are few walkers and little patience: at a target, and
# over all targets.
SCENARIO_WALKERS = 4
SCENARIO_PATIENCE = 3
SCENARIO_LEAST_WALKS = 24
# The quadratic model ranks the swaps of this many entrants for this many of the smallest holdings. Measuring on the
# scenarios costs more, so only this many of the best get that.
SCENARIO_ENTRANTS = 96
SCENARIO_LEAVERS = 24
SCENARIO_MEASURED_MOVES = 64
# In that model, leaving the budget, another limit that binds, or a weight's bound costs this many times the mean
# curvature. Only the budget is sure to bind after the move too.
MODEL_BUDGET_STIFFNESS = 1e4
MODEL_ROW_STIFFNESS = 10.0
MODEL_BOUND_STIFFNESS = 30.0

# Other objectives. Each candidate is a whole descent, and each move an evaluation, so there are few of both.
GRADIENT_WALKERS = 20
GRADIENT_PATIENCE = 4
GRADIENT_ENTRANTS = 24
# An entrant is tried with at least this weight, since a smaller one would show no effect.
GRADIENT_TRIAL_WEIGHT = 0.02
# Averaging the gradients damps the zigzag at a kink.
GRADIENT_MOMENTUM = 0.6
# A short descent is enough to compare supports: its steps, its first step in weight, and its last as a share of that.
DESCENT_STEPS = 40
DESCENT_FIRST_STEP = 0.15
DESCENT_SHRINKAGE = 0.01
# The best support gets long descents, from first steps over this range since the right one is unknown, this many times.
POLISH_STEPS = 400
POLISH_FIRST_STEPS = (0.3, 0.003)
POLISH_SHRINKAGE = 1e-3
POLISH_PASSES = 2
# The weight on the sum of two objectives in their achievement function, so that the better one still counts a little.
AUGMENTATION = 1e-3

# ---------------------------------------------------------------------------------------------------------------------
# Branch and bound

# Beyond this many bytes of open nodes, the search goes depth first, which keeps their number from growing.
MOST_TREE_BYTES = 500_000_000
# Once a gap is small enough, closing it altogether is a luxury. It may take this share of the other work so far, plus
# this much work or, for a scenario risk, this many nodes.
FINISHING_SHARE = 0.5
FINISHING_WORK = 300_000
FINISHING_NODES = 200
# What an open node of a scenario tree takes for each asset, and besides: its arrays, and Python's objects.
NODE_BYTES_EACH = 9
NODE_BYTES_MORE = 700

# Nodes in one call of the compiled kernel, which then stay in a CPU's cache. An accelerator has room for more.
NODE_BATCH = 64
ACCELERATOR_NODE_BATCH = 1024
# Smaller problems are padded to this many assets, so that they share one compiled kernel.
LEAST_COMPILED_ASSETS = 32
# A round does about this much work, so that incumbents, progress and the clock are looked at ten times a second.
ROUND_WORK = 100_000
# The cheapest targets are worked on together while their nodes make up this many rounds, which keeps the batches full.
WORKING_SET_ROUNDS = 2
# A proof that needs no more than this runs in NumPy, which is quicker than compiling.
WORK_BEFORE_COMPILING = 30_000
# A target is taken up only if there is work left for this many times its open nodes, since they will branch.
NODE_WORK_RESERVE = 4
# The nodes of one round of diving, over all its targets. NumPy's overhead makes fewer no cheaper.
DIVE_NODES = 48
# Rounding a solution costs about a third of a batch, so it is done for one in this many.
BATCHES_FOR_A_ROUNDING = 4
# Supports that were rounded to are forgotten once there are this many, which bounds their memory.
MOST_REMEMBERED_SUPPORTS = 200_000
# A node starts from its parent's point, so this many ADMM steps come near enough to its optimum.
NODE_STEPS = 20
# A node with nothing to branch on gets this many more turns of ADMM before it is solved exactly, which costs far more.
NODE_RETRIES = 2
# A solution is worth rounding if its indicators z have a sum of z (1 - z) under this.
NEARLY_INTEGRAL = 0.01
# In branching, this keeps an asset that is wholly held, or riskless, from counting for nothing at all.
LEAST_BRANCHING_SCORE = 1e-3
# A root has no warm start. It takes this many steps at a time, at most this often, until its bound changes by less than
# this share.
ROOT_STEPS = 18
MOST_ROOT_TURNS = 16
ROOT_PROGRESS = 1e-3

# Restarts. A subtree gets a new diagonal once its nodes have cost this many times what that will.
RESTART_WORK_RATIO = 1.5
# It must also have shrunk to this share of its assets, or be halved, or else have cost this many times as much.
RESTART_SHRINKAGE = 0.75
OVERDUE_RESTART_WORK_RATIO = 8
# Each half of a subtree should still fill whole batches.
LEAST_NODES_TO_HALVE = 4 * NODE_BATCH
# The diagonal is optimised up to this many assets at the root and after a restart. Beyond, it would take too long.
MOST_OPTIMISED_AT_ROOT = 120
MOST_OPTIMISED_AT_RESTART = 500
# Besides the assets that mattered so far, all undecided ones together get this much priority, as later nodes differ.
EVEN_PRIORITY = 0.3
# These keep an asset that is undecided at no node, or has no diagonal yet, from counting for nothing at all.
LEAST_UNDECIDED_SHARE = 1e-3
LEAST_PRIORITY_DIAGONAL = 1e-6

# The diagonal. Adding this many times (sum of weights)^2 changes nothing on the budget plane, and asks for little more
# than convexity there.
BUDGET_CURVATURE = 10.0
# The same for the equations among legs. Much more would make ADMM overshoot.
LEG_EQUATION_CURVATURE = 1.0
# Lanczos finds an extreme eigenvalue in few steps, but errs low.
LANCZOS_STEPS = 20
# So the cheap diagonal stays this share short of the estimated limit. A barrier method must start well inside.
DIAGONAL_MARGIN = 0.004
BARRIER_START_MARGIN = 0.6
# The barrier's weight falls from the first share of the objective to the last, by this factor at a time. The rest of
# the way would gain the bounds too little.
FIRST_BARRIER = 0.5
LAST_BARRIER = 0.02
BARRIER_FACTOR = 0.3
# It is lowered once the Newton decrement is under this, since exact centring is not needed.
CENTRED_DECREMENT = 2.0
# Each Newton step is an inverse, and each backtrack by this factor a Cholesky factorisation.
MOST_BARRIER_STEPS = 30
BARRIER_BACKTRACK = 0.7
# A ridge that fails the Cholesky test grows by this factor, so that few tests are needed.
RIDGE_GROWTH = 100

# ADMM. Boyd et al. recommend an over-relaxation of 1.5 to 1.8.
OVER_RELAXATION = 1.6
# A weight's penalty is this many times its variance less this share of its diagonal, so that it matches the curvature.
WEIGHT_PENALTY = 3.0
WEIGHT_PENALTY_DIAGONAL_SHARE = 0.9
# Where a variance sets a scale, a safer asset is taken to have this share of a typical one's, so that none is zero.
LEAST_SCALING_VARIANCE = 0.05
# A row's penalty is this many times the weights' resistance to moving it, so that rows are met within a few steps.
ROW_PENALTY = 6.0
# A count is a staircase in its multiplier, so Newton steps on that need a trust region. Its first radius is this share
# of the multiplier plus this share of the node's variance.
TRUST_RADIUS_SHARE = 0.3
TRUST_RADIUS_VARIANCE_SHARE = 3e-3
# The radius shrinks when a step turns back and grows when it binds. It keeps this share of the multiplier, or it would
# stall.
TRUST_RADIUS_SHRINKAGE = 0.5
TRUST_RADIUS_GROWTH = 1.4
LEAST_TRUST_RADIUS_SHARE = 0.05

# ---------------------------------------------------------------------------------------------------------------------
# Whole lots

# The beam search tries this many changes a round, which NumPy tests about as quickly as one, and keeps this many.
LOT_TRIALS = 384
LOT_BEAM_WIDTH = 12
# It ends after this many rounds with no gain, or this many in all, since lots offer endless small gains.
LOT_IDLE_ROUNDS = 5
MOST_LOT_ROUNDS = 200
# It may bring in this many assets that no start holds. They are drawn with a lower priority, as they seldom help.
LOT_ENTRANTS = 8
LOT_ENTRANT_PRIORITY = 0.93
# The odds that a trial changes a first, a second and a third asset. Small changes are the likeliest to stay feasible.
LOT_CHANGE_ODDS = (0.95, 0.5, 0.25)
# The share of changes that sell the asset outright, which steps of one lot cannot do past a buy-in.
LOT_DROP_SHARE = 0.15
# The share of trials that leave some of the allowed cash on purpose, since cash lowers the risk.
LOT_CASH_SHARE = 0.3
# Fees count for a little more than they are, so that a tie in risk goes to the portfolio that trades less.
FEE_AVERSION = 1.02
# Between assets that are nearly the same, the least risk would swap whole positions just to pay fees. This much more
# turnover is taken for that.
CHURN_TURNOVER = 0.25

# Sphere decoding is done this many times: near the continuous weights, and then near the best supports that come up.
DECODINGS = 3
# It costs the cube of the holdings, so it is skipped for a wider portfolio than this.
MOST_DECODED_HOLDINGS = 200
# For the same reason, a wider portfolio than this is decoded on its own support alone.
MOST_HOLDINGS_WITH_NEIGHBOURS = 40
# It looks at this many assets besides the holdings. A nearby support has one of this many of the best of them in place
# of one of this many of the smallest holdings.
DECODING_ASSETS = 30
DECODING_ENTRANTS = 12
DECODING_LEAVERS = 8
# Partial portfolios kept at each asset, and whole ones kept between decodings. Most break a limit, so these are many.
DECODING_BEAM_WIDTH = 1000
DECODED_PORTFOLIOS_KEPT = 300
# Each partial portfolio tries at least this many lot counts of the next asset, and more while the beam has room.
LEAST_DECODED_COUNTS = 4
MOST_DECODED_COUNTS = 64
# Better portfolios lie just inside a binding limit, so a row aims this share of the way into that slab. At a whole
# width from there it costs this many times the gap.
SLAB_AIM = 0.3
SLAB_STIFFNESS = 3.0

# ---------------------------------------------------------------------------------------------------------------------
# The kernel for factor models. A temperature or a tolerance is a share of one holding's cost.

# On a market of at most this many assets the dense methods are quick, compile less, and give tighter bounds.
MOST_ASSETS_WITHOUT_DUAL = 200
# A dive beats the search over supports once there are as many holdings as factors, but not under the first of these
# counts, and always from the second. docs/benchmarks.md has the measurements.
FEWEST_DIVED_HOLDINGS = 20
ALWAYS_DIVED_HOLDINGS = 64
# An asset whose specific variance is under this share of a typical weight gets the difference as a proximal term. Less
# makes the dual nearly kinked, and more needs more stages.
PROXIMAL_SHARE = 0.1
# One holding's cost counts this share of its return term, since assets that compete for a place differ little in that.
RETURN_COST_SHARE = 0.01
# With counts or buy-ins the risk tolerance is at most this many typical weights. There the variance barely counts,
# and beyond it the dual is so nearly linear that Newton's method crawls.
MOST_MIXED_INTEGER_RISK_TOLERANCE = 1e4
# No interval's share is under exp(-this), since subnormal numbers are very slow.
LEAST_LOG_SHARE = 100.0
# The cap on a multiplier. Those of feasible problems are near 1, unless the limits are within a hair of conflicting.
ELASTIC_PENALTY = 1e3
# Where the dual is linear in a multiplier, one step makes that at most this many times larger.
MULTIPLIER_GROWTH = 30.0
# A step must give this share of the rise that its slope promises. The line search gives up under the least length.
ARMIJO_SHARE = 0.01
LEAST_STEP_LENGTH = 1e-10
# A shortened step must also leave at most this share of the slope, unless its length is known to this share.
WOLFE_SHARE = 0.1
NARROWEST_BRACKET = 0.01
# These only end a solve that has stalled.
MOST_NEWTON_STEPS = 100
MOST_DUAL_STAGES = 40
# Smoothing itself is off by about the temperature, so a stage ends once its Newton decrement is this share of that.
SMOOTHED_DECREMENT = 0.5
# Each stage's temperature is this share of the one before, which leaves the last maximum a few steps away.
COOLING = 0.25
# The first temperature makes the dual nearly quadratic. A start from a nearby problem's multipliers needs less.
FIRST_TEMPERATURE = 0.25
WARM_TEMPERATURE = 0.016
# Smoothing costs the bound about the temperature for each fractional asset, which is then small beside its gap.
LAST_TEMPERATURE = 0.001
# A dive is a little warmer, so that each fixing costs only a step or two.
DIVE_TEMPERATURE = 0.002
# An asset is fractional while no interval has this share. Each round fixes the surest, one in this many of them.
DECIDED_SHARE = 0.99
DIVE_DIVISOR = 6
# The dive and the search choose among this many more assets than can be held.
SPARE_FACTOR_ASSETS = 170
# A round estimates every pair of this many changes, and so takes about as long as solving one support.
CHANGES_CONSIDERED = 128
# After this many moves in a row have proved worse than their estimates, the next is taken whatever it costs.
MOST_FACTOR_REJECTIONS = 8
# An asset that has moved stays where it is for a random number of moves, up to this.
LONGEST_FACTOR_TENURE = 10
# The search ends after this many supports without a better one.
FACTOR_PATIENCE = 100

# ---------------------------------------------------------------------------------------------------------------------
# Mandates with intervals

# A Newton step on a dense covariance costs the cube of its size, so a larger market is bounded by the envelope.
MOST_DENSELY_SPLIT_ASSETS = 300
# So is one whose typical asset has less than this share of its variance in the diagonal, since that gains too little.
LEAST_USEFUL_DIAGONAL = 0.03
# Small problems are padded to this many changes, and this many rows and sets, so that they share one compiled kernel.
LEAST_PADDED_CHANGES = 128
LEAST_PADDED_CHANGE_ROWS = 4
# With more changes than this, a round of the search over supports costs more than one of the dual's.
MOST_SEARCHED_CHANGES = 96
# Changes have more local optima than holdings do, so their search gets this many times the effort.
CHANGE_SEARCH_EFFORT = 2
# With no tree to help it, in `optimize`, it gets this.
KERNEL_ONLY_CHANGES_EFFORT = 4
# A small market has cheap rounds and few feasible supports, and gets this many times either.
SMALL_MARKET_CHANGE_FACTOR = 4
# So does a risk aversion in `optimize`, under which many sets of trades are local optima.
RISK_AVERSION_CHANGE_FACTOR = 4
# The least risk has few, and before rounding to lots it gets this alone: rounding costs more than the last gains.
ROUNDED_LEAST_RISK_EFFORT = 1
# Among this few assets, whole lots are solved in a tree.
SMALL_MARKET_IN_LOTS = 32
# A dive that ends this far above its bound has probably found nothing feasible, and the other search gets a turn.
MISSED_DIVE_GAP = 0.05
# A lone target gets this many nodes in a small market, and otherwise this many if its gap is narrow. Each of T targets
# gets that over the root of T.
INTERVAL_SMALL_MARKET_NODES = 300
INTERVAL_NARROW_GAP_NODES = 10
# Before anything is compiled for a variance, each target gets this many nodes, until two in a row stay open.
UNCOMPILED_NODES = 60
# A weight between intervals is branched on after those that break a row, unless it has moved this many times as far.
BETWEEN_INTERVALS_PRIORITY = 0.5
# A neighbourhood frees this many assets that have changed, and as many that have not, and gets this many nodes.
NEIGHBOURHOOD_ASSETS = 6
NEIGHBOURHOOD_NODES = 30
# A lone target is left after this many neighbourhoods without a gain.
NEIGHBOURHOOD_PATIENCE = 6

# Joint rounding decodes at most this many weights, this many times, with a beam of this width.
MOST_JOINTLY_ROUNDED = 300
JOINT_DECODINGS = 2
JOINT_BEAM_WIDTH = 200
# While nothing feasible is found, the loss that a decoding allows for grows by this factor.
JOINT_GAP_GROWTH = 4
# An exchange pairs any asset with one of this many of the finest.
EXCHANGED_ASSETS = 24
# A risk of the first degree is taken to rise by this share of a rounding error's standard deviation.
ROUNDING_KINK_SHARE = 0.3
# The basis is reduced for at most this many weights, since that takes about their cube of steps in Python.
MOST_REDUCED_ASSETS = 20
# It is not worth it once rounding costs less than this share of the risk.
NEGLIGIBLE_ROUNDING_SHARE = 1e-4
# While nothing is feasible, it is tried this many times, each for this many times the loss.
MOST_REDUCTIONS = 4
REDUCTION_LOSS_GROWTH = 8
# Two vectors are swapped if that shortens the first to this share. This many steps for each pair only end a stall.
LOVASZ_FACTOR = 0.9
MOST_REDUCTION_STEPS = 50
# Other assets are tried where rounding has cost this share of the risk.
COSTLY_ROUNDING = 0.001
# Where rounding has cost this share of a variance, this many swaps are tried, and again after a gain, so many times.
SWAPPED_ROUNDING = 0.01
SWAPS_IN_LOTS = 3
MOST_SWAP_ROUNDS = 4
# Under a time limit, the search in any amounts leaves this share of what is left for whole lots.
LOTS_TIME_SHARE = 0.3
# With this few targets there is time to do that at all of them.
FEW_TARGETS = 6
# Among this few assets the tree closes soon, whatever the risk.
TINY_MARKET = 16
# A proof gives whole lots this many nodes at each target, since closing the last of a gap can take millions.
LOT_PROOF_NODES = 3000
