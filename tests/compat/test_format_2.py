"""A checkpoint of format 2 opens whole, and one of format 1 can gain readings."""

import json
import shutil
from pathlib import Path

from pbnb_core import Measurement, Optimizer, minimize

FIXTURES = Path(__file__).parent / "fixtures"


def test_every_reading_comes_back():
    records = Optimizer.load(FIXTURES / "v2" / "measurements.pbnb").result().evaluation_records()
    assert records == json.loads((FIXTURES / "v2" / "measurements.json").read_text())


def test_a_file_of_format_1_is_marked_when_it_gains_a_reading(tmp_path):
    path = Path(shutil.copy(FIXTURES / "v1" / "search.pbnb", tmp_path))
    count = Optimizer.load(path).result().n_evaluations
    space = [(0, 1)] * 2
    minimize(lambda x: 1.0, space, budget=count + 1, checkpoint=path)
    assert path.read_bytes().startswith(b"PBNB 1")
    minimize(lambda x: Measurement(1.0, standard_error=0.5), space, budget=count + 2, checkpoint=path)
    assert path.read_bytes().startswith(b"PBNB 2")
    assert Optimizer.load(path).result().evaluation_records()[-1]["standard_error"] == 0.5
