"""A checkpoint of format 3 opens whole."""

import json
from pathlib import Path

from pbnb_core import GuidedSearch, Optimizer

FIXTURES = Path(__file__).parent / "fixtures" / "v3"


def test_ordered_levels_and_the_statistic_come_back():
    optimizer = Optimizer.load(FIXTURES / "ordinal.pbnb", method=GuidedSearch(statistic="median"))
    stored = json.loads((FIXTURES / "ordinal.json").read_text())
    assert optimizer.result().evaluation_records() == [record | {"seed": None} for record in stored]
    assert len(optimizer.pending) == 1 and optimizer.ask().x["load"] in ("low", "medium", "high")
