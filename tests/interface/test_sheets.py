"""Sheets, as they are written and as people fill them in and save them."""

import csv
import datetime
import io
import pickle
import zipfile

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pbnb_core import Categorical, Integer, Measurement, Optimizer, Ordinal, PBnB, Real
from pbnb_core.explain.records import measured
from pbnb_core.interface.sheets import files
from pbnb_core.interface.sheets.spelling import Numbers, marks_in

SPACE = {
    "heat": Real(40, 110),
    "load": Ordinal([0.5, 2, 5, 10]),
    "solvent": Categorical(["=THF", "DMF", "Äther", "1,4-dioxane"]),
    "rpm": Integer(500, 5000),
}
NAMED = {"direction": {"yield": "maximize"}, "limits": {"impurity": (None, 1.0)}}
HEADER = ["id", *SPACE, "yield", "impurity"]
RESULTS = [[81.5, 0.25], [7, 1.125], ["failed", None], [None, None], [66.25, 0.5], [90, 0]]
EXTRA = [None, 55.5, 5, "DMF", 1200, 70.5, 0.3]
COUNTS = {"told": 5, "observed": 1, "corrected": 0, "unchanged": 0, "pending": 1, "failed": 1, "moved": 0}
YIELD = HEADER.index("yield")


def campaign(seed=0):
    optimizer = Optimizer(SPACE, seed=seed, **NAMED)
    optimizer.ask_batch(6)
    return optimizer


def filled(optimizer=None):
    queries = (optimizer or campaign()).pending
    return [
        list(HEADER),
        *([q.id, *q.x.values(), *one] for q, one in zip(queries, RESULTS, strict=True)),
        list(EXTRA),
    ]


def save(path, rows, separator=",", encoding="utf-8", **options):
    if path.suffix == ".xlsx":
        sheet = (book := openpyxl.Workbook()).active
        for row in rows:
            sheet.append(row)
        for cell in (cell for row in sheet.rows for cell in row if cell.value == "=THF"):
            cell.data_type = "s"
        book.save(path)
    else:
        with open(path, "w", encoding=encoding, newline="") as file:
            csv.writer(file, delimiter=separator, **options).writerows(rows)
    return path


def state(optimizer):
    """By id. It does not fit a model, as a result would."""
    ledger, rows = optimizer._ledger, sorted(optimizer._ledger.told.data.tolist())
    said = measured(
        optimizer._engine.context.outputs,
        ledger.read(),
        ledger.told.data,
        ledger.value.data[ledger.told.data],
    )
    settings = optimizer._space.points(ledger.coordinates(ledger.told.data))
    table = {
        row: [*x.values(), *(None if one[at] != one[at] else float(one[at]) for one in said.values())]
        for at, (row, x) in enumerate(zip(ledger.told.data.tolist(), settings, strict=True))
    }
    return {row: table[row] for row in rows}


CLEAN = {
    6 if row[0] is None else row[0]: [None if cell == "failed" else cell for cell in row[1:]]
    for row in filled()[1:]
    if row[YIELD] is not None
}


def each_cell(change):
    return lambda rows: [
        rows[0],
        *([cell if cell is None else change(cell) for cell in row] for row in rows[1:]),
    ]


def with_commas(cell):
    return cell if isinstance(cell, str) else f"{cell:,}".translate(str.maketrans(",.", ".,"))


