"""Every Python block of the manual runs as it is printed, and every link leads somewhere."""

import re
from pathlib import Path

import pytest
from refresh_manual import BLOCK, run

from pbnb_core import plot

ROOT = Path(__file__).parents[2]
PAGES = {
    str(page.relative_to(ROOT)): page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
# Figures differ from one processor to another, but each tutorial must reach what it promises.
PROMISES = {
    "docs/tutorials/optuna.md": "Recommended: C = ",
    "docs/tutorials/simulation.md": "is better than the baseline by at least",
    "docs/tutorials/laboratory.md": "Operating window: with 95% confidence",
}


def read(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if BLOCK.search(read(page))])
def test_the_code_runs_and_makes_the_pictures(name, tmp_path):
    text = run(PAGES[name], tmp_path)
    assert PROMISES.get(name, "") in "".join(block[3] or "" for block in BLOCK.finditer(text))
    assert "```text\n```" not in text
    assert all((tmp_path / one).exists() for one in re.findall(r"pictures/(?!report)([\w-]+\.png)", text))


def anchors(page):
    return {
        re.sub(r"[^\w -]", "", one).lower().replace(" ", "-")
        for one in re.findall(r"^#+ (.*)", read(page), re.M)
    }


@pytest.mark.parametrize("name", PAGES)
def test_the_links_lead_somewhere(name):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", read(page := PAGES[name])):
        assert (target := page.parent / file if file else page).exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_leads_to_every_page_and_every_plot_has_a_picture():
    assert [name for name in PAGES if f"({name})" not in read(PAGES["README.md"])] == ["README.md"]
    assert all(
        f"pictures/{name.removeprefix('plot_')}.png" in read(PAGES["docs/plots.md"]) for name in plot.__all__
    )
