"""A checkpoint of format 2 opens whole, and one of format 1 can gain readings."""

import json
import shutil
from pathlib import Path

import jobs
import pytest

from pbnb_core import GuidedLevelSet, Measurement, Optimizer, minimize

FIXTURES = Path(__file__).parent / "fixtures"
AUDITS = {
    "share.pbnb": (GuidedLevelSet(), False, (0.0453947, 0.0488958)),
    "threshold.pbnb": (GuidedLevelSet(threshold=0.08), True, (0.0543779, 0.0512551)),
}


def test_every_reading_comes_back():
    records = Optimizer.load(FIXTURES / "v2" / "measurements.pbnb").result().evaluation_records()
    stored = json.loads((FIXTURES / "v2" / "measurements.json").read_text())
    assert records == [record | {"seed": None} for record in stored]


def test_a_file_of_format_1_is_marked_when_it_gains_a_reading(tmp_path):
    path = Path(shutil.copy(FIXTURES / "v1" / "search.pbnb", tmp_path))
    count = Optimizer.load(path).result().n_evaluations
    space = [(0, 1)] * 2
    minimize(lambda x: 1.0, space, budget=count + 1, checkpoint=path)
    assert path.read_bytes().startswith(b"PBNB 1")
    minimize(lambda x: Measurement(1.0, standard_error=0.5), space, budget=count + 2, checkpoint=path)
    assert path.read_bytes().startswith(b"PBNB 3")
    assert Optimizer.load(path).result().evaluation_records()[-1]["standard_error"] == 0.5


@pytest.mark.parametrize("name", AUDITS)
def test_an_audit_by_bets_reads_the_same_and_goes_on(name, tmp_path):
    path, (method, noisy, bounds) = (
        shutil.copy(Path(__file__).parent / "fixtures" / "v2" / name, tmp_path),
        AUDITS[name],
    )
    certificate = Optimizer.load(path).result().certificate
    assert (certificate.wrongly_pruned, certificate.wrongly_maintained) == pytest.approx(bounds, abs=1e-6)
    objective = jobs.noisy if noisy else jobs.exact
    result = minimize(objective, [(0, 1)] * 2, method, noisy=noisy, budget=20_000, checkpoint=path)
    assert result.stop_reason.name == "certified"
