"""How people and spreadsheets spell names, choices and numbers."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from enum import Enum
from functools import lru_cache
from typing import Any

from pbnb_core.common.checks import is_blank
from pbnb_core.common.formatting import listed, suggestion, text
from pbnb_core.geometry.dimensions import Listed
from pbnb_core.interface.sheets.files import Percentage, Uncomputed

LONGEST_TEXT = 32_000  # that a cell of a workbook holds
DASHES = str.maketrans("−–—‐‑’‘", "-----''")
NUMBER = re.compile(r"([+-]?)([\d., ']*\d[.,]?)(e[+-]?\d+)? ?(%?)")
PLAIN = re.compile(r"-?[0-9]+\.([0-9]{1,2}|[0-9]{4,})")
TRUTHS = {"True": ("1", "yes", "wahr", "vrai"), "False": ("0", "no", "falsch", "faux")}
SHOWN_DIGITS = 5e-6  # of a number, which is lost where a spreadsheet saves it with six digits


@lru_cache(10_000)
def folded(words: str) -> str:
    """Without letter case, and without the spaces and marks that no reader would see."""
    if not words.isascii():
        seen = (c for c in unicodedata.normalize("NFKC", words) if unicodedata.category(c) != "Cf")
        words = "".join(seen).translate(DASHES)
    return " ".join(words.casefold().split()).lstrip("'").strip()


def spelled(choice: Any) -> str | int | float:
    """As a cell."""
    if type(choice) in (int, float, bool) and abs(choice) < 1e15:
        return choice  # type: ignore[no-any-return]
    name = choice.name if isinstance(choice, Enum) else getattr(choice, "__name__", choice)
    return text(
        re.sub(r" at 0x[0-9a-fA-F]+", "", str(name)) if not isinstance(name, str) else name, LONGEST_TEXT
    )


def _readings(digits: str) -> dict[str, str]:
    """By the decimal mark that each would mean, the numbers that some digits and marks can be."""
    found = {}
    for mark, other in (".,", ",."):
        whole, _, fraction = digits.partition(mark)
        is_grouped = re.fullmatch(rf"[1-9]\d{{0,2}}([{other} ']\d{{2,3}})*[{other} ']\d{{3}}", whole)
        if re.fullmatch(r"\d*", fraction) and (is_grouped or re.fullmatch(r"\d*", whole)):
            found[mark] = re.sub(r"\D", "", whole) + "." + fraction
    return found


def _parts(cell: str) -> tuple[dict[str, float], bool]:
    """The readings of a cell, and whether it is a percentage."""
    if PLAIN.fullmatch(cell):  # the usual case, at a tenth of the cost
        return {".": float(cell)}, False
    if (match := NUMBER.fullmatch(folded(cell))) is None:
        return {}, False
    sign, digits, exponent, percent = match.groups()
    readings = _readings(digits.strip())
    if exponent and len(set(readings.values())) > 1:  # digits before an exponent are never grouped
        readings = {mark: one for mark, one in readings.items() if mark in digits}
    numbers = {mark: float(f"{sign}{one}{exponent or ''}") for mark, one in readings.items()}
    return numbers, bool(percent)


def marks_in(cells: Iterable[Any]) -> set[str]:
    """The decimal marks that some of these cells can only have."""
    readings = (_parts(cell)[0] for cell in {cell for cell in cells if isinstance(cell, str)})
    return {mark for one in readings if len(one) == 1 for mark in one}


class Numbers:
    """Reads a column. Only in 1,234 and 1.234 is the mark in doubt, and then other cells must settle it."""

    def __init__(
        self,
        cells: list[Any],
        in_the_file: set[str],
        heading: str,
        fits: Callable[[float], bool] = lambda _: True,
    ) -> None:
        """A number may be followed by the unit that its `heading` has in brackets."""
        self._unit = folded(match[1]) if (match := re.search(r"[(\[]([^()\[\]]+)[)\]]\s*$", heading)) else ""
        cells = [folded(cell).removesuffix(self._unit).strip() for cell in cells if isinstance(cell, str)]
        self._marks, self._is_in_percent, self._fits = marks_in(cells) or in_the_file, "%" in heading, fits
        self._is_grouped = any("." in cell and "," in cell and NUMBER.fullmatch(cell) for cell in cells)

    def _settled(self, readings: dict[str, float], cell: str) -> list[float]:
        if len(numbers := list(dict.fromkeys(readings.values()))) > 1:
            numbers = [one for one in numbers if self._fits(one)] or numbers
        if (
            len(numbers) > 1
            and len(self._marks) == 1
            and ((mark := min(self._marks)) in cell or self._is_grouped)
        ):
            return [readings[mark]]
        return numbers

    def candidates(self, cell: Any) -> list[float]:
        if isinstance(cell, Percentage):
            numbers, is_percentage = [float(f"{100 * cell:.15g}")], True
        elif isinstance(cell, str):
            readings, is_percentage = _parts(folded(cell).removesuffix(self._unit))
            numbers = self._settled(readings, cell)
        else:
            return [float(cell)] if isinstance(cell, int | float) else []
        if is_percentage and not self._is_in_percent:
            numbers += [float(f"{one / 100:.15g}") for one in numbers if one]
            numbers = [one for one in numbers if self._fits(one)] or numbers
        return numbers

    def __call__(self, cell: Any) -> float:
        if is_blank(cell):
            return math.nan
        if isinstance(cell, Uncomputed):
            raise ValueError("is a formula without a value: open the workbook in a spreadsheet, and save it")
        if len(numbers := self.candidates(cell)) > 1:
            raise ValueError(
                f"could mean {' or '.join(f'{one:.15g}' for one in numbers)}: write it {self._plainly(cell)}"
            )
        if not numbers or not math.isfinite(numbers[0]):
            raise ValueError(
                "is a date, and not a number" if hasattr(cell, "isoformat") else "is not a number"
            )
        return numbers[0]

    @staticmethod
    def _plainly(cell: Any) -> str:
        if isinstance(cell, Percentage) or "%" in cell:
            return "as a plain number, or add (%) to the column's heading"
        return "without a mark for thousands, or with a fourth decimal"


def is_a_rounding(number: Any, of: Any) -> Any:
    return abs(number - of) <= SHOWN_DIGITS * abs(of)


class Choices:
    """Finds the choices that a cell may stand for: by its very text, by that loosely, or as a number."""

    def __init__(self, dimension: Listed) -> None:
        self._cells = list(map(spelled, dimension.choices))
        self._exact, self._loose, self._numbers = (
            dict[str, list[int]](),
            dict[str, list[int]](),
            list[tuple[float, int]](),
        )
        for index, (choice, cell) in enumerate(zip(dimension.choices, self._cells, strict=True)):
            for one in {str(cell), choice if isinstance(choice, str) else str(cell)}:
                self._exact.setdefault(one, []).append(index)
                self._exact.setdefault(f"'{one}", []).extend([index] * isinstance(cell, str))
            for one in {
                folded(str(cell)),
                folded(str(choice)),
                *[""] * (choice is None),
                *TRUTHS.get(repr(choice), ()),
            }:
                self._loose.setdefault(one, []).append(index)
            if len(numbers := [cell] if not isinstance(cell, str) else list(_parts(cell)[0].values())):
                self._numbers.append((numbers[0], index))

    def __call__(self, cell: Any, numbers: Numbers) -> list[int]:
        words = "" if cell is None else str(cell)
        if found := self._exact.get(words) or self._loose.get(folded(words)):
            return found
        for is_near in (lambda a, b: a == b, is_a_rounding):
            if found := [
                i for number in numbers.candidates(cell) for one, i in self._numbers if is_near(number, one)
            ]:
                return list(dict.fromkeys(found))
        if is_blank(cell):
            raise ValueError("is blank")
        raise ValueError(f"is not a choice: {suggestion(words, list(map(str, self._cells)))}")

    def in_doubt(self, indices: list[int]) -> ValueError:
        return ValueError(f"could mean {listed([repr(self._cells[i]) for i in indices], ' or ', 200)}")
