"""Pending queries to a spreadsheet, and results back from it. See docs/sheets.md."""

import os
import zlib
from collections.abc import Callable
from dataclasses import replace as changed
from pathlib import Path
from typing import Any

from pbnb_core.common.checks import is_blank, warn
from pbnb_core.explain.records import CONSTRAINT
from pbnb_core.interface.reader import Reader
from pbnb_core.interface.sheets import files, layout
from pbnb_core.interface.sheets.sheet import Sheet
from pbnb_core.interface.sheets.spelling import spelled
from pbnb_core.interface.sheets.update import Update
from pbnb_core.machine.engine import Engine
from pbnb_core.methods.base import Context
from pbnb_core.storage.checkpoint import PathLike
from pbnb_core.storage.replacing import replace, target_of

WRITERS = {".csv": files.as_csv, ".xlsx": files.as_workbook}


def _name(path: Path, worksheet: str | None) -> str:
    """Its folder and worksheet tell it from other files of its name, and a digest keeps them private."""
    place = os.fsencode(path.resolve().parent) + (worksheet or "").encode()
    return f"{path.name}#{zlib.crc32(place):08x}"


def read(path: PathLike, worksheet: str | None, engine: Engine, reader: Reader) -> dict[str, int]:
    file, context = Path(path), engine.context
    try:
        update = Update(
            Sheet(layout.find(file, worksheet, context), context), _name(file, worksheet), context, reader
        )
    except ValueError as error:
        raise ValueError(f"cannot read the sheet {os.fspath(path)}: {error}") from None
    for message in update.warnings:
        warn(f"{file.name}: {message}")
    counts = update.counts
    if not counts["corrected"]:
        engine.settle()  # so that it makes no difference whether `done` was read before
    engine.revise(update.enter, is_news=not counts["corrected"])
    return counts


def _is_worth_keeping(path: Path, context: Context, reader: Reader) -> bool:
    """Whether the file holds more than results that were read. It raises for those that were not."""
    if not path.exists() or not path.stat().st_size:
        return False
    refusal = f"{path} is not overwritten, since it"
    try:
        sheet = Sheet(page := layout.find(path, None, context), context)
        is_blank_plan = all(is_blank(cell) for name in sheet.results for cell in page.columns[name])
    except ValueError as error:
        raise FileExistsError(f"{refusal} is no sheet of this run: {error}") from None
    try:
        update = Update(sheet, _name(path, None), context, changed(reader, say=lambda _: None))
    except ValueError as error:
        if is_blank_plan:  # of another run
            return page.has_more
        raise FileExistsError(f"{refusal} holds results that cannot be read: {error}") from None
    if update.is_half_filled:
        raise FileExistsError(f"{refusal} has rows that are half filled: complete them, and call read_sheet")
    counts = update.counts
    if any(counts[name] for name in ("told", "observed", "corrected")):
        raise FileExistsError(f"{refusal} holds results that have not been read: call read_sheet first")
    return page.has_more or update.has_remarks


def _rows(context: Context, seed_of: Callable[[int], int]) -> list[list[Any]]:
    ledger, outputs, pending = context.ledger, context.outputs, context.ledger.pending()
    constraints = [
        one for one in ledger.read().constraints(ledger.told.data) if one not in outputs.side_named
    ]
    blanks = [*outputs.columns, *(CONSTRAINT + name for name in constraints)]
    settings = context.space.named_columns(context.cube.to_numbers(ledger.coordinates(pending)))
    columns = [pending.tolist(), *([spelled(one) for one in column.tolist()] for column in settings.values())]
    columns += [list(map(seed_of, pending.tolist()))] if context.is_seeded else []
    header = [layout.ID, *layout.headings(context).values(), *[layout.SEED] * context.is_seeded, *blanks]
    if len(pending) >= files.MAX_ROWS or (len(pending) + 1) * (len(header) + 1) > files.MAX_CELLS:
        raise ValueError(
            f"a sheet may have {files.MAX_ROWS:,} rows and {files.MAX_CELLS:,} cells, "
            f"and {len(pending):,} queries are pending"
        )
    return [
        list(map(spelled, header)),
        *([*row, *[None] * len(blanks)] for row in zip(*columns, strict=True)),
    ]


def write(path: PathLike, engine: Engine, reader: Reader, seed_of: Callable[[int], int]) -> None:
    if (writer := WRITERS.get(Path(path).suffix.lower())) is None:
        raise ValueError(f"a sheet's name must end in .csv or .xlsx, not {os.fspath(path)!r}")
    target, ledger = target_of(path), engine.ledger
    content = writer(_rows(engine.context, seed_of))
    if (
        kept := replace(target, content, keep=_is_worth_keeping(Path(path), engine.context, reader))
    ) is not None:
        warn(
            f"the file that was at {os.fspath(path)} held notes or changes of yours, so it is kept as {kept}"
        )
    if not ledger.n_pending:
        warn("no query is pending, so the sheet has only its header: call ask_batch first")