FORMS = {
    "plain": lambda rows: rows,
    "title and empty rows": lambda rows: [
        ["Monday, heat screen"],
        [],
        ["by", "AB"],
        rows[0],
        [],
        *rows[1:],
        [None] * 7,
    ],
    "letter case and spaces": lambda rows: [
        [f" {one.upper()} " for one in rows[0]],
        *each_cell(lambda c: f" {c} ".lower())(rows)[1:],
    ],
    "units": lambda rows: [
        ["ID", "Heat (°C)", "Load [mol%]", "Solvent", "RPM", "Yield %", "Impurity / %"],
        *rows[1:],
    ],
    "a row of units": lambda rows: [rows[0], [None, "°C", "mol%", "-", "1/min", "%", "-"], *rows[1:]],
    "sorted and reordered": lambda rows: [row[::-1] for row in [rows[0], *rows[:0:-1]]],
    "notes": lambda rows: [
        [None, *rows[0], "notes"],
        *([None, *row, 'cloudy;\n"odd", 3,5'] for row in rows[1:]),
    ],
    "decimal commas": each_cell(with_commas),
    "thousands": each_cell(lambda cell: cell if isinstance(cell, str) else f"{cell:,}"),
    "fewer digits": each_cell(lambda cell: float(f"{cell:.6g}") if isinstance(cell, float) else cell),
    "ids as floats": each_cell(lambda cell: cell if isinstance(cell, str) else f"{float(cell)}"),
    "a reason for the failure": each_cell(lambda cell: "FAILED: pump" if cell == "failed" else cell),
    "pasted together": lambda rows: [
        *rows[:3],
        rows[0],
        *rows[3:],
        ["Mean", 70, 4, None, 2000, 60, 0.4],
        ["Checked by AB"],
    ],
}


@pytest.mark.filterwarnings("ignore:.*a total or no setting")
@pytest.mark.parametrize("name", ["s.csv", "s.xlsx"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result_once(tmp_path, form, name):
    optimizer, path = campaign(), save(tmp_path / name, FORMS[form](filled()))
    assert optimizer.read_sheet(path) == COUNTS and state(optimizer) == CLEAN
    assert optimizer.read_sheet(path) == dict.fromkeys(COUNTS, 0) | {"unchanged": 6, "pending": 1}
    assert state(optimizer) == CLEAN and [query.id for query in optimizer.pending] == [3]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac_roman"])
@pytest.mark.parametrize(("separator", "ending"), [(";", "\r\n"), ("\t", "\r"), ("|", "\n")])
def test_any_separator_and_encoding(tmp_path, separator, ending, encoding):
    rows, optimizer = FORMS["decimal commas"](filled()), campaign()
    optimizer.read_sheet(save(tmp_path / "s.txt", rows, separator, encoding, lineterminator=ending))
    assert state(optimizer) == CLEAN


def changed(row, column, cell):
    rows = filled()
    rows[row][HEADER.index(column)] = cell
    return rows


@pytest.mark.parametrize("name", ["s.csv", "s.xlsx"])
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (changed(2, "yield", "1,234"), "row 3: yield = '1,234' could mean 1234 or 1.234"),
        (changed(2, "impurity", "0.8%"), "row 3: impurity = '0.8%' could mean 0.8 or 0.008"),
        (changed(2, "yield", "n/a"), "row 3: yield = 'n/a' is not a number. Write \"failed\""),
        (changed(2, "impurity", "<0.05"), "row 3: impurity = '<0.05' is not a number"),
        (changed(2, "heat", 400), "row 3: heat = 400.0 is outside"),
        (changed(2, "heat", None), "row 3: heat is blank"),
        (changed(2, "solvent", "DMFF"), "row 3: solvent = 'DMFF' is not a choice: did you mean 'DMF'"),
        (changed(2, "id", 0), "row 3: id = 0 is also in row 2"),
        (changed(2, "id", 60), "row 3: id = 60 was never handed out"),
        (changed(2, "id", "B7"), "row 3: id = 'B7' is no query's id"),
        (changed(0, "yield", "yeild"), "row 1 has no column 'yield': if 'yeild' is that"),
        (changed(0, "rpm", "yield"), "row 1 has two columns named 'yield'"),
        (filled(campaign(seed=1)), "belong to another run.* In row 2, 'heat' is"),
        ([*filled(), HEADER[::-1]], "row 9 is a second header"),
        ([*filled()[:3], [None] * 5 + [50, 0.1], *filled()[3:]], "row 4: heat is blank"),
        ([], "it is empty"),
    ],
)
def test_a_fault_is_named_and_nothing_changes(tmp_path, rows, message, name):
    optimizer = campaign()
    before = pickle.dumps(optimizer)
    with pytest.raises(ValueError, match=message):
        optimizer.read_sheet(save(tmp_path / name, rows))
    assert pickle.dumps(optimizer) == before


