"""The plots that suit a result, as pictures for its report."""

import io
import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from pbnb_core.common.checks import warn
from pbnb_core.common.extras import require
from pbnb_core.explain.findings import Findings
from pbnb_core.explain.summary import MOST_PARAMETERS, speaks_of_the_space
from pbnb_core.report.page import Block, Picture

DOTS_PER_INCH, SCREEN = 130, 96
ROOM = 1_700_000  # bytes for all the pictures, before they are encoded
CAPTIONS = {
    "finalists": "Each finalist's mean in the race, with its interval.",
    "front": "The evaluations, and the best trade-offs in a model's opinion.",
    "effects": "A model's opinion of what each parameter does while the others stay as recommended. "
    "The dots are all the evaluations, whatever their other parameters, so they need not lie on the line.",
    "ranges": "Where the good settings lie between each parameter's bounds. The star is the recommendation.",
    "partition": "The regions over two parameters. "
    "Maintained is good, pruned is ruled out, and the rest is undecided.",
    "progress": "The shares of the space and the values, as the evaluations came in.",
}


def _suitable(result: Findings) -> Iterator[tuple[str, Callable[[Any], Any]]]:
    from pbnb_core import plot  # matplotlib is optional

    if result.finalists:
        yield "finalists", lambda figure: plot.plot_finalists(result, ax=figure)
    for pair in itertools.combinations(range(len(result._run.signs)), 2):
        yield "front", partial(lambda pair, figure: plot.plot_front(result, pair, ax=figure), pair)
    if result.x is not None:
        yield "effects", lambda figure: plot.plot_effects(result, axes=figure)
    if result.x is not None and speaks_of_the_space(result):
        if 0 < len(result.parameters()) <= MOST_PARAMETERS:  # more bars would be too small to read
            yield "ranges", lambda figure: plot.plot_ranges(result, ax=figure)
        if result._space.cube.dim > 1:
            yield "partition", lambda figure: plot.plot_partition(result, ax=figure)
    if len(result._run.signs) == 1:
        yield "progress", lambda figure: plot.plot_progress(result, axes=figure)


def _picture(draw: Callable[[Any], Any], caption: str) -> Picture:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context({"text.usetex": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|constrained_layout|Data has no positive", UserWarning)
        draw(figure := Figure(layout="constrained"))
        figure.savefig(png := io.BytesIO(), format="png", dpi=DOTS_PER_INCH, metadata={"Software": None})
    return Picture(png.getvalue(), round(SCREEN * figure.get_figwidth()), caption)


def figures(result: Findings) -> Sequence[Block]:
    try:
        require("matplotlib", "plot")
    except ModuleNotFoundError as error:
        warn(f"the report has no plots: {error}")
        return ["There are no plots, since matplotlib is not installed."]
    blocks, room = list[Block](), ROOM
    for name, draw in _suitable(result):
        try:
            picture = _picture(draw, CAPTIONS[name])
        except ValueError as error:  # a plot's own refusal, as of a space too large for a model
            blocks.append(f"The plot of the {name} is left out: {error}.")
            continue
        if fits := len(picture.png) <= room:
            room -= len(picture.png)
        blocks.append(picture if fits else f"A plot of the {name} is left out, to keep the file small.")
    return blocks
