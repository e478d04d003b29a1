"""Each example in short form, as a user would start it."""

import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(name, *arguments):
    done = subprocess.run(
        [sys.executable, EXAMPLES / name, *map(str, arguments)], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("name", "size", "expected"),
    [
        ("optuna_study.py", 30, "regions that may still hold the optimum"),
        ("skopt_workflow.py", 20, "PBnBSearchCV: {'svc__C'"),
        ("nevergrad_minimize.py", 40, "Recommended: rate"),
        ("inventory.py", 2500, "With 95% confidence"),
        ("service_level.py", 40, "Constraints: lost share"),
        ("accuracy_and_size.py", 20, "The ends of the front"),
        ("dask_run.py", 24, "Evaluations: 24"),
        ("facility_location.py", "", "Exact L2 bound: [0.326"),
        ("fixed_mix.py", 4, "of the optimal value"),
    ],
)
def test_example(name, size, expected):
    assert expected in run(name, size)


def test_the_manual_loop_resumes_in_a_new_process(tmp_path):
    days = [run("manual_loop.py", tmp_path / "reaction.pbnb") for _ in range(3)]
    assert "Evaluations" not in days[0] and "Evaluations: 20" in days[1] and "Evaluations: 40" in days[2]
