"""The report, as a file and in a browser."""

import os
import pickle
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import nevergrad as ng
import numpy as np
import optuna
import pytest
from helpers import METHODS, SQUARE, bowl, bowls, drive

from pbnb_adapters.nevergrad import PBnBOptimizer
from pbnb_adapters.optuna import PBnBSampler
from pbnb_adapters.skopt import pbnb_minimize
from pbnb_core import Categorical, ConfirmedSearch, Optimizer, PBnB, Real, minimize
from pbnb_core.plot import plot_effects
from pbnb_core.report import figures

HOSTILE = '<script>alert("$x^$")</script><img src=x onerror=alert(1)>&amp;'
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


class Page(HTMLParser):
    def __init__(self, content):
        super().__init__()
        self.tags, self.sections, self._heading = [], {"": ""}, ""
        self.feed(content)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.tags and self.tags[-1][0] == "h2" and data.strip():
            self._heading = data
        self.sections[self._heading] = self.sections.get(self._heading, "") + data + " "

    def count(self, name):
        return sum(tag == name for tag, _ in self.tags)


def report(result, tmp_path):
    result.write_report(path := tmp_path / "report.html")
    page = Page(path.read_text(encoding="utf-8"))
    assert not page.count("script") and not page.count("link") and not page.count("a")
    assert all(
        one["src"].startswith("data:image/png") and one["alt"] for tag, one in page.tags if tag == "img"
    )
    assert "is left out" not in page.sections["Plots"]
    return page


@pytest.fixture
def without_plots(monkeypatch):
    """They take most of the time."""
    monkeypatch.setattr(figures, "figures", lambda result: ["None."])


@pytest.mark.parametrize("name", METHODS)
def test_every_method_says_what_is_proved(name, tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "DOTS_PER_INCH", 20)  # which is quicker
    result = minimize(
        bowl, SQUARE, METHODS[name], noisy=False, seed=0, budget=20 if name == "GuidedSearch" else None
    )
    page = report(pickle.loads(pickle.dumps(result)), tmp_path)
    proved = page.sections["What is proved"]
    assert ("Nothing is proved" in proved) == (name == "GuidedSearch") and page.count("img") >= 3
    assert "opinion" not in proved and type(METHODS[name]).__name__ in page.sections["How the run was made"]
    assert ("The finalists" in page.sections) == (name == "ConfirmedSearch")
    assert ("Operating window: with 95% confidence" in proved) == (name == "OperatingWindow")


@pytest.mark.usefixtures("without_plots")
def test_a_window_that_is_not_proved_stands_among_the_estimates(tmp_path):
    drive(optimizer := Optimizer(SQUARE, METHODS["OperatingWindow"], seed=0), bowl, 24)
    page = report(optimizer.result(), tmp_path)
    assert "Nothing is proved" in page.sections["What is proved"]
    assert "The best candidate" in page.sections["What is estimated"]


@pytest.mark.usefixtures("without_plots")
def test_the_adapters_results_have_reports(tmp_path):
    def tree(trial):
        return trial.suggest_float("x", 0, 1) if trial.suggest_categorical("kind", "ab") == "a" else 2.0

    study = optuna.create_study(sampler=PBnBSampler(seed=0))
    study.optimize(tree, n_trials=8)
    assert re.search(
        r"trial\s+kind", report(study.sampler.result(study), tmp_path).sections["The evaluations"]
    )
    (optimizer := PBnBOptimizer(ng.p.Array(shape=(2,), lower=0, upper=1), budget=5)).minimize(bowl)
    for result in (optimizer.result(), pbnb_minimize(bowl, SQUARE, n_calls=5).pbnb):
        assert "Recommended: x0" in report(result, tmp_path).sections["The answer"]


@pytest.mark.usefixtures("without_plots")
def test_a_report_says_what_its_reader_could_not_know_of_the_framework(tmp_path):
    (optimizer := PBnBOptimizer(ng.p.Dict(size=ng.p.TransitionChoice([16, 32, 64])), budget=4)).minimize(len)
    assert "size is a position in [16, 32, 64]" in report(optimizer.result(), tmp_path).sections["Remarks"]

    study = optuna.create_study(sampler=PBnBSampler(ConfirmedSearch(finalists=[{"x": 0.2}, {"x": 0.7}])))
    study.optimize(lambda trial: trial.suggest_float("x", 0, 1), n_trials=6)
    sections = report(PBnBSampler().result(study), tmp_path).sections
    assert (
        "only weighed these" in sections["How the run was made"] and "other settings" in sections["Remarks"]
    )