def test_faults_that_only_text_can_have(tmp_path):
    lines = save(path := tmp_path / "s.csv", filled()).read_text(encoding="utf-8").splitlines()
    for line, message in [
        (lines[1].replace("81.5", "81,5"), "row 2 has more cells"),
        (lines[1] + ',"odd', "row 2 has a quotation mark"),
    ]:
        path.write_text("\n".join([lines[0], line, *lines[2:]]), encoding="utf-8")
        with pytest.raises(ValueError, match=message):
            campaign().read_sheet(path)


@pytest.mark.parametrize(
    ("value", "form", "message"),
    [
        (0.008, "0.0%", "could mean 0.8 or 0.008"),
        ("=1/2", "General", "formula without a value"),
        (datetime.date(2026, 5, 1), "d-mmm", "is a date"),
    ],
)
def test_faults_that_only_a_workbook_can_have(tmp_path, value, form, message):
    book = openpyxl.load_workbook(path := save(tmp_path / "s.xlsx", filled()))
    book.active["G2"], book.active["G2"].number_format = value, form
    book.save(path)
    with pytest.raises(ValueError, match=f"row 2: impurity = .* {message}"):
        campaign().read_sheet(path)


def test_two_worksheets_with_the_columns_need_a_name(tmp_path):
    book = openpyxl.load_workbook(path := save(tmp_path / "s.xlsx", filled()))
    book.copy_worksheet(book.active).title = "Old"
    book.create_sheet("Notes", 0)["A1"] = "yield"
    book.save(path)
    with pytest.raises(ValueError, match="'Sheet' and 'Old' each have"):
        campaign().read_sheet(path)
    assert campaign().read_sheet(path, worksheet="Old") == COUNTS


def test_what_is_too_large_or_no_sheet_is_refused(tmp_path, monkeypatch):
    with zipfile.ZipFile(
        bomb := save(tmp_path / "bomb.xlsx", filled()), "a", zipfile.ZIP_DEFLATED
    ) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", bytes(files.MAX_BYTES))
    (cut := tmp_path / "cut.xlsx").write_bytes(bomb.read_bytes()[:999])
    (old := tmp_path / "old.xls").write_bytes(b"\xd0\xcf\x11\xe0")
    monkeypatch.setattr(files, "MAX_ROWS", 7)
    long = [save(tmp_path / name, filled()) for name in ("long.csv", "long.xlsx")]
    for path, message in zip(
        [bomb, cut, old, tmp_path, *long],
        ["unpacks to", "damaged", ".xls", "folder", "limit of 7", "limit of 7"],
        strict=True,
    ):
        with pytest.raises(ValueError, match=message):
            campaign().read_sheet(path)


