"""Every numerical tolerance, with its reason. All are relative unless they say otherwise.

The checker's proofs depend only on the first two groups. The rest guide searches, but some also decide whether a
model's own constraints hold, or whether a solver's search counts as finished. So look at its uses before you loosen
one. A solver's own tolerances are in solvers.toml.
"""

# What a claim means. docs/reference/results.md states these.

OPTIMALITY_GAP = 1e-5  # an objective this close to a checked bound is optimal
EQUALITY = 1e-9  # two sums of doubles are seldom equal, so an equality may miss by this
MODEL_ROW = 1e-6  # solvers keep a model's constraints no better than this
SAME_FIGURE = 1e-6  # a saved figure and the checker's agree, whichever machine made each
SAME_UNRELIABILITY = 1e-18  # absolute: outward rounding alone can make this much of an unreliability
TYPED_SUM = 0.0201  # absolute: probabilities typed to two decimals may miss a sum of 1 by this much
SAME_CONFLICT_FIGURE = 1e-4  # a proof that no plan exists shows its figure to this much
REFUTED = 1e-3  # absolute: results this unlikely under the prior bounds refute them

# What the checker allows for.

ROUNDING = 2.0**-52  # the spacing of doubles
ROUNDING_PER_ADDITION = 1.01 * 2.0**-53  # half that, and room for the errors of the errors
LIBRARY_FUNCTION = 8 * ROUNDING  # NumPy's exp, log and tanh are within 4 units in the last place
QUANTILE = 1e-11  # SciPy's gamma quantiles are far better than this
WHOLE_STEP = 1e-6  # of the distance between whole numbers: anything nearer to one is taken for it
ON_BOUNDARY = 1e-11  # a life test's system that is just on its target is moved this far to its own side
MISSION_CONVERGED = 1e-11  # twice the steps change a large mission's unreliability by less
MISSION_RESIDUAL = 1e-12  # each of a large mission's equations holds to this share of its terms

# Repair, which leaves room so that the checker's outward rounding passes the plan on any machine.

REPAIRABLE = 1e-4  # a finished solver's plan that misses by more is wrong, and is left as it is
RISK_MARGIN = 1e-9  # on the failures that a plan of tests expects
SMOOTH_MARGIN = 1e-11  # on a limit that is a smooth function of the plan
REPAIR_STRETCHES = (1e-12, 1e-10, 1e-9, 1e-8, 1e-7, 1e-6)  # tried on the whole plan before any linear program
SMALLEST_MOVE = 1e-9  # the scale of a repair's linear program, below which HiGHS would see no move
SOLVER_SLACK = 1e-6  # how far a solver that has converged may be from a limit
ON_BOUND = 1e-7  # an interior-point solver stops this short of a bound
FAR_OFF = 1e-3  # a miss that is no solver's noise
CLOSE_CALL = 1e-13  # a sum this near to its limit may be on either side of it
CANCELLED = 1e-12  # a sum this small beside its terms is rounding error

# Room in certificates.

BAD_SYSTEM_ROOM = 1e-10  # on its failure probabilities, which also keeps each of them below 1
PAST_BOUNDARY = 1e-13  # a system that is to be bad, or good, is moved this far past the target
SUBSYSTEM_ROOM = 1e-8  # the same for a subsystem of groups, whose diagram may have many nodes to round
RAY_ROOM = 2e-9  # on the multipliers of a proof that no plan exists; more than BAD_SYSTEM_ROOM can use up
CLEAR_CONFLICT = 1e-11  # limits that miss by less are not worth putting to the checker
CURVE_BOUND = 1e-8  # how near the pieces' bound comes to the least priced cost of a curve

# Bounds and shadow prices.

BOUND_MET = 1e-6  # the search for a bound stops here, well inside OPTIMALITY_GAP
FINEST_GAP = 1e-8  # solvers cannot tell objectives apart more finely
BINDING = 1e-6  # a limit with less slack is reported as binding, and a smaller share of a price as none
ACTIVE_LIMIT = 1e-5  # a limit with less slack may have a multiplier
STATIONARY = 1e-4  # no small move may gain more at a local optimum
NEGLIGIBLE_PRICE = 1e-9  # a limit that accounts for less of the objective has no price
DUAL_TIGHT = 1e-9  # the dual of an allocation is solved to this
DUAL_SOLVED = 1e-7  # and this will do once it has stalled
DUAL_UNSETTLED = 1e-2  # past this its plan is not even a fair start
NEWTON_DAMPING = 0.05  # the most curvature that is added for a limit whose modules are all on their bounds
DUAL_SCALE_RANGE = 1e3  # its multipliers are scaled by at most this factor either way

# Linear programs.

LP_FEASIBILITY = 1e-10  # the tightest that HiGHS takes
LP_SMALLEST_COEFFICIENT = 1e-9  # HiGHS drops smaller ones
LP_ROW_SPREAD = 1e-4  # a row is divided by no less than this share of its largest coefficient
FAINT_ROW = 1e-5  # other tools drop tiny coefficients too, so an exported row with none larger is scaled up

# Searches for the worst system.