def test_the_effects_mark_failures_and_leave_a_gap_there():
    result = minimize(lambda x: None if x[0] > 0.5 else 1 - x[0], [(0, 1)], budget=30, seed=0)
    (ax,) = plot_effects(result).flat
    lines = {line.get_label(): line.get_data() for line in ax.lines}
    places, values = lines["model"]
    assert len(lines["failed"][0]) == result.n_failed and np.isnan(values[places > 0.7]).all()


def test_a_run_in_which_everything_failed_has_a_report(tmp_path):
    page = report(minimize(lambda x: None, SQUARE, budget=3), tmp_path)
    assert "every evaluation failed" in page.sections["The answer"] and page.count("img") == 1


def test_a_hundred_thousand_evaluations_stay_under_five_megabytes(tmp_path):
    rng = np.random.default_rng(0)
    result = minimize(
        lambda x: rng.normal(bowls(x)), SQUARE, PBnB(0.001), budget=100_000, vectorized=True, seed=0
    )
    assert "of the 100,000 evaluations" in report(result, tmp_path).sections["The evaluations"]
    assert (tmp_path / "report.html").stat().st_size < 5e6


def test_without_matplotlib_the_rest_is_written(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    result = minimize(bowl, SQUARE, budget=3)
    with pytest.warns(UserWarning, match=r"\[plot\]"):
        assert not report(result, tmp_path).count("img")
    for path, error in [("report.pdf", ValueError), ("missing/report.html", FileNotFoundError)]:
        with pytest.raises(error):
            result.write_report(tmp_path / path)


def test_the_effects_follow_the_objective_through_the_recommendation():
    result = minimize(bowl, SQUARE, noisy=False, budget=25, seed=0)
    (ax,) = plot_effects(result, ["x1"]).flat
    places, values = ax.lines[0].get_data()
    assert values == pytest.approx([bowl([result.x[0], one]) for one in places], abs=0.1)
    assert ax.get_xlabel() == "x1" and len(ax.lines[1].get_xdata()) == 25
    with pytest.raises(ValueError, match="no model of an output 'cost'"):
        plot_effects(result, outputs=["cost"])


def chromium(tmp_path, *arguments):
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    flags = ["--headless", "--no-first-run", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += [f"--disable-{feature}" for feature in quiet]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    return subprocess.run(
        [CHROMIUM, *flags, *arguments], capture_output=True, check=True, timeout=120
    ).stdout.decode()


@pytest.mark.skipif(not CHROMIUM and not os.environ.get("CI"), reason="it needs chromium")
def test_in_a_browser_text_stays_text_and_the_page_fits_and_prints(tmp_path):
    space = {HOSTILE: Categorical([HOSTILE, "b"]), "heat": Real(0, 1)}
    optimizer = Optimizer(
        space,
        direction={f"1{HOSTILE}": "maximize", "cost": "minimize"},
        limits={f"2{HOSTILE}": (0, 0.9)},
        seed=0,
    )
    optimizer.observe_batch([[HOSTILE, 0.5], ["b", 0.7]], [[1, 2], [2, 3]], source=HOSTILE)
    drive(optimizer, lambda x: dict.fromkeys([f"1{HOSTILE}", "cost", f"2{HOSTILE}"], x["heat"]), 14)
    optimizer.correct(0, {"cost": 0.125}, x={"heat": 0.25})
    sections = report(optimizer.result(), tmp_path).sections
    assert all(
        HOSTILE in sections[one] for one in ("The answer", "The front", "Corrections", "The evaluations")
    )

    # A frame of the test's own measures the report, which runs no script itself.
    (tmp_path / "frame.html").write_text(
        '<iframe src="report.html" width="700" onload="const d = this.contentDocument;'
        "document.body.textContent = JSON.stringify([d.scripts.length, d.images.length,"
        "[...d.images].filter(one => one.naturalWidth).length,"
        'd.documentElement.scrollWidth <= 700])"></iframe>'
    )
    measured = chromium(
        tmp_path, "--allow-file-access-from-files", "--dump-dom", (tmp_path / "frame.html").as_uri()
    )
    assert "[0,4,4,true]" in measured
    chromium(tmp_path, f"--print-to-pdf={tmp_path / 'report.pdf'}", (tmp_path / "report.html").as_uri())
    assert 3 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())) <= 12
