"""The tuned constants of the model and the search, each with what it trades.

The kernel's priors are in prior.py. Limits of cost and numerical tolerances stay beside their code.
`examples/benchmarks/suite.py` measures a change.
"""

# The process
WAVES = 10  # cosines for each axis: more follow finer curves, and cost in proportion
WAVE_SPAN = 1.3  # of the cube, for the longest cosine; at 1 every curve would be flat at the bounds
IDLE_CHANCE = 0.25  # that a parameter is idle: higher finds those sooner, and overlooks weak ones longer
ORDERED_CHANCE = 0.7  # that only the rank of listed numbers matters: higher serves labels worse
OUTLIER = 3.0  # deviations from the fit, beyond which a value counts for less
LEADING = 20  # the leaders are the best twentieth of the points, since the very best is luck
WIDE_RANK = 256  # inducing points for a model of the whole space: more are finer, at a cubic cost
UPDATES = 16  # of the model, each time the results double: more learn sooner, and cost in proportion
FITS = 2  # of the kernel, each time the results double: more keep it fresher, and are most of the cost
FIT_STEPS = 20  # of one descent: more fit closer, and cost in proportion
FIRST_FIT = 5  # results; fewer say nothing that the prior does not
FIRST_RESTART = 20  # points, from which a fit also starts from a sparser kernel; sooner, it overfits

# The scale of values
SOFTNESS = 8  # gaps from the best values to the median, where the logarithm sets in: less tames more
SOFTNESS_FLOOR = 0.1  # of the gap between the two best values: less lets ties bend the scale further
PENALTY_LEAP = 2  # in logarithms, beyond which values are penalties: less takes steep slopes for them too
PENALTY_HEIGHT = 1.2  # times the worst real value: a penalty is still the worst, but no cliff
LINEAR_RANGE = 3  # times a constraint's typical size, beyond which it is read in logarithms
FIRST_SPREAD = 16  # results that show a typical value, before the later ones crowd at the optimum

# Losses, failures and noise
FAR = 5.0  # robust deviations that make a value far: fewer count milder skew, and more of the misfit
LEAP = 3  # times the range of the lower values, beyond which all are far: less takes steep slopes too
LEAST_FAR = 0.25  # of the deviation of all values, since a close fit makes any miss look far
AMID = 0.1  # how far outside its neighbours a far value is still amid them: more takes cliffs for chance
ALIKE = 10  # times the largest far value shown to be chance, up to which the others count as chance too
TREND_SD = 3.0  # of the log of the expected loss across a parameter: more follows few losses closer
NEIGHBOURS = 8  # that foretell a failure: more are steadier, and blur the edge
LONGEST_RATIO = 5  # of their length scales: higher ignores idle axes better, and wrongly idle ones too
SHORTEST_OUTAGE = 5  # failures in a row; fewer close little, and are often chance
OUTAGE_BY_CHANCE = 1e-5  # higher forgets short outages too, and with them some real failures
DOUBTFUL = 0.3  # the chance of never working from which a place is left out of an answer
BORNE_RISK = (0.1, 0.6)  # of failing, drawn for each round: higher finds an optimum on the edge of failure
SAFEST_SHARE = 0.1  # of the candidates, which stay even if all are risky
FIRST_REPEAT = 10  # evaluations, before which a test for noise would be spent on a poor point
FALSE_ALARM = 0.002  # the chance that noisy repeats pass for exact: lower takes more repeats
LEAST_TIE_CHANCE = 0.03  # so that one agreeing repeat is never enough
MOST_CHECKS = 6  # evaluations that the test for noise may take at first
BAD = 0.95  # the quantile of values above which one repeat must agree too, since losses hide there

# Runs that are stopped early
SLOPE_SD = 0.5  # about 1, of the final value on a reading: more trusts the finished runs sooner
MISFIT = 0.3  # of that regression, believed at first with the weight of one finished run
VERDICT = 0.3  # deviations added to an estimate, since whoever stopped the run thought it poor
FEW_FINISHED = 30  # runs, before which a repeat would cost as much as many new ones that are stopped
SURVIVOR_SDS = 2.5  # of the nearest values, by which a pruner may have flattered their mean

