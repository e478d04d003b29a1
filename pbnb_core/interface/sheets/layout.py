"""Finding a run's table in a file: the worksheet or the separator, the header, and each column."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pbnb_core.common.checks import is_blank
from pbnb_core.common.formatting import closest, listed, text
from pbnb_core.common.readings import STANDARD_ERROR
from pbnb_core.explain.records import CONSTRAINT, PARAMETER
from pbnb_core.geometry.dimensions import Listed
from pbnb_core.interface.sheets import files
from pbnb_core.interface.sheets.spelling import LONGEST_TEXT, folded, spelled
from pbnb_core.methods.base import Context

ID, SEED = "id", "seed"
ROWS_ABOVE, MOST_COLUMNS = 200, 2000  # in which the header is looked for
UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\]|\s/\s*\S+|%|\*|:)$")


def headings(context: Context) -> dict[str, str]:
    """For each parameter. It is its name, unless another column has that."""
    taken = (ID, *context.outputs.columns, *[SEED] * context.is_seeded)
    return {name: PARAMETER * (name in taken) + name for name in context.space.dimensions}


def _loosely(words: str) -> str:
    return re.sub(r"[\s_]+", "", folded(words))


def _as_written(words: str) -> str:
    return text(words, LONGEST_TEXT).strip().removeprefix("'")


def _without_marks(words: str) -> str:
    return _loosely(words.lstrip("#").replace("-", ""))


# How a cell of the header, and a heading, are read to be compared. An earlier way takes its columns first.
WAYS = (
    (_as_written, _as_written),
    (_loosely, _loosely),
    (lambda cell: _loosely(UNIT.sub("", cell.strip())), _loosely),
    (_without_marks, _without_marks),
    (_loosely, lambda heading: _loosely(PARAMETER + heading)),
)


def _matches(cells: Sequence[Any], wanted: list[str]) -> dict[str, list[int]]:
    """For each heading that a row seems to have, its places."""
    found, longest = dict[str, list[int]](), 2 * max(map(len, wanted)) + 100
    free = {
        at: str(cell) for at, cell in enumerate(cells[:MOST_COLUMNS]) if 0 < len(str(cell or "")) < longest
    }
    for of_a_cell, of_a_heading in WAYS:
        places: dict[str, list[int]] = {}
        for at, cell in free.items():
            places.setdefault(of_a_cell(cell), []).append(at)
        for heading in (one for one in wanted if one not in found):
            if ats := places.pop(of_a_heading(heading), None):
                found[heading] = ats
                free = {at: cell for at, cell in free.items() if at not in ats}
    return found


@dataclass(frozen=True)
class Page:
    """`columns` and `header` are by heading. With `has_more`, the file holds other things too."""

    numbers: list[int]
    columns: dict[str, list[Any]]
    header: dict[str, str]
    first_cells: list[Any]
    separator: str | None
    has_more: bool


class _Candidate:
    """A grid, with the row that is most like a header."""

    def __init__(self, grid: files.Grid, wanted: list[str]) -> None:
        self.grid, self._rest, self.found = grid, iter(grid.rows), dict[str, list[int]]()
        self.row: files.Row = (0, [])
        self.above, seen, self.error = list[files.Row](), list[files.Row](), None
        try:
            for row in itertools.islice(self._rest, ROWS_ABOVE):
                seen.append(row)
                if len(found := _matches(row[1], wanted)) > len(self.found) or len(seen) == 1:
                    self.above, self.row, self.found = seen[:-1], row, found
                if self.found.keys() >= set(wanted) - {ID, SEED}:
                    break
        except ValueError as error:  # which may be for the wrong separator alone
            self.error = error
        self._rest = itertools.chain(seen[len(self.above) + 1 :], self._rest)

    def rows(self) -> list[files.Row]:
        if self.error:
            raise self.error
        self._rest = iter(rows := list(self._rest))
        return rows


def _choose(
    candidates: list[_Candidate], is_a_workbook: bool, worksheet: str | None, context: Context
) -> _Candidate:
    names = [one.grid.name for one in candidates]
    if worksheet is not None:
        if not is_a_workbook or worksheet not in names:
            raise ValueError(
                f"it has no worksheet {worksheet!r}" + f", but {text(names, 300)}" * is_a_workbook
            )
        return candidates[names.index(worksheet)]
    needed = {*headings(context).values(), *context.outputs.columns}
    whole = [one for one in candidates if one.found.keys() >= needed and not one.grid.is_hidden]
    if is_a_workbook and len(filled := [one for one in whole if one.rows()]) > 1:
        names = [repr(one.grid.name) for one in filled]
        raise ValueError(
            f"the worksheets {listed(names, ' and ', 300)} each have the run's columns: say worksheet="
        )
    if is_a_workbook and filled:
        return filled[0]
    return max(candidates, key=lambda one: (len(one.found), not one.grid.is_hidden, len(one.row[1])))


def _check_header(best: _Candidate, needed: list[str]) -> None:
    number, cells = best.row
    if not cells:
        raise best.error or ValueError("it is empty")
    for heading, places in best.found.items():
        if len(places) > 1:
            raise ValueError(f"row {number} has two columns named {heading!r}: rename one of them")
    taken = {places[0] for places in best.found.values()}
    others = [str(cell) for at, cell in enumerate(cells) if at not in taken and not is_blank(cell)]
    for heading in (one for one in needed if one not in best.found):
        has = listed([text(repr(cell)) for cell in cells if not is_blank(cell)], ", ", 300)
        near = closest(heading, others)
        advice = f"if {text(near)!r} is that, rename it" if near else f"it has {has}"
        raise ValueError(f"the header in row {number} has no column {heading!r}: {advice}")


def _is_the_header_again(row: files.Row, header: dict[str, list[int]], wanted: list[str]) -> bool:
    """As where tables were pasted together."""
    number, cells = row
    words = {
        _loosely(UNIT.sub("", cell[:200].strip()))
        for cell in cells
        if isinstance(cell, str) and not cell[:1].isdigit()
    }
    if words.isdisjoint(map(_loosely, wanted)) or len(found := _matches(cells, wanted)) < max(
        len(header) - 1, 2
    ):
        return False
    if found != header:
        raise ValueError(f"row {number} is a second header, with other columns: give each table its own file")
    return True


def _check_the_cuts(rows: list[files.Row], separator: str, width: int, places: list[int]) -> None:
    """A stray mark in a text file moves cells to other columns or rows without a word."""
    is_padded = len(rows) > 1 and all(len(cells) == len(rows[0][1]) and not cells[-1] for _, cells in rows)
    for number, cells in rows:
        lines = (line for cell in cells if "\n" in cell for line in cell.split("\n")[1:])
        if any(line.count(separator) >= len(places) - 1 and re.match(r"[\W\d]", line) for line in lines):
            raise ValueError(f"row {number} has a quotation mark that is not closed")
        if separator == "," and len(cells) > width and not is_padded:
            pairs = (f"{cells[at]},{cells[at + 1]}" for at in places)
            is_a_note = re.search(r"[^\d\s.+-]", cells[places[-1] + 1])
            if not is_a_note and any(re.fullmatch(r"-?\d+,\d+", pair) for pair in pairs):
                raise ValueError(
                    f"row {number} has more cells than the header, as if a decimal comma split a number"
                )


def find(path: Path, worksheet: str | None, context: Context) -> Page:
    outputs, dimensions = context.outputs, context.space.dimensions.values()
    needed = [*headings(context).values(), *outputs.columns]
    wanted = [*needed, ID, *[SEED] * context.is_seeded]
    choices = [
        str(spelled(choice)) for one in dimensions if isinstance(one, Listed) for choice in one.choices
    ]
    grids, is_a_workbook = files.read(path, needed + choices)
    if not grids:
        raise ValueError("it has no worksheet")
    best = _choose([_Candidate(grid, wanted) for grid in grids], is_a_workbook, worksheet, context)
    _check_header(best, needed)
    header, places = best.row[1], {heading: ats[0] for heading, ats in best.found.items()}
    for at, name in enumerate(str(one).strip() for one in header):
        is_optional = name.startswith(CONSTRAINT) or name in outputs.numbered(STANDARD_ERROR)
        if is_optional and at not in places.values():
            places[name] = at

    def cell(row: Sequence[Any], at: int) -> Any:
        return row[at] if at < len(row) else None

    rows = [row for row in best.rows() if not _is_the_header_again(row, best.found, wanted)]
    if not is_a_workbook:
        _check_the_cuts(rows, best.grid.name, len(header), sorted(places.values()))
    read = set(places.values())
    has_more = any(not is_blank(one) for _, cells in rows for at, one in enumerate(cells) if at not in read)
    return Page(
        [number for number, _ in rows],
        {heading: [cell(cells, at) for _, cells in rows] for heading, at in places.items()},
        {heading: str(header[at]) for heading, at in places.items()},
        [next(one for one in cells if not is_blank(one)) for _, cells in rows],
        None if is_a_workbook else best.grid.name,
        has_more or bool(best.above) or (is_a_workbook and len(grids) > 1),
    )
