"""Each example in short form, as a user would start it."""

import contextlib
import io
import runpy
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(name, *arguments):
    command = [str(part) for part in (EXAMPLES / name, *arguments)]
    if name == "dask_run.py":  # whose workers import it
        return subprocess.run(
            [sys.executable, *command], stdout=subprocess.PIPE, text=True, check=True
        ).stdout
    with patch.object(sys, "argv", command), contextlib.redirect_stdout(io.StringIO()) as output:
        runpy.run_path(command[0], run_name="__main__")
    return output.getvalue()


@pytest.mark.parametrize(
    ("name", "size", "expected"),
    [
        ("optuna_study.py", 30, "regions that may still hold the optimum"),
        ("skopt_workflow.py", 20, "PBnBSearchCV: {'svc__C'"),
        ("nevergrad_minimize.py", 40, "Recommended: rate"),
        ("inventory.py", 120, "better than the baseline by at least"),
        ("service_level.py", 40, "Constraints: lost share"),
        ("accuracy_and_size.py", 20, "The ends of the front"),
        ("dask_run.py", 12, "Evaluations: 12"),
        ("facility_location.py", "", "Exact L2 bound: [0.326"),
        ("fixed_mix.py", 4, "of the optimal value"),
    ],
)
def test_example(name, size, expected):
    assert expected in run(name, size)


def test_the_manual_loop_goes_from_a_table_to_a_window_through_its_file(tmp_path):
    days = [run("manual_loop.py", tmp_path / "reaction.pbnb")]
    while "Start" in days[-1] and len(days) < 8:
        days.append(run("manual_loop.py", tmp_path / "reaction.pbnb"))
    assert "Evaluations: 40" in days[0] and "Evaluations: 88" in days[1]
    assert days[-1].startswith("Operating window") and "A or C" in days[-1] and "should yield" in days[-1]