# Candidates
CANDIDATES = 300  # of one kind: more find the best of them closer, and cost in proportion
TRIALS = 64  # in a round of descent, or in a rival's box; the same trade
BRED = 30  # the most hopeful candidates, which get offspring: fewer sharpen a pick, and narrow a plate
JUMPS = 0.2  # of the moves, which go anywhere along their axis: more explore, and spoil more points

# Picks
FIRST_DESIGN = 3  # Sobol points, plus one for every two parameters: more explore, and start later
OUTCOME_DESIGN = 8  # times as many, while there are only two different values and wins may be rare
EARLY = 40  # results, before which a model's pick is a new point
EXPLORATION = 3.0  # deviations in the lower bound: more explore, fewer refine
PASSING_EXPLORATION = (
    1.5  # the same under given values that are new: more learn for other days, at today's cost
)
SURE_SDS = 2  # the deviations of any other bound: more are safer, and decide later
INFORMATION_SHARE = 0.7  # of the picks, where noise is all the doubt: more suit noise, fewer suit plates
SECOND_LOOK_SHARE = 0.7  # while a repeat is due; not all, since a user may never run just what is asked
DRAWS = 48  # of the optimum: more tell the information better, and cost in proportion
ROUGH_SHARE = 0.5  # of the left-out deviation in a draw; in full, it would favour the unknown too much
CLOSE_DRAWS = 0.25  # the power by which drawn optima that differ little from the best still count
RIPE = 20  # results, and `RIPE_PER_AXIS` for each parameter, after which confidence means something
RIPE_PER_AXIS = 6  # more make a tolerance safer and later, and keep an unbeaten well's share longer

# Shared seeds
NEARLY_MOST = 0.9  # of the most information, which a seed's uses must give: less sees more scenarios
SEED_GROWTH = 4  # evaluations for each further use at first: more show sooner how much seeds differ
EDGE_SDS = 4  # from a noisy constraint's limit, within which points get fresh seeds: fewer share more
LEAST_UNSHARED = 0.01  # of the noise, that a pick allows for: less trusts differences between closer points

# Related tasks
COMMON_WEIGHT_SD = 1.0  # about 1, of the sources' mean surface: more lets few results overturn them
OWN_WEIGHT_SD = 0.7  # of each one's own surface: more tells sources apart sooner, and follows luck more
SOURCED_LENGTH_SD = 0.3  # of the log of a length scale about the sources': less relies on them more
CROWDING = 1.0  # deviations by which a point of the first design spoils its neighbours: more spread it wider
SOURCED_DESIGN = 3  # points of the first design that sources suggest: more rely on them longer

# A narrow well
WELL_SHARE = 0.5  # of the picks: more descend it sooner, and lose more if it was luck
NARROW = 0.12  # length scales, from which on a well is wide enough for the model of the whole space
WELL_LENGTH = 0.5  # the most for the shortest length scale: on a slope, half the cube would else seem narrow
CLEAR_LEAD = 1.5  # times what luck explains: lower follows more wells, and more noise
CLEAR_MISFIT = 0.1  # of the point's lead, by which the model may miss it and still be trusted
WELL_REACH = 0.65  # from the centre, where the neighbours reach 0.5: the excess lets the region travel
CLOSE = 0.25  # length scales, within which a repeat speaks for the noise of its neighbours

