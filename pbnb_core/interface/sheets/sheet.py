"""The rows of a sheet as ids, settings and results. Every fault is found before anything is refused."""

import math
import re
from functools import partial
from typing import Any

import numpy as np

from pbnb_core.common.arrays import Array, Mask, Points
from pbnb_core.common.checks import is_blank
from pbnb_core.common.formatting import text
from pbnb_core.common.ledger import CANCELLED
from pbnb_core.common.readings import STANDARD_ERROR
from pbnb_core.common.seeds import NO_SEED
from pbnb_core.geometry.dimensions import Dimension, Listed
from pbnb_core.interface.observations import read_seed
from pbnb_core.interface.revisions import Settings, asked_points
from pbnb_core.interface.sheets.layout import ID, SEED, Page, headings
from pbnb_core.interface.sheets.provenance import foreign_cells
from pbnb_core.interface.sheets.spelling import Choices, Numbers, folded, is_a_rounding, marks_in
from pbnb_core.interface.tables import Table
from pbnb_core.methods.base import Context

NO_ID = -1
NO_VALUE = math.inf  # in a cell that is not blank
FAILED = re.compile(r"fail(ed|ure)?\b")  # which may go on to say why
UNMEASURED = ("n/a", "na", "#n/a", "nan", "none", "null", "-", "--", "not measured")
TOTALS = {"total", "totals", "sum", "mean", "average", "median", "grand total", "subtotal"}
BESIDE_TOTALS = {"max", "min", "maximum", "minimum", "sd", "std", "stdev", "count", "n", "range", "rsd"}
HAIR = 1e-4  # of an axis: a number that is rounded by more than this is another setting

NOT_PLAIN = "is not a number. Write it with no other signs than a leading minus, and any unit in the heading"
A_WORD = 'is not a number. Write "failed" if the run failed, or nothing if it is still to come'