@pytest.mark.filterwarnings("ignore:.*correct")
@pytest.mark.parametrize("name", ["s.csv", "s.xlsx"])
def test_edits_are_corrections_and_never_undo_a_later_one(tmp_path, name):
    optimizer, rows, path = campaign(), filled(), tmp_path / name
    optimizer.read_sheet(old := save(tmp_path / f"old-{name}", rows))
    optimizer.correct(0, {"yield": 18.5})
    optimizer.correct(6, {"yield": 7.05})
    with pytest.warns(UserWarning, match="row 8 had been read from 'old-s"):
        assert optimizer.read_sheet(save(path, rows))["unchanged"] == 6

    rows[1][-1], rows[2][YIELD], rows[3][YIELD:], rows[5][1], rows[7][-1] = 0.35, 70, [50, 0.1], 101.3, 0.03
    optimizer = pickle.loads(pickle.dumps(optimizer))
    counts = optimizer.read_sheet(save(path, rows))
    expected = CLEAN | {row: rows[row + 1][1:] for row in (1, 2, 4)}
    expected |= {0: [*CLEAN[0][:4], 18.5, 0.35], 6: [*CLEAN[6][:4], 7.05, 0.03]}
    assert (counts["corrected"], counts["moved"]) == (5, 1) and state(optimizer) == expected
    for one in (old, path, old):
        assert optimizer.read_sheet(one)["corrected"] == 0 and state(optimizer) == expected

    rows[2][YIELD] = 7  # as it was at first
    assert optimizer.read_sheet(save(path, rows))["corrected"] == 1 and state(optimizer)[1] == CLEAN[1]


def test_changed_settings_are_what_was_run_even_in_a_whole_column(tmp_path):
    optimizer, rows = campaign(), filled()
    for row in rows[1:]:
        row[1], row[4] = round(row[1]), 1000
    assert optimizer.read_sheet(save(tmp_path / "s.csv", rows))["moved"] == 5
    assert state(optimizer)[0] == rows[1][1:]


@pytest.mark.filterwarnings("ignore:.*(seemed to correct|counted as new runs)")
def test_an_old_table_may_grow_be_edited_and_have_repeats(tmp_path):
    optimizer, path = Optimizer(SPACE, **NAMED), tmp_path / "2025.csv"
    rows = [HEADER[1:], *([50 + i, 2, "DMF", 900, 60 + i, None] for i in (0, 0, 1, 2, 3))]
    assert optimizer.read_sheet(save(path, rows))["observed"] == 5
    for row in rows[1:]:
        row[-1] = 0.5
    assert optimizer.read_sheet(save(path, rows))["corrected"] == 5
    rows[3][4], rows[4][0] = 16.1, 25 + 50
    counts = optimizer.read_sheet(save(path, [rows[0], rows[1], *rows[:0:-1]]))
    assert (counts["observed"], counts["corrected"], counts["unchanged"]) == (1, 2, 3)
    assert list(state(optimizer).values()) == [*rows[1:], rows[1]]
    again = [rows[0], *([*row[:4], 5, None] for row in rows[1:])]
    with pytest.raises(ValueError, match="If they are new runs, save the file under another name"):
        optimizer.read_sheet(save(path, again))
    assert optimizer.read_sheet(save(tmp_path / "2026.csv", again))["observed"] == 5


@pytest.mark.filterwarnings("ignore:.*not added again")
def test_a_control_in_each_days_sheet_counts_once_wherever_the_sheets_are_filed(tmp_path):
    optimizer, days = Optimizer(SPACE, seed=0, **NAMED), []
    for _ in range(3):
        optimizer.ask_batch(6 - len(optimizer.pending))
        days.append([row for row in filled(optimizer) if row[YIELD] is not None])
        assert optimizer.read_sheet(save(tmp_path / "today.csv", days[-1]))["observed"] == 1
    for day in (0, 1, 2, 0):
        (folder := tmp_path / str(day)).mkdir(exist_ok=True)
        assert optimizer.read_sheet(save(folder / "today.csv", days[day]))["unchanged"] == 6


def test_a_file_of_the_same_name_elsewhere_is_another_file(tmp_path):
    (backup := tmp_path / "backup").mkdir()
    optimizer, control = campaign(), [HEADER[1:], EXTRA[1:]]
    for rows in (filled(), changed(1, "yield", 18.5)):
        optimizer.read_sheet(save(tmp_path / "s.csv", rows))
    with pytest.warns(UserWarning, match="row 2 had a value that has been corrected since|not added again"):
        assert optimizer.read_sheet(save(backup / "s.csv", filled()))["corrected"] == 0
    optimizer = campaign()
    optimizer.read_sheet(save(tmp_path / "control.csv", control))
    control[1][-2] += 1
    with pytest.raises(ValueError, match="If they are new runs"):
        optimizer.read_sheet(save(tmp_path / "control.csv", control))
    with pytest.warns(UserWarning, match="counted as new runs"):
        assert optimizer.read_sheet(save(backup / "control.csv", control))["observed"] == 1


