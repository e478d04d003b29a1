"""One large box that a model finds and fresh samples certify. See docs/internals/proofs.md."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from pbnb_core.common.arrays import Array
from pbnb_core.common.formatting import percent, percent_down
from pbnb_core.common.outcomes import StopReason
from pbnb_core.geometry.box import Box
from pbnb_core.methods.base import Context, Report, Search
from pbnb_core.methods.guided.certifying.audit import Audit
from pbnb_core.methods.guided.certifying.plan import Plan
from pbnb_core.methods.guided.certifying.search import CertifyingSearch, failure_remarks
from pbnb_core.methods.guided.certifying.sides import Sides
from pbnb_core.methods.guided.window import fitting
from pbnb_core.methods.guided.window.planner import WindowPlanner
from pbnb_core.methods.guided.window.settings import WindowSettings
from pbnb_core.model import tuning

MOST_CORNERS = 1000

PROVED = StopReason("certified: the window has the purity that was asked for.")
OUTSIDE = "Nothing is claimed of the settings outside the window."
TOO_NOISY = StopReason(
    "noise: the good settings are too close to the threshold, beside the noise, for a box to be proved. "
    "Average more runs in each evaluation, ease the threshold, or lower the purity."
)
TOO_ROUGH = StopReason(
    "unresolved: every box that was tried held too many bad settings, which the model did not foresee. "
    "Ease the threshold, or lower the purity."
)
TOO_MANY_FAILURES = StopReason(
    "failures: a failed evaluation may have been bad, and too many fail in every box. "
    "Mend their cause, or lower the purity."
)


@dataclass(frozen=True)
class OperatingWindow(WindowSettings):
    """Finds one large box in which nearly every setting is good, and certifies it with fresh samples.

    Good means at least as good as `threshold`, and within every measured constraint. Once it is proved,
    the box is the result's only maintained region. Until then nothing is maintained.

    Args:
        threshold: In the objective's own units and direction.
        purity: The share of the box that must be good.
        alpha: The chance that the certificate is false.
        statistic, value_range: As for `GuidedLevelSet`.
    """

    _maintains_one_box: ClassVar[bool] = True

    def _start(self, context: Context) -> Search:
        return _Search(self, context, first_design=max(16, 4 * context.cube.dim))


class _Search(CertifyingSearch):
    settings: OperatingWindow
    planner: WindowPlanner
    new_planner = WindowPlanner
    advice: ClassVar[dict[str, StopReason]] = {
        one.name: one for one in (TOO_NOISY, TOO_ROUGH, TOO_MANY_FAILURES)
    }

    def adopt(self, plan: Plan) -> None:
        self.planner.box = Box.of_maintained(plan.partition)

    def _is_proved(self, audit: Audit) -> bool:
        return audit.plan.target > 0 and max(audit.error_bounds()) <= audit.plan.target

    def verdict(self, audit: Audit, obstacle: StopReason | None, n: int) -> StopReason | None:
        return PROVED if self._is_proved(audit) else None

    def _corner_remarks(self, box: Box) -> tuple[str, ...]:
        """Purity is a share of the volume, of which corners have next to none."""
        uniform = self.context.rng("corners").random((MOST_CORNERS, self.cube.dim))
        corners = np.unique(
            box.fill(np.where(self.cube.categorical, uniform, np.abs(uniform.round() - 1e-9))), axis=0
        )
        if (posterior := self.posterior()) is None or not len(
            corners := corners[self.cube.feasible(corners)]
        ):
            return ()
        sides = Sides(self.cube, posterior, self.context.noisy, 1.0, self.planner.level(posterior))
        means, sds = sides.predict(corners)
        if (means + tuning.SURE_SDS * sds <= sides.limits()).all():
            return ()
        share = round(float(np.mean((means > sides.limits()).any(axis=0))), 2)
        opinion = (
            f"the model expects {'all' if share == 1 else percent(share)} of them to miss"
            if share
            else "the model is unsure of them"
        )
        return (f"The corners, where every parameter is at an extreme at once, may be bad: {opinion}.",)

    def report(self, cut_short: Array | None) -> Report:
        audits = self.audits_now(cut_short)
        report, (valid, missing) = self.bare_report(audits), self.valid(audits)
        if valid and self._is_proved(audit := valid[-1]):
            partition, certificate = audit.plan.partition, self.certificate(audit)
            corners = self._corner_remarks(box) if (box := Box.of_maintained(partition)) else ()
            remarks = (*corners, OUTSIDE, *failure_remarks(audit), *report.remarks)
            return replace(report, partition=partition, certificate=certificate, remarks=remarks)
        box = self.planner.box and fitting.rounded(self.planner.box)
        if not audits and not self.planner.trail and (posterior := self.posterior()):  # observations alone
            box = self.planner.sketch(posterior)
        if valid and valid[-1] is audits[-1] and not self.planner.trail:
            confidence, purity = percent_down(1 - self.settings.alpha), percent_down(valid[-1].purity())
            missing = (
                f"with {confidence} confidence, the candidate is so far shown to be at least {purity} good"
            )
        elif valid:
            missing = "the last audit fell short"
        return replace(
            report, candidate=box, remarks=(f"There is no certificate: {missing}.", *report.remarks)
        )
