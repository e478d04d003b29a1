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
        ("service_level.py", 40, "Constraints: lost share"),
        ("accuracy_and_size.py", 20, "The ends of the front"),
        ("dask_run.py", 12, "Evaluations: 12"),
        ("facility_location.py", "", "Exact L2 bound: [0.326"),
        ("fixed_mix.py", 4, "of the optimal value"),
    ],
)
def test_example(name, size, expected):
    assert expected in run(name, size)