class Sheet(Table):
    """`results` has a column for each output, with NaN for a blank. Rows that are not `kept` are remarks."""

    def __init__(self, page: Page, context: Context) -> None:
        self._context, self._page, self._headings = context, page, headings(context)
        cells = {name: page.columns[heading] for name, heading in self._headings.items()}
        super().__init__(cells, context.space, page.numbers)
        others = [one for one in page.columns if one not in (ID, SEED, *self._headings.values())]
        outputs = list(dict.fromkeys([*context.outputs.columns, *others]))
        numeric = [
            self._headings[n] for n, d in context.space.dimensions.items() if not isinstance(d, Listed)
        ]
        # Where commas are decimal marks, spreadsheets separate with semicolons.
        self._decimal_marks = marks_in(cell for one in numeric + outputs for cell in page.columns[one]) or (
            set() if page.separator == ";" else {"."}
        )
        self.ids = np.nan_to_num(self._read(ID, self._id), nan=NO_ID).astype(np.intp)
        self.seeds = np.nan_to_num(
            self._read(SEED, lambda numbers, cell: read_seed(numbers(cell))), nan=NO_SEED
        ).astype(int)
        self.results = {name: self._read(name, partial(self._result, name)) for name in outputs}
        self.is_known = (self.ids >= 0) & (self.ids < len(context.ledger))
        self._asked = np.full((len(self.ids), context.cube.dim), np.nan)
        self._asked[self.is_known] = asked_points(context.ledger, self.ids[self.is_known])
        numbers = context.cube.to_numbers(np.nan_to_num(self._asked))
        self._asked_numbers = np.where(self.is_known[:, None], numbers, np.nan)
        self._given = super()._all_numbers()
        self.kept = self._are_evaluations()
        self.is_filled = self.kept & ~np.isnan(list(self.results.values())).all(axis=0)  # with any result

    def labelled(self, rows: Mask) -> str:
        return self._rows(np.flatnonzero(rows))

    def _reader_of(self, heading: str, **options: Any) -> Numbers:
        return Numbers(
            self._page.columns[heading], self._decimal_marks, self._page.header[heading], **options
        )

    def _read(self, heading: str, read: Any) -> Array:
        if heading not in self._page.columns:
            return np.full(len(self._labels), np.nan)
        numbers = self._reader_of(heading, **({"fits": float.is_integer} if heading in (ID, SEED) else {}))
        return np.array(self._each(heading, self._page.columns[heading], partial(read, numbers)), dtype=float)

    @staticmethod
    def _id(numbers: Numbers, cell: Any) -> float:
        try:
            if math.isnan(number := numbers(cell)) or (number.is_integer() and 0 <= number < 2**31):
                return number
        except ValueError:
            pass
        raise ValueError("is no query's id. If the column has labels of your own, rename it")

    def _result(self, name: str, numbers: Numbers, cell: Any) -> float:
        word = folded(cell).rstrip(".!") if isinstance(cell, str) else None
        if FAILED.match(word or "") or (word in UNMEASURED and name not in self._context.outputs.objectives):
            return NO_VALUE
        if word in UNMEASURED or (word and not numbers.candidates(cell) and type(cell) is str):
            raise ValueError(NOT_PLAIN if re.search(r"\d", cell) and cell[0] != "#" else A_WORD)
        return numbers(cell)

    def _numbers(self, axis: int, name: str, dimension: Dimension) -> Array:
        cells, asked = self._columns[name], self._asked_numbers[:, axis]
        if not isinstance(dimension, Listed):
            numbers = self._reader_of(
                self._headings[name], fits=lambda one: dimension.low <= one <= dimension.high
            )
            self._columns[name] = self._each(name, cells, numbers)
            return super()._numbers(axis, name, dimension)
        choices, numbers, indices = (
            Choices(dimension),
            self._reader_of(self._headings[name]),
            np.zeros(len(cells)),
        )
        for row, found in enumerate(self._each(name, cells, lambda cell: choices(cell, numbers))):
            if isinstance(found, list) and (len(found) == 1 or asked[row] in found):
                indices[row] = asked[row] if asked[row] in found else found[0]
            elif isinstance(found, list):
                self._fault(row, name, cells[row], str(choices.in_doubt(found)))
        is_guessed = np.array(list(map(is_blank, cells)), dtype=bool) & (indices != asked)
        if (is_guessed := is_guessed & ~self._has_a_fault(name)).any():
            self.readings.append(
                f"a blank or merged {text(name)} was read as its empty choice in {self.labelled(is_guessed)}"
            )
        return indices

    def _has_a_fault(self, name: str) -> Mask:
        return np.isin(np.arange(len(self._labels)), [row for row, column in self._faults if column == name])

    def _all_numbers(self, given: Array | None = None) -> Array:
        return self._given

    def _are_evaluations(self) -> Mask:
        """A row without an id is a remark if it is a total or has no setting, as a row of units."""
        is_written = (
            np.array([list(map(is_blank, self._page.columns[one])) for one in self._headings.values()]) == 0
        )
        is_read = is_written.copy()
        for axis, name in enumerate(self._headings):
            is_read[axis] &= ~self._has_a_fault(name)
        has_a_result = np.isfinite(list(self.results.values())).any(axis=0)
        choices = {
            folded(str(one)) for d in self._space.dimensions.values() for one in getattr(d, "choices", ())
        }
        labels = [folded(str(cell)).rstrip(":.") for cell in self._page.first_cells]
        totals = TOTALS | (set() if (TOTALS - choices).isdisjoint(labels) else BESIDE_TOTALS)
        is_a_total = np.isin(labels, list(totals - choices))
        is_a_run = is_read.any(axis=0) | (is_written.any(axis=0) & has_a_result)
        is_amid_runs = np.cumsum(((self.ids != NO_ID) | (is_a_run & ~is_a_total))[::-1])[::-1] > 0
        kept = (self.ids != NO_ID) | ((is_a_run | (has_a_result & is_amid_runs)) & ~is_a_total)
        if (is_left_out := ~kept & has_a_result).any():
            self.readings.append(
                f"{self.labelled(is_left_out)} had a total or no setting, and so counted as no run"
            )
        return np.asarray(kept)

    def _check_ids(self) -> None:
        ledger, first = self._context.ledger, dict[int, int]()
        for row in np.flatnonzero(self.ids != NO_ID).tolist():
            if not self.is_known[row]:
                fault = "was never handed out: the sheet is of another run, or the run was not saved"
                self._fault(row, ID, self.ids[row], f"{fault}. Clear the ids to add the rows as observations")
            elif ledger.state.data[self.ids[row]] == CANCELLED and self.is_filled[row]:
                self._fault(
                    row, ID, self.ids[row], "was cancelled. Clear the id to add the row as an observation"
                )
            elif first.setdefault(self.ids[row], row) != row:
                earlier = self._labels[first[self.ids[row]]]
                self._fault(
                    row, ID, self.ids[row], f"is also in row {earlier}. If it is a repeat, clear its id"
                )

    def _check_it_is_ours(self, points: Points) -> None:
        rows = np.flatnonzero(self.is_known)
        recorded = self._context.ledger.coordinates(self.ids[rows])
        if (
            differs := foreign_cells(self._space.cube, points[rows], self._asked[rows], recorded)
        ) is not None:
            at, axis = np.argwhere(differs)[0]
            row, name = rows[at], list(self._space.dimensions)[axis]
            raise ValueError(
                f"it seems to belong to another run, since {np.count_nonzero(differs.any(axis=1)):,} of its "
                f"{len(rows):,} settings are not those of their ids. In row {self._labels[row]}, {name!r} is "
                f"{text(repr(self._page.columns[self._headings[name]][row]))}, where query {self.ids[row]} "
                f"has {text(repr(self._space.named_columns(self._asked_numbers[[row]])[name].item()))}. "
                "If they were run as written, use tell(id, value, x=...), or clear the ids to observe them"
            )

    def settings_run(self) -> Settings:
        """It raises if the sheet has any fault. A number that lost digits in a spreadsheet gets them back."""
        self._check_ids()
        cube, asked = self._space.cube, self._asked_numbers
        waits = ~self.is_filled  # the setting of such a row may still be in the making
        waits[[row for row, name in self._faults if name not in self._headings]] = False
        spans = np.where(cube.log, np.minimum(asked, cube.high - cube.low), cube.high - cube.low)
        hair = HAIR * np.where(cube.discrete, cube.step, spans)
        is_as_asked = is_a_rounding(self._given, asked) & (np.abs(self._given - asked) <= hair)
        self._given = np.where(is_as_asked, asked, self._given)
        points, numbers, are_rounded = self.checked("nothing was read", self.kept & ~waits)
        self._check_it_is_ours(points := np.where(is_as_asked, self._asked, points))
        return Settings(points, numbers, are_rounded)

    def is_complete(self) -> Mask:
        """Whether each row has all its results, or says that its run failed."""
        objectives = np.array([self.results[name] for name in self._context.outputs.objectives])
        needed = np.array(
            [column for name, column in self.results.items() if not name.startswith(STANDARD_ERROR)]
        )
        has_failed = (objectives == NO_VALUE).any(axis=0)
        is_whole = np.where(
            self.ids == NO_ID, ~np.isnan(objectives).any(axis=0), ~np.isnan(needed).any(axis=0)
        )
        return np.asarray(self.kept & (has_failed | is_whole))
