"""How a run that certifies can end."""

from pbnb_core.common.outcomes import BUDGET, EXHAUSTED, StopReason

CERTIFIED = StopReason("certified: both error bounds are within epsilon.")
LOOSE = StopReason(
    "loose: the bounds are within epsilon, but allow the whole good set to be lost or leave most of the "
    "space undecided. Choose an epsilon well below delta."
)
PLATEAU = StopReason(
    "ties: a plateau of tied values lies at the quantile, so the best share is ambiguous. The plateau is "
    "left undecided. Choose a delta that ends beside it, or an objective with finer values."
)
NOISE = StopReason(
    "noise: the noise, or a plateau under it, hides the boundary of the good set. Average more runs in "
    "each evaluation, or raise epsilon."
)
ROUGH = StopReason(
    "unresolved: the objective is too rough, or has too many parameters, for boxes to follow its good "
    "set within epsilon. Raise epsilon, or fix the parameters that hardly matter."
)
FAILURES = StopReason(
    "failures: a failed evaluation may have been good or bad, and there are too many to reach epsilon. "
    "If they belong to places, exclude those with a constraint. Otherwise mend their cause, or raise epsilon."
)
STOPPED_EARLY = StopReason(
    "stopped_early: evaluations of the audit were stopped early, and only a finished one proves anything. "
    'Let those whose reason is "audit" finish: in Optuna, prune only if not sampler.is_audit(trial).'
)
NOWHERE = StopReason(
    "nowhere: no setting that surely meets the threshold was found, so there is no box to prove. Ease the "
    "threshold or widen the space. GuidedLevelSet(threshold=...) bounds how much may be good."
)
SKEWED = StopReason(
    "skewed: rare large values move the mean further than a mean of 20 draws shows, which voids the audit. "
    'Give a value_range, which makes the test for the mean exact, or ask for statistic="median".'
)
OUT_OF_RANGE = StopReason("out_of_range: a value lay outside value_range, which voids the audit.")

# Why an audit is the last one. Saved runs hold a position in this list, so only append to it.
OBSTACLES = (None, BUDGET, PLATEAU, NOISE, ROUGH, FAILURES, EXHAUSTED, NOWHERE)
