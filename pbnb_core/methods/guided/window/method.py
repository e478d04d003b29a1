"""One large box that a model finds and fresh samples certify. See docs/certificates.md."""

from dataclasses import dataclass, replace
from typing import ClassVar

from pbnb_core.common.arrays import Array
from pbnb_core.common.formatting import percent_down
from pbnb_core.common.outcomes import StopReason
from pbnb_core.geometry.box import Box
from pbnb_core.methods.base import Context, Report, Search
from pbnb_core.methods.guided.certifying.audit import Audit
from pbnb_core.methods.guided.certifying.plan import Plan
from pbnb_core.methods.guided.certifying.search import CertifyingSearch, failure_remarks
from pbnb_core.methods.guided.window import fitting
from pbnb_core.methods.guided.window.planner import WindowPlanner
from pbnb_core.methods.guided.window.settings import WindowSettings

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

    def report(self, cut_short: Array | None) -> Report:
        posterior, audits = self.posterior(), self.audits_now(cut_short)
        report, (valid, missing) = self.bare_report(posterior, audits), self.valid(audits)
        if valid and self._is_proved(audit := valid[-1]):
            remarks = (OUTSIDE, *failure_remarks(audit))
            return replace(
                report, partition=audit.plan.partition, certificate=self.certificate(audit), remarks=remarks
            )
        box = self.planner.box and fitting.rounded(self.planner.box)
        if posterior is not None and not audits and not self.planner.trail:  # observations alone, so far
            box = self.planner.sketch(posterior)
        if valid and valid[-1] is audits[-1] and not self.planner.trail:
            confidence, purity = percent_down(1 - self.settings.alpha), percent_down(valid[-1].purity())
            missing = (
                f"with {confidence} confidence, the candidate is so far shown to be at least {purity} good"
            )
        elif valid:
            missing = "the last audit fell short"
        return replace(report, candidate=box, remarks=(f"There is no certificate: {missing}.",))
