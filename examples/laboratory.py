"""Stands in for a laboratory, for docs/tutorials/laboratory.md: it fills in the sheet of a day's plate.

python examples/laboratory.py day-1.xlsx
"""

import sys

import numpy as np
import openpyxl

PEAKS = {"A": 99, "B": 70, "C": 104}


def react(temperature, minutes, catalyst, rng):
    """The yield and the impurity of one experiment, in percent."""
    made = PEAKS[catalyst] * np.exp(-(((temperature - 62) / 40) ** 2)) * minutes / (minutes + 6)
    impurity = 0.25 * np.exp((temperature - 55) / 18) * (1 + minutes / 120)
    return round(made + rng.normal(0, 1), 1), round(impurity * rng.lognormal(0, 0.04), 2)


def fill_in(path):
    book = openpyxl.load_workbook(path)
    header, *rows = book.active.rows
    for row in rows:
        cells = {heading.value: cell for heading, cell in zip(header, row, strict=True)}
        setting = (cells[name].value for name in ("temperature", "minutes", "catalyst"))
        cells["yield"].value, cells["impurity"].value = react(
            *setting, np.random.default_rng(cells["id"].value)
        )
    book.save(path)


if __name__ == "__main__":
    fill_in(sys.argv[1])
