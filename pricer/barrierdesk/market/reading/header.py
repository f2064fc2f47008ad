"""Finds a table's header, which may take several rows, and gives each column its label."""

from __future__ import annotations

import datetime
import functools
import itertools
import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from barrierdesk import dates
from barrierdesk.market.reading.labels import KEY_ROLES, WORDS, Label, Level, conventions_in, read_label
from barrierdesk.market.reading.levels import units_that_fit
from barrierdesk.market.reading.published import TREASURY, TREASURY_TENOR, read_code
from barrierdesk.market.reading.sheet import HEADER_ROWS, LONGEST_EXPIRY, Sheet
from barrierdesk.tables import compact, is_blank
from barrierdesk.tables.table import column_letters

HARMLESS = Label("harmless")
SPOTS_DIFFER = 0.01
_WIDER = 2.0  # expiries span at least this many times the ratio that levels do, or it is not clear which is which
_SAMPLE = 200  # rows, whose cells may settle a role that the header leaves open
_SDMX = ("key", "datatypefm", "timeperiod", "obsvalue")  # the ECB's other columns only describe the series
_NAMING_ROWS = ("expiry", "date", "delivery", "level", "name")  # a row that has such a header is no record
_UNHEADED = {2: ("expiry", None), 3: ("expiry", "level", None)}
_ERROR = re.compile(r"#[A-Z/0]{3,}[!?]?.*")  # as a spreadsheet writes one
_TWO_NUMBERS = re.compile(r"[-+.,\d%]+ ?/ ?[-+.,\d%]+")
_BEST_AXES = ("strike", "moneyness", "forward-moneyness", "log-moneyness", None, "delta")
_Cells = list[tuple[int, int]]


@dataclass
class Column:
    index: int
    header: str
    label: Label | None  # None if it is not understood
    cells: _Cells  # the first that are filled

    @property
    def role(self) -> str | None:
        return self.label.role if self.label else "unknown"


def label_of(sheet: Sheet, row: int, column: int, numbers: str = "level", unit: str | None = None) -> Label | None:
    """`numbers` says whether a number is a level or an expiry, and `unit` what an expiry counts."""
    text = sheet.text(row, column)
    if (number := sheet.number(row, column)) and numbers == "level":
        return Label(level=Level(number.value, "percent" if number.has_unit else "number"))
    if numbers == "level" and (delta := re.fullmatch(r"(\d\d?) ?[dD]", text)):
        return Label(level=Level(int(delta[1]) / 100, "delta"))
    if number or sheet.is_dated(row, column):
        return None if (when := sheet.when(row, column, unit)) is None else Label(when=when)
    return Label() if is_blank(text) else _words(text)


@functools.lru_cache(maxsize=4096)
def _words(text: str) -> Label | None:
    return read_code(text) or read_label(text)


