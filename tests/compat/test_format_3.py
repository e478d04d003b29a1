"""A checkpoint of format 3 opens whole."""

import json
from pathlib import Path

import pytest

from pbnb_core import GuidedSearch, Optimizer

FIXTURES = Path(__file__).parent / "fixtures" / "v3"


def test_ordered_levels_and_the_statistic_come_back():
    optimizer = Optimizer.load(FIXTURES / "ordinal.pbnb", method=GuidedSearch(statistic="median"))
    stored = json.loads((FIXTURES / "ordinal.json").read_text())
    assert optimizer.result().evaluation_records() == [record | {"seed": None} for record in stored]
    assert len(optimizer.pending) == 1 and optimizer.ask().x["load"] in ("low", "medium", "high")


def test_seeds_a_source_and_a_race_under_way_come_back():
    optimizer, stored = (
        Optimizer.load(FIXTURES / "race.pbnb", budget=200),
        json.loads((FIXTURES / "race.json").read_text()),
    )
    result = optimizer.result()
    assert result.evaluation_records() == stored["records"] and "source:May" in optimizer._ledger.notes
    assert [one.x for one in result.finalists] == stored["finalists"]
    assert result.guarantees["beats_baseline"].value == pytest.approx(stored["gain"])
    assert [(query := optimizer.ask()).x, query.seed] == stored["next"]


@pytest.mark.filterwarnings("ignore:laboratory.csv")
def test_names_limits_revisions_and_what_a_sheet_said_come_back():
    optimizer = Optimizer.load(FIXTURES / "laboratory.pbnb")
    assert optimizer.read_sheet(FIXTURES / "laboratory.csv")["unchanged"] == 4
    records = optimizer.result().evaluation_records()
    assert records == json.loads((FIXTURES / "laboratory.json").read_text())
    assert (records[0]["yield"], records[0]["was_yield"], records[1]["moved"]) == (81.5, 815, True)
