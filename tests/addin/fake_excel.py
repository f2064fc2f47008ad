"""Runs the built add-in's own VBA in pyOpenVBA's in-memory Excel, through xlwings' CallUDF, down to ONNX.

Faked here: xlwings' DLL, COM's marshalling, and the few members of Excel that pyOpenVBA lacks. This uses pyOpenVBA's
private modules, which is one reason why its version is pinned.
"""

import dataclasses
import functools
import math
import re
import shlex

from pyopenvba import ExcelFile
from pyopenvba.apps.excel import ExcelApplication, _dimensions, _model
from pyopenvba.apps.excel._engine_book import scalar
from pyopenvba.formula._calc import registry
from pyopenvba.formula._calc import values as sheet_values
from pyopenvba.interpreter import _runtime
from pyopenvba.interpreter import _values as vba
from pyopenvba.interpreter._objects import MemberSpec, VBAObject, member, method
from xlsxwriter.utility import xl_rowcol_to_cell

from barrierdesk_addin import session, settings
from barrierdesk_addin.calculation import RECALCULATION
from barrierdesk_addin.functions import functions
from barrierdesk_addin.session import SESSION
from barrierdesk_addin.worksheet import guard, markets
from tests.addin.fake_pywin32 import OMITTED, com_error, xlwings_server

ERROR_NUMBERS = {"#DIV/0!": 2007, "#VALUE!": 2015, "#REF!": 2023, "#NAME?": 2029, "#NUM!": 2036, "#N/A": 2042}
STAND_INS = """
Function XLPy()
    Set XLPy = Application.StartPython
End Function
Function PythonOutput(otherwise)
    PythonOutput = Application.PrintedByPython
End Function
Sub Shell(commandLine, windowStyle)
    Application.StartProcess commandLine
End Sub
"""
parse_once = functools.cache(_runtime.parse_module)


def forget_everything():
    """Leaves this process as a Python that has just started."""
    SESSION.hold(None)
    guard.forget_unfinished_work()
    markets._MARKETS.clear()
    RECALCULATION.last_call = -math.inf


def allow_ample_time(patch):
    """So that no time runs out on a busy machine, unless a test wants it to."""
    patch.setattr(settings, "DEFAULT_BUDGET_SECONDS", 600.0)
    patch.setattr(session, "STORE_SECONDS", 600.0)
    patch.setattr(session, "GLANCE_SECONDS", 600.0)
    forget_everything()


def to_python(value):
    if isinstance(value, vba.VBAArray):
        axes = [range(low, high + 1) for low, high in value.bounds]
        if len(axes) == 1:
            return tuple(to_python(value.get([i])) for i in axes[0])
        return tuple(tuple(to_python(value.get([i, j])) for j in axes[1]) for i in axes[0])
    if isinstance(value, vba.VBAErrorValue):
        return com_error(value.number)
    if value is vba.EMPTY or value is vba.MISSING:
        return None if value is vba.EMPTY else OMITTED
    assert isinstance(value, float | int | str | vba.VBAInt), f"{value!r} would not cross COM as a plain value"
    return int(value) if isinstance(value, vba.VBAInt) else value


def to_vba(value):
    if not isinstance(value, list | tuple):
        assert type(value) in (float, int, str, bool), f"{value!r} would not cross COM as a plain value"
        return value
    if not isinstance(value[0], list | tuple):
        return vba.VBAArray([(0, len(value) - 1)], items=[to_vba(item) for item in value])
    by_column = [to_vba(row[j]) for j in range(len(value[0])) for row in value]
    return vba.VBAArray([(0, len(value) - 1), (0, len(value[0]) - 1)], items=by_column)


class Server(VBAObject):
    def __init__(self):
        self.alive = True
        self.calls = []

    @method
    def CallUDF(self, module, name, arguments, workbook=None, caller=None):
        if not self.alive:
            raise vba.error(462, "The remote server machine does not exist or is unavailable")
        self.calls.append((name, to_python(arguments)))
        return to_vba(xlwings_server().CallUDF(module, name, self.calls[-1][1]))


class Stub(VBAObject):
    """Any of Excel's objects of which the add-in reads one property."""

    def __init__(self, value):
        self.value = value

    @member
    def Count(self):
        return self.value

    @member
    def Enabled(self):
        return self.value

    @method
    def Controls(self, index):
        return self


class Button(VBAObject):
    def __init__(self, name):
        self.name = name

    @member
    def ID(self):
        return self.name