class Header:
    """`columns` are those that hold anything, `body` the rows under the header, and `title` what is said of all."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        filled = [row for row in range(min(HEADER_ROWS, len(sheet.rows))) if sheet.filled(row)]
        self.top, is_headed = self._find_top(filled)
        first = last = self.top
        while is_headed and first - 1 in filled and len(sheet.filled(first - 1)) > 1 and self._is_heading(first - 1):
            first -= 1
        while is_headed and last + 1 in filled and self._is_heading(last + 1):
            last += 1
        self.rows = range(first, last + is_headed)
        self.body = range(last + is_headed, len(sheet.rows))
        self.title = self._title([row for row in filled if row < first])
        self.is_chosen = False  # whether the user gave any column's meaning
        self.has_payment_dates = False  # whether its only times are dates that nothing calls expiries
        self.has_symbols = False  # whether an exchange's codes name its options
        self.columns = self._columns()
        if not is_headed:
            self._label_by_place()
        self.is_grid = self._label_axes()
        self._choose()
        self._settle_by_cells()
        self._settle_keys()
        self._settle_sides()

    def having(self, *roles: str | None) -> list[Column]:
        return [column for column in self.columns if column.role in roles]

    def _is_value(self, row: int, column: int) -> bool:
        return self.sheet.number(row, column) is not None or self.sheet.is_dated(row, column)

    def _is_heading(self, row: int) -> bool:
        """Whether a row beside the header is a part of it, such as Bid and Ask, or Calls and Puts."""
        sheet, filled = self.sheet, self.sheet.filled(row)
        if row > self.top and filled[0] <= sheet.filled(self.top)[0] and sheet.is_dated(row, filled[0]):
            return False
        return all(not sheet.number(row, column) and label_of(sheet, row, column) for column in filled)

    def _find_top(self, rows: list[int]) -> tuple[int, bool]:
        """The header's main row, or else the first record, and which of those it is."""
        sheet = self.sheet
        widest = max((len(sheet.filled(row)) for row in rows), default=0)
        wide = [row for row in rows if len(sheet.filled(row)) >= min(max(widest / 2, 2), 4)]
        scores = {}
        for row in wide:
            labels = [_words(sheet.text(row, column)) for column in sheet.filled(row)]
            if not any(label and label.role in _NAMING_ROWS for label in labels):
                continue
            values = sum(self._is_value(row, column) for column in sheet.filled(row))
            is_title = len(labels) == 2 and values == 1 and widest > 2  # such as "Date, 2027-01-05"
            if not is_title:
                scores[row] = sum(map(bool, labels)) + (values if values > 1 else values / 2)
        if scores:
            return max(scores, key=scores.__getitem__), True
        starts = {row: sheet.filled(row)[0] for row in rows}
        blank_corners = [
            a for a, b in itertools.pairwise(rows) if starts[a] > starts[b] and len(sheet.filled(a)) == widest - 1
        ]
        full = [row for row in wide if len(sheet.filled(row)) > max(widest / 2, 2 * (widest > 2))]
        top = min(full[:1] + blank_corners[:1] or rows or [0])
        across, below = sheet.filled(top), [row for row in rows if row > top]
        if not below or not across:
            return top, False
        is_record = self._is_value(top, across[0]) or _ERROR.fullmatch(sheet.text(top, across[0]))
        has_corner = across[0] > min(starts[row] for row in below[:3]) or not is_record
        in_corner = sheet.number(top, across[0]) in ((0.0, False), (sheet.setting.spot, False))
        are_times = all(sheet.is_dated(top, column) for column in across)
        is_across = len(below) == 1 and len(across) > 2 and all(self._is_value(top, column) for column in across)
        is_coded = any(read_code(sheet.text(top, c)) for c in across) and sheet.number(top, across[-1])
        by_shape = in_corner and len(across) > 2 if sheet.key == "vols" else is_across
        return top, (has_corner or are_times or by_shape) and not is_coded

    def _title(self, rows: list[int]) -> Label:
        """A title that is not all understood can still say how rates are quoted."""
        title = Label()
        for row in rows:
            text = " ".join(self.sheet.text(row, column) for column in self.sheet.filled(row))
            meaning, label = WORDS.read(text), read_label(text)
            if label is None or label.level or label.when or label.role in ("harmless", "spot"):
                unit = "%" if meaning.unit == "%" and not re.search(r"\d ?%", text) else None
                label = Label(unit=unit, **conventions_in(text))
            first, *rest = self.sheet.filled(row)
            if rest and WORDS.read(self.sheet.text(row, first)).role == "spot":
                number = self.sheet.number(row, rest[0])
                if not number or abs(number.value / self.sheet.setting.spot - 1) > SPOTS_DIFFER:
                    self.sheet.warn(f"the table's spot is {self.sheet.shown(row, rest[0])}, and not the market's.")
            if expiry := re.fullmatch(r"(?:expir\w+|maturity)(?: date)?\W+(.+)", text, re.IGNORECASE):
                label = Label(when=_only_date(expiry[1]))
            title = _as_default(label).over(title)
        if self.sheet.path and (named := re.match(r"option-chain-.*?(\d\d?-\w{3}-\d{4})", self.sheet.path.stem)):
            title = title.over(Label(when=_only_date(named[1])))  # as NSE saves a chain
        return title

    def _columns(self) -> list[Column]:
        """A label in an upper row also serves the blank cells to its right, as a merged cell does."""
        sheet = self.sheet
        columns: list[Column] = []
        spread: dict[int, int] = {}  # by row, the column of the label that reaches this far
        is_sdmx = {"key", "obsvalue"} <= {compact(sheet.text(self.top, column)) for column in range(sheet.width)}
        for index in range(sheet.width):
            own = [row for row in self.rows if not is_blank(sheet.rows[row][index])]
            spread |= dict.fromkeys(own, index)
            stack = [(row, spread[row]) for row in self.rows if row in spread and own and row <= own[-1]]
            labels = [label_of(sheet, *cell, "expiry" if sheet.is_dated(*cell) else "level") for cell in stack]
            if labels and labels[-1] and labels[-1].role in (KEY_ROLES | {"harmless"}) and stack[-1][0] == self.top:
                stack, labels = stack[-1:], labels[-1:]
            text = " ".join(sheet.text(*cell) for cell in stack)
            label = _words(text) if len(stack) > 1 and not any(sheet.number(*cell) for cell in stack) else None
            if label is None and all(labels):
                label = functools.reduce(Label.over, filter(None, labels[::-1]), Label())
            if (twin := next((c for c in columns if text == f"{c.header}.1"), None)) is not None:  # as pandas renames
                text, label = twin.header, twin.label
            if sheet.key != "vols" and compact(text).endswith("spread") and "bid" not in text.lower():
                label = None  # it may be one to add to the rates
            if is_sdmx and compact(text) not in _SDMX:
                label = HARMLESS
            rows = (row for row in self.body if not is_blank(sheet.rows[row][index]))
            if cells := [(row, index) for row, _ in zip(rows, range(_SAMPLE), strict=False)]:
                columns.append(Column(index, text, label, cells))
        return columns

    def _label_by_place(self) -> None:
        is_coded = any(read_code(self.sheet.text(*column.cells[0])) for column in self.columns)
        roles = _UNHEADED.get(len(self.columns), ()) if self.sheet.key == "vols" else _UNHEADED[2]
        if is_coded:
            roles = ("date", "label", None)[-len(self.columns) :]
        for place, column in enumerate(self.columns):
            column.label = Label(roles[place]) if len(roles) == len(self.columns) else None

    def _label_axes(self) -> bool:
        """In a grid, the numbers along the top are expiries and those down the side levels, or the other way round."""
        sheet = self.sheet
        across = [c for c in self.columns if self.rows and self._is_value(self.top, c.index) and c.header]
        across = [c for c in across if not (c.label and c.label.role in ("rr", "bf"))]
        others = [column for column in self.columns if column not in across and column.role != "harmless"]
        if not across:
            return False
        if not others and sheet.key == "vols" and sheet.number(self.top, across[0].index):
            others = [across.pop(0)]  # an array has a number in its corner
            others[0].header = ""
        side = next(iter([c for c in others if c.role in ("expiry", "level")] + others), None)
        parts = re.split(r"[\\/|]| vs?\.? | by ", side.header) if side and not _words(side.header) else []
        corner = [_words(part.strip()) for part in parts or [side.header if side else ""]]
        if sheet.key == "vols" and any(label and label.role in ("spot", "forward") for label in corner):
            corner = [None]  # such as S/K, which is moneyness upside down
        for label in corner:
            is_vague = label is None and compact(side.header if side else "") != compact(sheet.setting.name)
            self.title = self.title.over(_as_default(label or Label(axis="unknown" if is_vague else None)))
        unit = next((label.unit for label in corner if label and label.role == "expiry"), None)
        top = [(self.top, column.index) for column in across]
        if (
            side
            and all(dates.parse_tenor(sheet.text(*cell)) for cell in side.cells[:3])
            and all(sheet.is_dated(*cell) and sheet.date(*cell) for cell in top)
        ):
            side.label = Label("expiry")  # a history, with a column for each date
            for column, cell in zip(across, top, strict=True):
                column.label = (
                    Label() if sheet.date(*cell) == (sheet.setting.as_of or sheet.date(*top[0])) else HARMLESS
                )
            if all(column.label == HARMLESS for column in across) or (len(across) > 1 and not sheet.setting.as_of):
                raise sheet.error("there is a column for each date, and none is of as_of. Set it to one of them.")
            return False
        is_history = side is not None and side.role == "date" and all(sheet.is_dated(*cell) for cell in top)
        way = sheet.setting.expiries_in if sheet.key == "vols" and side and not is_history else "columns"
        way = way or self._expiries_in(side.cells if side else [], top, corner[0], unit)
        for column in across:
            own = label_of(sheet, self.top, column.index, "level" if way == "rows" else "expiry", unit)
            rest = (column.label or Label())._replace(level=None, when=None)
            column.label = own and own.over(_as_default(rest) if rest.role in KEY_ROLES else rest)
        if side and side.role not in ("date", "name", "label", "currency"):
            kept = side.label.side if side.label else None
            role = "expiry" if way == "rows" else "level" if sheet.key == "vols" else "label"
            side.label = Label(role, unit if way == "rows" else None, side=kept)
            if way == "columns" and all(sheet.is_dated(*cell) and sheet.date(*cell) for cell in side.cells):
                side.label = Label("date")
        if sheet.key != "vols" and self.having("date") and all(TREASURY_TENOR.fullmatch(c.header) for c in across):
            numbers = [number.value for c in across for cell in c.cells if (number := sheet.number(*cell))]
            is_as_published = all(number == round(number, 2) for number in numbers)  # and not divided by 100
            self.title = self.title.over(TREASURY if is_as_published else TREASURY._replace(unit=None))
        return True

    def _expiries_in(self, down: _Cells, across: _Cells, corner: Label | None, unit: str | None) -> str:
        sheet = self.sheet
        down, across = ([cell for cell in cells if any(label_of(sheet, *cell) or ())] for cells in (down, across))
        numbers = [[sheet.number(*cell) for cell in cells] for cells in (down, across)]
        bare = [np.array([number.value for number in each if number and not number.has_unit]) for each in numbers]
        dated = [sum(sheet.is_dated(*cell) for cell in cells) for cells in (down, across)]
        times, levels = [], []
        for cells, values, count in zip((down, across), bare, dated, strict=True):
            are_serials = sheet.setting.as_of is not None and np.all(values >= dates.SERIALS[0])
            are_years = np.all((values >= 0) & (values <= LONGEST_EXPIRY))
            times.append(len(values) + count == len(cells) and bool(unit or are_serials or are_years))
            could_fit = not len(values) or values.min() < 0 or self.title.axis == "delta"
            is_timed = any(label.when for cell in cells if (label := label_of(sheet, *cell)))
            levels.append(not is_timed and bool(could_fit or units_that_fit(values, sheet.setting.spot)))
        spans = [np.ptp(np.log(values[values > 0])) if np.any(values > 0) else 0.0 for values in bare]
        by_rows, by_columns = times[0] and levels[1], times[1] and levels[0]
        is_wider = by_rows and not dated[0] and abs(spans[0] - spans[1]) > np.log(_WIDER)
        named = corner.role if corner else None  # it names the labels under it first, as in "expiry \ strike"
        for settles, in_rows in (
            (by_rows != by_columns, by_rows),
            (bool(dated[0]) != bool(dated[1]), dated[0]),
            (named == "expiry" and times[0], True),
            (is_wider and self.title.axis != "delta", spans[0] > spans[1]),
            (named in ("expiry", "level"), named == "expiry"),
            (not by_rows, spans[0] >= spans[1]),  # whatever is wrong is best told of the likelier reading
        ):
            if settles:
                return "rows" if in_rows else "columns"
        raise sheet.error('either side of the grid could be the expiries. Add expiries_in = "rows" or "columns".')

    def _choose(self) -> None:
        """The market's `columns` key names a column by its header or letter, or all of a table's values."""
        for name, words in self.sheet.setting.columns.items():
            wanted = compact(name.removeprefix(f"{self.sheet.key}."))
            is_ours = name.startswith(f"{self.sheet.key}.")
            chosen = [c for c in self.columns if compact(c.header) == wanted]
            chosen = chosen or [c for c in self.columns if is_ours and column_letters(c.index).lower() == wanted]
            is_all = is_ours and wanted == "all"
            if not (chosen or is_all):
                continue
            label = Label(when=date) if (date := _only_date(words)) else _words(words)
            if label is None:
                raise self.sheet.error(
                    f'columns gives {name} as {words!r}, which is not understood. Try "ignore" or "zero rate %".'
                )
            self.sheet.setting.matched.add(name)
            self.is_chosen = True
            for column in chosen:
                column.label = label
            if is_all:
                for column in self.columns:
                    is_value = column.label and column.role not in (*KEY_ROLES, "harmless")
                    column.label = label.over(column.label) if column.label and is_value else column.label

    def _settle_by_cells(self) -> None:
        """Cells may settle a role that the header leaves open."""
        sheet = self.sheet
        for column in self.having("unknown", None):
            numbers = [sheet.number(*cell) for cell in column.cells]
            texts = [sheet.text(*cell) for cell in column.cells]
            is_open = column.label is None or not (column.header and any(column.label._replace(side=None)))
            is_index = column is self.columns[0] and not column.header and bool(self.rows)
            if is_open and any(map(read_code, texts[:3])):
                column.label = Label("name", side=column.label and column.label.side)
            elif is_index and self.having("expiry", "date", "name") and all(n and n.value % 1 == 0 for n in numbers):
                column.label = HARMLESS  # the numbers of a DataFrame's rows
            elif is_index and any(numbers):
                column.label = Label("expiry")
            elif is_open and not any(numbers) and not any(map(_TWO_NUMBERS.fullmatch, texts)):
                if sum(sheet.is_dated(*cell) for cell in column.cells) > len(texts) / 2:
                    column.label = Label("delivery")
                elif is_index or all(label_of(sheet, *cell, "expiry") for cell in column.cells):
                    column.label = Label("label")
                elif not any(map(_ERROR.fullmatch, texts)):
                    column.label = HARMLESS
            elif not column.header and self.rows:
                column.label = None

    def _settle_keys(self) -> None:
        """A column headed Date holds the day of the quotes, unless it can only be their expiry."""
        sheet = self.sheet
        cells = [cell for column in self.having("name", "label") for cell in column.cells[:HEADER_ROWS]]
        in_rows = [label_of(sheet, *cell, "expiry") for cell in cells if not sheet.number(*cell)]
        labels = [label for label in (self.title, *(column.label for column in self.columns), *in_rows) if label]
        is_timed = bool(self.having("expiry")) or any(label.when is not None for label in labels)
        self.has_payment_dates = not is_timed or bool(not self.rows and sheet.date(*self.columns[0].cells[0]))
        self.has_symbols = any(label.axis == "strike" and label.side and label.level for label in labels)
        for column in self.having("delivery") + self.having("date"):
            if not is_timed or (column.role == "date" and self._follows_expiry(column)):
                column.label = Label("expiry", column.label and column.label.unit)
            elif column.role == "delivery" or column is not self.having("date")[0]:
                column.label = HARMLESS
            is_timed = True
        # Of several kinds of level, the most exact is read. A chain's delta is only a Greek.
        ranks = [(_BEST_AXES.index(column.label and column.label.axis), column) for column in self.having("level")]
        for place, (rank, column) in enumerate(sorted(ranks, key=lambda each: each[0])):
            if place or (rank and self.has_symbols):
                column.label = HARMLESS

    def _follows_expiry(self, column: Column) -> bool:
        """Whether each of several expiries has a cell of its own in the column."""
        rows = [self.sheet.rows[row] for row, _ in column.cells]
        pairs = {(row[expiry.index], row[column.index]) for expiry in self.having("expiry")[:1] for row in rows}
        return len(pairs) > 1 and all(len(set(each)) == len(pairs) for each in zip(*pairs, strict=True))

    def _settle_sides(self) -> None:
        """A chain has the same headers twice. Calls stand on the left, unless the header names the puts first."""
        labels = [_words(self.sheet.text(row, column)) for row in self.rows for column in self.sheet.filled(row)]
        named = [label.side for label in labels if label and label.side]
        order = ("put", "call") if named[:1] == ["put"] else ("call", "put")
        twins = defaultdict(list)
        for column in self.columns:
            if column.label and column.role in (None, "vol", "price") and not column.label.level:
                twins[column.label._replace(side=None)].append(column)
        for label, pair in twins.items() if self.sheet.key == "vols" and not self.is_grid else ():
            own = [self.sheet.text(self.rows[-1], column.index).removesuffix(".1") for column in pair if self.rows]
            if len(own) == 2 and own[0] == own[1]:
                for column, side in zip(pair, order, strict=True):
                    column.label, column.header = label._replace(side=side), own[0]


def _as_default(label: Label) -> Label:
    """What a title or a corner says of every number."""
    return label._replace(role=None, unit=None) if label.role in (*KEY_ROLES, "harmless") else label


def _only_date(text: str) -> datetime.date | None:
    found = set(dates.date_readings(text).values())
    return found.pop() if len(found) == 1 else None