# Rival basins
RIVAL_SHARE = 0.45  # of the picks, in the end: more find the best basin sooner, and refine it later
HEAD_START = 130  # evaluations for the leader alone; the rivals' share is full at twice that
HEAD_START_PER_AXIS = 10  # more of them for each parameter
TREE_HASTE = 6  # times sooner in a conditional space, where one branch says nothing of another
PLATEAU = 0.1  # the share of the space at the leader's level from which it is a plateau
PLATEAU_SHARE = 0.8  # of the picks there, where there is little to refine
PLATEAU_HASTE = 2  # times sooner there
LEVEL = 0.4  # of the noise's deviation, within which a value is at the leader's level
SCOUT_SHARE = 0.3  # of the rivals' picks, which go anywhere to find new ones
RIVAL_OPTIMISM = 0.7  # deviations within a rival's box: more explore it, fewer descend it
RIVAL_LENGTH = 0.13  # of the diagonal, per length scale: shorter sees narrower basins, and more noise
APART = 0.8  # length scales from any better point: less finds closer rivals, and more false ones
HALF_WIDTH = 1.3  # length scales, within which evaluations count as a rival's effort
RIDGE = 0.15  # of the values' deviation, by which the mean must rise between two basins
RIVAL_EFFORT = 3  # evaluations for each parameter that a rival gets, and again each time the results double
UNDERRATED = 1.5  # deviations by which a rival beats the leader's model: fewer chase noise on a plateau

# Measured constraints
MAY_BE_FEASIBLE = 0.025  # the chance below which a point is pruned
WORTH_A_TRY = 0.3  # the chance from which it is picked by a merit that does not weigh it
LIKELY_FEASIBLE = 0.95  # the chance from which it may be recommended
SURELY_FEASIBLE = 0.99  # the same for an untried member of a front, since a front has many
TRIAL_MARGIN = 1.5  # deviations inside an exact constraint: more trials are feasible, but less good
EXACT_MARGIN = 4.0  # the same for an untried recommendation; they are tiny, so caution costs little
NOISY_MARGIN = 2.2  # the same inside a noisy constraint
POLISH_REACH = 0.3  # length scales that a step along the boundary may go: further, the model guesses
BINDING = 0.02  # of a constraint's spread, beyond its margin, within which it is said to bind

# Fronts
FRONT_OPTIMISM = (3.0, 1.0)  # deviations, by turns: more explore, fewer refine
WIDE_SHARE = 0.25  # of the picks, which look for new stretches more than they refine
CAUTION = 0.3  # deviations added to a member's value, so that a guess must be clearly better
TILT = 0.3  # deviations of noise that a member must gain for each deviation of the values it gives up
REFERENCE_MARGIN = 0.15  # of the front's extent, by which the reference lies beyond it: more favours the ends
LEAST_GAIN = 0.001  # of the volume, that a point must add to count in the front's extent
LEAST_EXTENT = 0.1  # on the models' scale, for objectives that hardly conflict
NOISE_EXTENT = 8  # deviations of noise in the least extent, so that luck is not magnified into a front

# The answer
INTERVAL_SDS = 3  # two would do if the model were right; three gives 95% on the benchmarks
FEW = 3  # results for each parameter, at which that is doubled for doubt about the model itself
NEAREST = 5  # values whose own interval widens the model's: more are steadier, but lie further away
AROUND = 30  # values whose residuals correct the estimate, and whose failures are stated; the same trade
IMPRECISE = 4  # times the smaller standard errors, from which a value is left out of those
OFTEN = 0.15  # of those evaluations, from which their failing is stated
REALLY_DIFFERENT = 0.2  # of a parameter's range, between two finalists: less races neighbours
GAIN_SDS = 4.0  # in the bound on the gain; a right model would need fewer, but ripples and cusps escape it
SPARED = 0.85  # times the model's variance is the share of the space that it may not prune: more is safer
SPARED_HALF_LIFE = 100  # results, at which that share is halved, since the model itself is then less in doubt
LEAST_SPARED = 0.005  # since a model is overconfident along a flat valley
NOISE_SHARE = 0.02  # of the noise variance, within which points count as level with the best
IDLE_RATIO = 15  # times the shortest length scale, from which no box is cut on a parameter: less prunes less
CUT_MARGIN = 0.03  # length scales that a cut stays clear of a contender: more is safer, and prunes less
THINNEST_SLAB = 0.08  # of a box's side: thinner ones prune a little more, in many more boxes