def test_a_copy_may_correct_a_row_without_an_id_but_not_replace_every_result(tmp_path):
    optimizer = campaign()
    optimizer.read_sheet(save(tmp_path / "s.csv", filled()))
    with pytest.warns(UserWarning, match="row 8 had no id, and seemed to correct"):
        assert optimizer.read_sheet(save(tmp_path / "v2.csv", changed(7, "yield", 7.05)))["corrected"] == 1
    other = [HEADER, *([*row[:YIELD], 12.5, 0.75] for row in filled()[1:7])]
    with pytest.raises(ValueError, match="another run with the same seed"):
        optimizer.read_sheet(save(tmp_path / "other.csv", other))


def test_a_table_that_came_with_the_records_of_an_earlier_run_is_not_added_again(tmp_path):
    first, wider = Optimizer(SPACE, **NAMED), Optimizer(SPACE | {"heat": Real(0, 200)}, **NAMED)
    first.read_sheet(
        path := save(tmp_path / "s.csv", [row[1:] for row in filled() if row[YIELD] is not None])
    )
    wider.observe_batch(first.result().evaluation_records())
    with pytest.warns(UserWarning, match="had been observed before"):
        assert wider.read_sheet(path)["unchanged"] == 6


def test_a_half_filled_row_waits_for_the_rest(tmp_path):
    optimizer, path = campaign(), tmp_path / "s.csv"
    with pytest.warns(UserWarning, match="row 2 had only some of the results"):
        assert optimizer.read_sheet(save(path, changed(1, "impurity", None)))["pending"] == 2
    with pytest.raises(FileExistsError, match="half filled"):
        optimizer.write_sheet(path)
    with pytest.warns(UserWarning, match="lacks the constraint"):
        optimizer.read_sheet(save(path, changed(1, "impurity", "n/a")))
    assert state(optimizer)[0][-2:] == [81.5, None]


@pytest.mark.parametrize("name", ["s.csv", "s.xlsx"])
def test_writing_loses_nothing(tmp_path, name):
    optimizer, path = campaign(), tmp_path / name
    campaign(seed=1).write_sheet(path)
    optimizer.write_sheet(path)  # over a blank plan
    for rows in (filled(campaign(seed=1)), [["a shopping list"]], changed(1, "yield", "ask AB"), filled()):
        content = save(path, rows).read_bytes()
        with pytest.raises(FileExistsError, match="not overwritten"):
            optimizer.write_sheet(path)
        assert path.read_bytes() == content
    optimizer.read_sheet(path)
    optimizer.write_sheet(path)
    assert list(tmp_path.iterdir()) == [path] and optimizer.read_sheet(path)["pending"] == 1
    content = save(path, FORMS["notes"](filled())).read_bytes()
    with pytest.warns(UserWarning, match="held notes"):
        optimizer.write_sheet(path)
    assert path.with_stem("s.kept-1").read_bytes() == content


def cells_of(path):
    if path.suffix == ".csv":
        return list(csv.reader(io.StringIO(path.read_bytes().decode("utf-8-sig"), newline="")))
    rows = list(openpyxl.load_workbook(path).active.rows)
    assert all(cell.data_type != "f" for row in rows for cell in row)
    return [[cell.value for cell in row] for row in rows]