class Excel:
    """One run of Excel with the add-in loaded. `patch` is pytest's monkeypatch. `modules` replace the add-in's."""

    def __init__(self, addin, patch, modules=None):
        self.app = ExcelApplication()
        self.server, self.starts, self.start_error = None, 0, None
        self.printed = ""  # by a Python that fails to start
        self.calling_cell = None
        self.date_1904 = False
        self.toolbars_disabled = False  # as in the Function Wizard, and while a workbook opens
        self.uncalculated = set()  # the addresses of formulas that are still Empty
        self.uncalculated_arguments = set()  # the places of expressions that are, from 0
        self.protected_views = 0
        self.full_calculations = 0
        self.timers, self.help, self.commands = [], {}, []
        self.links = {}  # from the path that a workbook was saved with to the one that it has now
        self.shell = self.commands.append
        forget_everything()
        self._add_members(patch)
        patch.setattr(_runtime, "parse_module", parse_once)
        patch.setattr(_dimensions.SheetDimensions, "load", lambda *_: None)  # columns' widths are slow to read
        for function in functions():
            entry = registry.Function(function.name, self._cell_function(function.name), (registry.R,), 0, 30)
            patch.setitem(registry.FUNCTIONS, function.name, entry)
        self.app.application._this_workbook = self.app.open_workbook(addin)
        with ExcelFile(addin) as file:
            own = {name: file.get_module(name) for name in file.module_names() if name.startswith("Barrier")}
        for name, source in (modules or own).items():
            self.app.add_module(source, name=name)
        self.app.add_module(STAND_INS, name="xlwings")
        self.app.add_workbook()

    def enter(self, **cells):
        """Types values and formulas into the active sheet, by address."""
        for address, content in cells.items():
            is_formula = isinstance(content, str) and content.startswith("=")
            self.app.application.vba_get("Range", [address]).vba_set("Formula2" if is_formula else "Value", content)

    def name(self, **cells):
        """Fills cells far from A1, and gives each range its defined name."""
        for place, (name, content) in enumerate(cells.items()):
            rows = content if isinstance(content, list) else [[content]]
            top = 100 + 20 * place
            for row, values in enumerate(rows, top):
                self.enter(**{f"{letter}{row}": value for letter, value in zip("ABCDEFGH", values, strict=False)})
            area = f"=Sheet1!$A${top}:${'ABCDEFGH'[len(rows[0]) - 1]}${top + len(rows) - 1}"
            self.app.application.vba_get("ActiveWorkbook").vba_get("Names").vba_get("Add", [name, area])

    def read(self, address):
        """A value or rows of values, with each error as its name."""
        return _readable(to_python(self.app.application.vba_get("Range", [address]).vba_get("Value2")))

    def select(self, address):
        self.app.application.vba_get("Range", [address]).vba_get("Select")

    def calculate(self, address):
        """Calls one cell's formula once more, as things stand, and gives what it returned."""
        _mark_range(self.app.application.vba_get("Range", [address]))
        return self.read(address)

    def first_pass(self, address, cells=(), arguments=()):
        """Calls a formula before those cells, or the expressions in those places, are calculated."""
        self.uncalculated, self.uncalculated_arguments = set(cells), set(arguments)
        try:
            return self.calculate(address)
        finally:
            self.uncalculated, self.uncalculated_arguments = set(), set()

    def press(self, button, answer=None):
        """Presses a ribbon button, answers its question, and gives the message that it showed."""
        self.app.interpreter.answers[:] = [] if answer is None else [answer]
        return self._message_from("OnBarrierButton", Button(button))

    def tick(self):
        """Fires the timer, and gives the message that it showed."""
        (macro,) = self.timers
        self.timers.clear()
        return self._message_from(_own_macro(macro))

    def finish_calculation(self):
        """Fires AfterCalculate, and gives the message that it showed."""
        return self._message_from("FinishCalculation")

    def note(self, address):
        comment = self.app.application.vba_get("Range", [address]).vba_get("Comment")
        return None if comment is vba.NOTHING else comment.vba_get("Text")

    def record_entries(self, patch):
        """Gives a list that will take the address of each cell whose formula is entered."""
        addresses = []
        spec = _model.Range._vba_members["formula2"]

        def enter(cells, *given):
            addresses.append(cells.vba_get("Address"))
            spec.setter(cells, *given)

        patch.setitem(_model.Range._vba_members, "formula2", dataclasses.replace(spec, setter=enter))
        return addresses

    def leave_uncalculated(self, patch, *names):
        """Those worksheet functions then give #N/A, and never reach the add-in."""
        for name in names:
            entry = registry.Function(name, lambda *_: sheet_values.CellError("#N/A"), (registry.R,), 0, 30)
            patch.setitem(registry.FUNCTIONS, name, entry)

    def kill_python(self):
        self.server.alive = False
        forget_everything()

    @property
    def status_bar(self):
        return self.app.application.vba_get("StatusBar")

    def _message_from(self, macro, *arguments):
        self.app.dialogs.clear()
        self.app.run(macro, *arguments)
        return "\n".join(prompt for kind, prompt, _, _ in self.app.dialogs if kind == "MsgBox")

    def _add_members(self, patch):
        members = {
            "StartPython": self._start_python,
            "StartProcess": lambda line: self.shell(_split(line)),
            "PrintedByPython": lambda: self.printed,
            "Visible": lambda: True,
            "ThisCell": self._this_cell,
            "Caller": self._this_cell,
            "CommandBars": lambda name: Stub(not self.toolbars_disabled),
            "ProtectedViewWindows": lambda: Stub(self.protected_views),
            "CalculateFull": self._calculate_full,
            "OnTime": self._on_time,
            "Run": lambda macro: self.app.run(_own_macro(macro)),
        }
        of_workbook = {
            "Date1904": lambda: self.date_1904,
            "LinkSources": lambda kind: to_vba(list(self.links)) if self.links else vba.EMPTY,
            "ChangeLink": lambda old, new, kind: self.links.update({old: new}),
        }
        for owner, calls in ((_model.Application, members), (_model.Workbook, of_workbook)):
            for name, call in calls.items():
                spec = MemberSpec(name, "method", getter=lambda _, *given, call=call: call(*given), varargs=True)
                patch.setitem(owner._vba_members, name.lower(), spec)
        parameters = ("Macro", "Category", "Description", "ArgumentDescriptions")
        spec = MemberSpec("MacroOptions", "method", getter=self._macro_options, parameters=parameters)
        patch.setitem(_model.Application._vba_members, "macrooptions", spec)
        spec = MemberSpec("Add", "method", getter=_add_workbook, parameters=("Template",))
        patch.setitem(_model.Workbooks._vba_members, "add", spec)
        spec = MemberSpec("EnableCalculation", "property", getter=lambda sheet: True, setter=_mark_formulas)
        patch.setitem(_model.Worksheet._vba_members, "enablecalculation", spec)
        patch.setitem(_model.Range._vba_members, "dirty", MemberSpec("Dirty", "method", getter=_mark_range))
        read = _model.Range._read

        def read_if_calculated(cells, row, column, **how):
            return (
                vba.EMPTY
                if xl_rowcol_to_cell(row - 1, column - 1) in self.uncalculated
                else read(cells, row, column, **how)
            )

        patch.setattr(_model.Range, "_read", read_if_calculated)
        bounded = _model.Range.bounded  # pyOpenVBA drops a range's unused rows, which Excel does not
        patch.setattr(_model.Range, "bounded", lambda cells: bounded(cells) if cells.first.rows > 999 else cells.first)

    def _start_python(self):
        if self.server is None or not self.server.alive:
            self.starts += 1
            if self.start_error:
                raise vba.error(1000, self.start_error)
            self.server = Server()
        return self.server

    def _this_cell(self):
        if self.calling_cell is None:
            raise vba.error(1004, "No formula is being calculated")
        return self.calling_cell

    def _on_time(self, when, macro, latest=None, schedule=True):
        if schedule:
            self.timers.append(macro)
        elif macro in self.timers:
            self.timers.remove(macro)
        else:
            raise vba.error(1004, "Method 'OnTime' of object '_Application' failed")

    def _macro_options(self, _, macro, category, description, arguments):
        self.help[_own_macro(macro)] = (category, description, () if arguments is vba.MISSING else to_python(arguments))

    def _calculate_full(self):
        self.full_calculations += 1
        for book in self.app.workbooks():
            for sheet in book.sheets_:
                _mark_formulas(sheet)
        self.app.application.Calculate()

    def _cell_function(self, name):
        def call(context, *arguments):
            given = [self._argument(context, value) for value in arguments]
            given = [vba.EMPTY if place in self.uncalculated_arguments else one for place, one in enumerate(given)]
            area = _model.Area(context.row, context.column, context.row, context.column, context.sheet)
            outer = self.calling_cell  # reading an argument may calculate another formula
            self.calling_cell = _model.Range(context.book.book.sheet_named(context.sheet), [area])
            try:
                result = self.app.interpreter.run(name, given)
            finally:
                self.calling_cell = outer
            if not isinstance(result, vba.VBAArray):
                return scalar(result)
            if len(result.bounds) == 1:
                return sheet_values.Array([[scalar(item) for item in result.elements()]])
            rows, columns = (range(low, high + 1) for low, high in result.bounds)
            return sheet_values.Array([[scalar(result.get([i, j])) for j in columns] for i in rows])

        return call

    def _argument(self, context, value):
        if isinstance(value, sheet_values.Reference):
            areas = [_model.Area(a.top, a.left, a.bottom, a.right, a.sheet) for a in value.areas]
            return _model.Range(context.book.book.sheet_named(value.areas[0].sheet), areas)
        if isinstance(value, sheet_values.Array):
            return to_vba(value.rows[0] if value.height == 1 else value.rows)
        if isinstance(value, sheet_values.CellError):
            return vba.VBAErrorValue(ERROR_NUMBERS[value.code])
        return vba.MISSING if isinstance(value, sheet_values.Empty) else value


def _mark_formulas(sheet, *_):
    for cell in sheet.cells_.values():
        cell.stale = bool(cell.formula)


def _mark_range(cells):
    cells.sheet.cell(cells.first.top, cells.first.left).stale = True


def _add_workbook(workbooks, template):
    return workbooks.Add() if template is vba.MISSING else workbooks.Open(template)


def _own_macro(qualified):
    return re.fullmatch(r"'barrierdesk\.xlam'!(\w+)", qualified)[1]


def _split(command_line):
    return [part.strip('"') for part in shlex.split(command_line, posix=False)]


def _readable(value):
    if isinstance(value, tuple):
        return [_readable(item) for item in value]
    names = {com_error(number): name for name, number in ERROR_NUMBERS.items()}
    return names.get(value, value) if type(value) is int else value
