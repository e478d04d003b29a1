"""A result as one HTML file that needs no network and no script."""

import os
from pathlib import Path

from pbnb_core.explain.findings import Findings
from pbnb_core.report import evaluations, figures, page, statements
from pbnb_core.storage.replacing import replace, target_of


def write(result: Findings, path: str | os.PathLike[str]) -> None:
    if (suffix := Path(path).suffix.lower()) not in (".html", ".htm", ""):
        raise ValueError(
            f"a report is HTML, so its name must end in .html, not {suffix}. A browser prints it as PDF."
        )
    target = target_of(path)
    sections = {
        "The answer": statements.answer(result),
        "What is proved": statements.proved(result),
        "The finalists": statements.finalists(result),
        "The front": statements.front(result),
        "What is estimated": statements.estimated(result),
        "Remarks": statements.remarks(result),
        "Plots": figures.figures(result),
        "How the run was made": statements.making(result),
        "Corrections": evaluations.corrections(result),
        "The evaluations": evaluations.evaluations(result),
    }
    replace(target, page.render(statements.title(result), sections).encode(errors="replace"), keep=False)