TIGHT_WORST_CASE = 1e-11  # for a certificate, well inside RISK_MARGIN
ROUGH_WORST_CASE = 1e-6  # for a solver's start
ROUGH_FIGURE = 1e-5  # for a figure that is only shown
UNDECIDED = 1e-6  # absolute: the share of campaigns that may still be going when a forecast stops
KNAPSACK_GAP = 1e-10  # for a life test's certificate, inside RISK_MARGIN
SETTLED_IF_SMALL = 3e-4  # a subsystem's state that beats those in hand by less is not kept; the boxes' margin covers it
SETTLED_IF_LARGE = 2e-3  # the same where the margin is wider, or the proof is the opponent's
RATE_STEP = 1e-4  # for a difference of the opponent's chances
BARRIER_TRACE = 1e-8  # the barrier leaves about this share of the hazard in modules that have none
SUFFICIENT_RISE = 1e-4  # of what a step promised (Armijo's rule)
LEAST_WORTH = 1e-9  # stands for a test that is worth nothing, where its worth is a divisor

# Iterations.

ROOT = 1e-15  # absolute, on an argument of about 1
BRACKET = 1e-14  # a range this narrow is a point
NEWTON = 1e-12  # equations are solved
NEWTON_STALLED = 1e-9  # and this will do once the steps no longer gain
LINEAR_RESIDUAL = 4e-15  # an iterative solution is as good as a factorisation's
REFINED = 1e-9  # a correction this small leaves an error below rounding
PIVOT_THRESHOLD = 1e-3  # a mission's equations keep their diagonal pivots down to this, for less fill
KRYLOV_STEP = 1e-9  # one Krylov solve, which is then refined
KRYLOV_DIRECTION = 1e-7  # one that only gives a search direction

# Models and their solvers.

CUTTING_PLANE_GAPS = (1e-4, 5e-6, 1e-7)  # the gap that counts as closed, after many rounds, some, or a few
SMALL_SHARE = 1e-4  # of a cut, which makes no difference to what it cuts off
INSIDE_BOUNDS = 1e-4  # where an interior-point solver starts, and so where rows are scaled
FAR_FROM_ONE = 1e-4  # absolute: a variable with no stated size gets one if the model shows it to be this far off
OVERSCALED = 1e-2  # a row this much smaller at the answer than it was taken to be was solved too roughly
UNPAID_PENALTY = 1e-2  # an objective this much smaller than its largest cost is solved again at its own size
FAINTEST_COST = 1e-18  # of the largest: solvers take a cost of 1e20 for infinite, so no scale shows a smaller one
BIG_M_LEAK = 0.05  # of a usual amount: a big-M that lets more through at the integer tolerance is not to be trusted
USUAL_WHOLE = 1e-6  # absolute: the integer tolerance of a solver whose profile states none
INSIDE_WHOLE = (
    1e-12  # Bonmin's functions are evaluated this far inside a whole number's bounds, where slopes are finite
)
PENALTY_SETTLED = 1e-5  # Nelder-Mead's constraints hold
DISCRETISATION = 2e-6  # between a mission's unreliability in the model and the exact one; repair makes up the rest
SERIES_BELOW = 1e-3  # absolute: four terms give 1 - exp(-x) to the last digit below this
DIVERGED = 1e6  # a variable this many times its scale may be on its way to infinity
ONWARD = (1.001, 10, 1e3, 1e9, 1e30)  # the multiples of such a variable that show whether it is
PRACTICALLY_ZERO = 1e-6  # absolute: a reliability at which all plans look alike to a solver
SAME_OBJECTIVE = 1e-4  # two runs of a comparison found the same answer

# Users' data.

SAMPLED_RISE = 1e-10  # a growth formula that rises by more between samples does so in earnest
SAMPLED_BEND = 1e-7  # the same for its slope
TOTAL_AS_TYPED = 1e-3  # running times and the gaps between them agree
PROBABILITY_KEPT = 1e-3  # of a fault tree's probability, once it is held as a reliability
SHORTEST_VISIT = 1e-9  # absolute, in seconds: traces resolve no less
FIT_CLEAR_OF_EDGES = 1e-6  # absolute: a likelihood's maximum stands this far above the edges of its search
FIT_CLEAR_OF_ENDLESS = 1e-3  # absolute: and this far above what endless faults would give
FIT_PARAMETERS = 1e-9  # absolute, in logarithms: where that search stops
FIT_INTERVALS = 1e-4  # the same for the ends of an interval
FIT_DIFFERENCE_STEP = 1e-3  # absolute, in logarithms: for second differences of the likelihood

# Stand-ins for zero and infinity, which keep divisions and products finite. These are absolute.

TINY = 1e-300
HOPELESS = 1e-250  # a probability too small to divide by
SQUARES_TO_ZERO = 1e-150  # products of such numbers are subnormal, and so are slow
JUST_PAST_ZERO = 1e-100
VANISHED = 1e-30  # as a share of where a curve, or a range, began
AMPLE = 1e9  # times a typical amount
RUN_OFF = 1e20  # an error that shows a search going to infinity
ENDLESS_EFFORT = 1e100
HUGE = 1e150  # whose square is still finite

# What Pyomo's solvers are asked for, so that they are as exact as the built-in profiles in solvers.toml.
SOLVER_FINE = 1e-9  # rows, multipliers and the gap of a linear search
SOLVER_WHOLE = 1e-8  # the distance from a whole number
SOLVER_GLOBAL_GAP = 1e-6  # a global search would never close a finer one
SOLVER_GLOBAL_ROW = 1e-7