def test_text_is_written_so_that_a_spreadsheet_leaves_it_alone(tmp_path):
    choices = ["=THF", "+x", "-ve", "@home", "007", "1-2", "MAR1", "true", "Äther"]
    optimizer = Optimizer({"=kind": Categorical(choices), "shift": Real(-2, -1)}, PBnB(), noisy=False, seed=0)
    optimizer.ask_batch(80)
    for name in ("s.csv", "s.xlsx"):
        optimizer.write_sheet(tmp_path / name)
    text, book = cells_of(tmp_path / "s.csv"), cells_of(tmp_path / "s.xlsx")
    assert book[0] == ["id", "=kind", "shift", "value"] and {row[1] for row in book[1:]} == set(choices)
    assert text[0][1] == "'=kind" and {row[1] for row in text[1:]} == {f"'{one}" for one in choices[:-1]} | {
        "Äther"
    }
    assert all(float(row[2]) < 0 for row in text[1:]) and (tmp_path / "s.csv").read_bytes().startswith(
        b"\xef\xbb\xbf"
    )


CHOICES = st.one_of(
    st.text(max_size=6),
    st.text("=+-@'1,.e aA", max_size=4),
    st.integers(-9, 9),
    st.floats(-9, 9),
    st.sampled_from([None, True, max, (1, 2)]),
)


@given(
    choices=st.lists(CHOICES, min_size=1, max_size=5, unique_by=lambda one: (type(one), one)),
    name=st.sampled_from(["id", "value", "-x", "T (K)", "a,b"]),
    suffix=st.sampled_from([".csv", ".xlsx"]),
)
def test_any_choice_and_name_reads_back_as_itself(tmp_path_factory, choices, name, suffix):
    optimizer = Optimizer({name: Categorical(choices), "rate": Real(1e-9, 1, log=True)}, PBnB(), seed=0)
    optimizer.ask_batch(40)
    asked = {query.id: [*query.x.values(), 1.5] for query in optimizer.pending}
    optimizer.write_sheet(path := tmp_path_factory.mktemp("sheet") / f"s{suffix}")
    if suffix == ".csv":
        save(path, [row if not at else [*row[:3], 1.5] for at, row in enumerate(cells_of(path))])
    else:
        book = openpyxl.load_workbook(path)
        for (cell,) in book.active["D2:D41"]:
            cell.value = 1.5
        book.save(path)
    assert optimizer.read_sheet(path)["moved"] == 0 and repr(state(optimizer)) == repr(asked)


@given(
    st.lists(st.decimals(-(10**7), 10**7, places=4).map(float), min_size=1, max_size=6),
    st.sampled_from([",.", ".,", " ,", "'.", "_.", "_,"]),
)
def test_a_number_is_read_rightly_or_refused(numbers, marks):
    cells = [f"{number:,}".translate(str.maketrans(",.", marks)).replace("_", "") for number in numbers]
    read = Numbers(cells, marks_in(cells), "yield")
    for cell, number in zip(cells, numbers, strict=True):
        assert number in (found := read.candidates(cell)) and (len(found) == 1 or len(cell.lstrip("-")) <= 7)


def test_a_run_without_names_has_its_seeds_and_constraints_in_the_sheet(tmp_path):
    optimizer = Optimizer([(0, 1)], direction=["minimize", "maximize"], noisy="seeded", seed=0)
    optimizer.tell(optimizer.ask(), Measurement([1, 2], constraints={"late": -1}))
    query = optimizer.ask()
    optimizer.write_sheet(path := tmp_path / "s.csv")
    header, row = cells_of(path)
    assert (
        header == ["id", "x0", "seed", "value_0", "value_1", "constraint_late"] and int(row[2]) == query.seed
    )
    optimizer.read_sheet(save(path, [header, [*row[:3], 3, 4, -0.5], [None, 0.5, 77, 5, 6, 2]]))
    records = optimizer.result().evaluation_records()[1:]
    assert [[one[key] for key in header[2:]] for one in records] == [[query.seed, 3, 4, -0.5], [77, 5, 6, 2]]
