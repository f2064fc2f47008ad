"""The committed workbook and function reference are what the code and the built-in models give today."""

import datetime
import functools
import re
import zipfile

import openpyxl
import pytest
from openpyxl.utils.datetime import from_excel

from barrierdesk.packaged import packaged_folder
from barrierdesk_addin import udfs
from barrierdesk_addin.commands import WORKBOOK_NAME
from barrierdesk_addin.functions import functions
from barrierdesk_workbook.build import _new_user, write_workbook
from barrierdesk_workbook.manual import reference_page
from barrierdesk_workbook.sheets import TraderBook, tabs

BUILT = packaged_folder("workbook") / WORKBOOK_NAME
PRICER = f"xl/worksheets/sheet{tabs().index('Pricer') + 1}.xml"
STALE = "is stale. Run: python -m barrierdesk_workbook"
NUMBER = re.compile(r"(<v>|<c:v>)-?\d[\d.]*(?:[eE][-+]?\d+)?<")


@functools.cache
def saved_values(path):
    return openpyxl.load_workbook(path, data_only=True)


def differences(built, fresh):
    """Everything must be the same, except that results may differ by float32's rounding on another machine."""
    with zipfile.ZipFile(built) as old, zipfile.ZipFile(fresh) as new:
        parts = set(old.namelist()) ^ set(new.namelist())
        for name in set(old.namelist()) & set(new.namelist()):
            if NUMBER.sub("", old.read(name).decode()) != NUMBER.sub("", new.read(name).decode()):
                parts.add(name)
    if parts:
        return sorted(parts)
    old, new = saved_values(built), openpyxl.load_workbook(fresh, data_only=True)
    cells = (cell for sheet in old for row in sheet.iter_rows() for cell in row)
    moved = [cell for cell in cells if not looks_the_same(cell, new[cell.parent.title][cell.coordinate].value)]
    return [f"{cell.parent.title}!{cell.coordinate}" for cell in moved]


def looks_the_same(cell, value):
    if isinstance(cell.value, datetime.datetime) and isinstance(value, int):  # Calc drops the formats of spilled cells
        value = from_excel(value)
    if cell.value == value or not isinstance(cell.value, int | float):
        return cell.value == value
    places = re.search(r"\.([0#]+)", cell.number_format)
    last_digit = 10.0 ** -(len(places[1]) if places else 0) / (100 if "%" in cell.number_format else 1)
    return value == pytest.approx(cell.value, rel=1e-3, abs=1e-9 if cell.number_format == "General" else 3 * last_digit)


def test_the_built_workbook_is_up_to_date_and_free_of_errors(tmp_path):
    assert write_workbook(tmp_path / "fresh.xlsx") == []
    assert differences(BUILT, tmp_path / "fresh.xlsx") == [], f"{BUILT} {STALE}"


@pytest.mark.parametrize(
    ("pattern", "change", "expected"),
    [
        (r"(?<=\)/)365", lambda old: "360", [PRICER]),
        (r"(?<=Calendar\)</f><v>)[\d.]+", lambda old: repr(float(old[0]) * 1.01), ["Pricer!E5"]),
        (r"(?<=Calendar\)</f><v>)[\d.]+", lambda old: repr(float(old[0]) * 1.00001), []),
    ],
)
def test_staleness_means_a_changed_formula_or_result_but_not_rounding(tmp_path, pattern, change, expected):
    with zipfile.ZipFile(BUILT) as source, zipfile.ZipFile(tmp_path / "edited.xlsx", "w") as target:
        for name in source.namelist():
            part = source.read(name).decode()
            target.writestr(name, re.sub(pattern, change, part, count=1) if name == PRICER else part)
    assert differences(BUILT, tmp_path / "edited.xlsx") == expected


def test_the_first_sheet_links_to_every_other_in_the_order_of_the_tabs():
    book = openpyxl.load_workbook(BUILT)
    links = [cell.hyperlink.location.partition("!")[0] for cell in book.worksheets[0]["A"] if cell.hyperlink]
    assert links == book.sheetnames[1:]


def test_an_error_shows_only_beside_a_number_to_which_it_applies():
    book = saved_values(BUILT)
    pricer = book["Pricer"]
    assert pricer["E17"].value == "reference"
    assert 0 < pricer["E18"].value < pricer["E5"].value / 100
    remarks = [cell.value for row in pricer["D19:F28"] for cell in row if cell.value]
    assert remarks == ["Priced by the reference, with no network."]
    errors = {row[0]: row[33] for row in book["Book"].iter_rows(min_row=7, values_only=True)}
    assert errors["trade"] == "standard_error"
    assert errors["M01"] > 0  # on a grid
    assert not errors["T11"]  # by a formula


def test_the_books_rows_find_any_of_the_markets_by_underlying():
    book = saved_values(BUILT)
    header = [cell.value for cell in book["Book"]["A7:Z7"][0]]
    assert not any(cell.value for (cell,) in book["Book"]["Z8:Z62"])  # no row holds a handle
    with _new_user():
        names = TraderBook(BUILT).sheet("Markets").names
        trades = [{"asset": name, "kind": "spot", "quantity": 1.0} for name in ("BETA", "INDEX", "ALPHA")]
        table = [header, *([trade.get(name) for name in header] for trade in trades)]
        prices = udfs.BARRIER_BOOK(table, "price", None, names["Market_Handles"].value)
    assert prices[1:] == [[book[sheet]["B6"].value] for sheet in ("Market3", "Market", "Market2")]


def test_the_function_reference_is_up_to_date():
    page = BUILT.parents[1] / "docs" / "functions.md"
    assert page.read_text(encoding="utf-8") == reference_page(), f"{page} {STALE}"


def test_the_workbook_shows_every_family_and_has_nothing_volatile():
    with zipfile.ZipFile(BUILT) as package:
        sheets = "".join(package.read(name).decode() for name in package.namelist() if "worksheets/sheet" in name)
    called = set(re.findall(r"([A-Z_]+)\(", " ".join(re.findall(r"<f[ >].*?</f>", sheets))))
    assert {function.name for function in functions()} - called <= {"BARRIER_EXPLAIN", "BARRIER_PNL"}
    assert not called & {"TODAY", "NOW", "RAND", "OFFSET", "INDIRECT", "CELL", "INFO"}
