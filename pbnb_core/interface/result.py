"""What `Optimizer.result` returns: the findings, with their summary, records and pickled form."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from pbnb_core import report
from pbnb_core.common import versions
from pbnb_core.common.formatting import text
from pbnb_core.explain.findings import Findings
from pbnb_core.explain.records import evaluation_records, plain
from pbnb_core.explain.summary import summarise
from pbnb_core.geometry.dimensions import Listed
from pbnb_core.geometry.partition import Partition
from pbnb_core.storage.snapshot import Snapshot


class Result(Findings):
    """A snapshot of a run, which later calls to the optimizer leave as it is.

    Attributes:
        x: The recommended point, or `None` if every evaluation failed.
        value: An estimate of the objective at `x`. With several objectives, `x` is a balanced choice
            from `front`, and this and `value_interval` have an entry for each, by position or by name.
        value_interval: A 95% interval for the objective at `x`.
        value_basis: Where those two come from: "exact", "replications", "model" or "expression".
        n_evaluations: The values recorded, failures and observations included.
        n_failed: How many of them were failures.
        n_stopped: How many of them were stopped early, which is no failure.
        feasibility: The chance that `x` meets the measured constraints, or `None` if none is modelled.
            Below a half, nothing feasible was found, and `x` is only the closest point.
        constraints: For each of them, its `value` at `x`, the `basis` of that, and whether it `binds`.
            An output with `limits` is in its own units.
        stop_reason: Why the run ended, or `None` while it goes on.
        threshold: For level sets, the value that the best `delta` share reaches, or the one that was given.
        certificate: For level sets, bounds on the misplaced volume; `None` if nothing is proved.
        guarantees: The bounds of a race or of a paper whose conditions the run did not break.
    """

    def summary(self) -> str:
        """A short text that a person can act on. A notebook shows it with tables."""
        return summarise(self)

    def _repr_html_(self) -> str:
        return summarise(self)._repr_html_()

    def region_records(self) -> list[dict[str, Any]]:
        """One flat dict for each box, ready for `pandas.DataFrame` or `json.dump`."""
        records = []
        for region in self.regions:
            record: dict[str, Any] = {"status": region.status, "volume": region.volume}
            limits = region.bounds.values() if self._space.named else region.bounds.tolist()
            for (name, dimension), limit in zip(self._space.dimensions.items(), limits, strict=True):
                if isinstance(dimension, Listed):
                    record[f"choices_{name}"] = [plain(choice) for choice in limit]
                else:
                    record[f"low_{name}"], record[f"high_{name}"] = limit
            records.append(record)
        return records

    def evaluation_records(self) -> list[dict[str, Any]]:
        """One flat dict for each evaluation, in the order told. A failure has the value `None`.

        So has a parameter that the evaluation did not have, and a seed that is not known.
        """
        return evaluation_records(self, self._run.column("told"))

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML file to send or print: the answer, what is proved, the plots and the evaluations."""
        report.write(self, path)

    def __getstate__(self) -> versions.State:
        """What was stated is kept as it is. What a model thinks is left to be formed again."""
        boxes = self._boxes if self.certificate is None else self._partition
        needs_method = boxes is None or "_report" not in vars(self) or self._report.predict is not None
        needs_method |= self._has_a_limit
        return versions.versioned(
            {
                "run": (self._run if needs_method else replace(self._run, method=None)).encode(),
                "boxes": None if boxes is None else boxes.to_arrays(),
                "delta": self._delta,
                "names": self._names,
                "metrics": self._metrics,
                "method": self._method_text,
                "attributes": {
                    n: v for n, v in vars(self).items() if n[0] != "_" and n not in ("regions", "window")
                }
                | {name: getattr(self, name) for name in ("history", "remarks", "statistic", "miss_rate")},
            }
        )

    def __setstate__(self, state: versions.State) -> None:
        state = versions.current("result", state)
        run, boxes = Snapshot.decode(state["run"]), state["boxes"]
        self._attach(run, boxes and Partition.from_arrays(run.space.cube, boxes), state["delta"])
        vars(self).update(
            state["attributes"], _names=state.get("names", {}), _metrics=state.get("metrics", ())
        )
        self._method_text = state.get("method", self._method_text)

    def __repr__(self) -> str:
        value = ", ".join(f"{number:.6g}" for number in np.atleast_1d(self.value))
        value = f"({value})" if np.ndim(self.value) else value
        return f"Result(x={text(repr(self.x), 300)}, value={value}, n_evaluations={self.n_evaluations})"
