"""The built file's VBA, called from cells and from the ribbon."""

import sys
from pathlib import Path

import pytest

import barrierdesk as bd
from barrierdesk.packaged import packaged_folder
from barrierdesk_addin.functions import functions
from barrierdesk_addin.retrain import job
from barrierdesk_addin.retrain.job import JobFolder
from tests.addin.fake_excel import to_vba

AUTOMATIC = -4105  # xlCalculationAutomatic
MANUAL = -4135
TERMS = {"strike": 100, "barrier": 150, "expiry": 0.5, "vol": 0.2, "rate": 0.05}


def formula(spot, vol="0.2", rest="", name="BARRIER_PRICE"):
    return f'={name}("up-out-call",{spot},100,150,0.5,{vol},0.05{rest})'


def price(spot, **changes):
    return pytest.approx(bd.price("up-out-call", spot=spot, **TERMS | changes), abs=1e-4)


def test_a_cell_gets_the_price(excel):
    excel.enter(A1=100, B1=formula("A1"), C1=formula("A1", rest=',,,"weekly"'))
    assert excel.read("B1:C1") == [[price(100), price(100, fixings="weekly")]]


def test_a_column_against_a_row_spills_a_grid(excel):
    excel.enter(A2=90, A3=100, A4=110, B1=0.1, C1=0.3, B2=formula("A2:A4", "B1:C1"))
    assert excel.read("B2:C4") == [[price(spot, vol=vol) for vol in (0.1, 0.3)] for spot in (90, 100, 110)]


def test_bad_cells_become_real_errors_and_input_errors_propagate(excel):
    excel.enter(A1=100, A2="abc", A3="=NA()", A4="=1/0", A5=110, B1=formula("A1:A7"), C1="=SUM(B1:B2)")
    assert excel.read("B1:B7") == [[price(100)], ["#VALUE!"], ["#N/A"], ["#DIV/0!"], [price(110)], [""], [""]]
    assert excel.read("C1") == "#VALUE!"


def test_errors_are_decoded_in_a_row_and_in_a_scalar(excel):
    excel.enter(A1=formula("{100,-1}"), A2=formula("100", "20"))
    assert excel.read("A1:B1") == [[price(100), "#VALUE!"]]
    assert excel.read("A2") == "#VALUE!"


def test_explain_gives_its_reason_as_text(excel):
    excel.enter(A1=formula("100", "20", name="BARRIER_EXPLAIN"), A2=formula("NA()", name="BARRIER_EXPLAIN"))
    assert "vol is 20" in excel.read("A1")
    assert "spot holds the error #N/A" in excel.read("A2")


def test_whole_columns_are_cut_to_one_height_before_they_cross_to_python(excel):
    excel.enter(A1=90, A2=100, A3=110, B1=0.2, B2=0.3, D1=formula("A:A", "B:B"))
    assert excel.read("D1:D4") == [[price(90)], [price(100, vol=0.3)], ["#VALUE!"], [None]]
    _, (_, arguments, *_) = excel.server.calls[-1]
    assert (len(arguments[1]), len(arguments[5])) == (3, 3)


def test_a_reference_of_several_areas_is_refused(excel):
    excel.enter(A1=90, A3=110, B1=formula("(A1,A3)"))
    assert excel.read("B1") == "#REF!"


def test_a_dead_server_is_replaced_within_the_next_call(excel):
    excel.enter(A1=formula("100"), A2=formula("101"))
    assert excel.read("A2") == price(101)
    assert excel.starts == 1
    excel.kill_python()
    excel.enter(A3=formula("102"))
    assert excel.read("A3") == price(102)
    assert excel.starts == 2


def test_python_that_cannot_start_is_tried_once_and_its_own_words_are_shown_once(excel):
    excel.start_error = "Python process exited before it was possible to create the interface object."
    excel.printed = "ModuleNotFoundError: No module named 'xlwings'"
    excel.enter(A1=formula("100"), A2=formula("101"), A3=formula("102"))
    assert excel.read("A1:A3") == [["#VALUE!"]] * 3
    assert excel.printed in excel.finish_calculation()
    excel.enter(A4=formula("103"))
    assert excel.read("A4") == "#VALUE!"
    assert excel.finish_calculation() == ""
    assert excel.starts == 1
    excel.tick()
    assert "Python is not answering" in excel.status_bar
    excel.start_error = None
    excel.press("RefreshModels")
    assert excel.read("A1") == price(100)
    assert excel.status_bar is False


def test_the_timer_starts_with_the_first_call_and_stops_with_excel(excel):
    excel.app.run("KeepPolling")
    assert (excel.timers, excel.starts) == ([], 0)
    excel.enter(A1=formula("100"))
    excel.read("A1")
    excel.app.run("KeepPolling")
    excel.app.run("KeepPolling")
    excel.tick()
    assert len(excel.timers) == 1
    excel.app.run("StopPolling")
    assert excel.timers == []


def test_the_wizard_gets_help_for_every_function_and_argument(excel):
    excel.app.run("RegisterHelpOnce")
    assert excel.help == {
        function.name: ("barrierdesk", function.summary, tuple(argument.help for argument in function.arguments))
        for function in functions()
    }


def test_check_installation_reports_each_check_and_leaves_no_workbook(excel):
    books = excel.app.workbooks()
    report = excel.press("CheckInstallation")
    for check in ("Python", "Scalar", "Spill", "Error"):
        assert f"PASS\t{check}: " in report
    assert "\tTime per call: " in report
    assert excel.app.workbooks() == books


def test_check_installation_fails_without_python(excel):
    excel.start_error = "Could not load xlwings64.dll"
    report = excel.press("CheckInstallation")
    assert "PASS" not in report
    assert "Could not load xlwings64.dll" in report
    assert "barrierdesk excel doctor" in report


def test_new_workbook_opens_the_trader_workbook_with_live_prices_and_a_retrain_button(excel, monkeypatch):
    monkeypatch.setattr(job, "path_setting", lambda name: Path(sys.executable))  # so that PyTorch is not looked for
    on_other_sheets = ("BACKTEST", "WORST", "RISK", "QUOTE", "NOTE", "HESTON", "CUSTOM")  # tests/workbook checks them
    excel.leave_uncalculated(monkeypatch, *(f"BARRIER_{name}" for name in on_other_sheets))
    excel.app.application.vba_set("Calculation", MANUAL)  # or the interpreter calculates after each formula is entered
    assert excel.press("NewTraderWorkbook") == ""
    excel.app.application.vba_set("Calculation", AUTOMATIC)
    excel.app.application.vba_get("Worksheets", ["Pricer"]).vba_get("Activate")
    excel.enter(B7=5100)
    terms = {"strike": 5000, "barrier": 3750, "expiry": "2027-06-18", "fixings": "daily", "spot": 5100}
    market = packaged_folder("examples") / "markets" / "index.toml"
    assert excel.read("E5") == pytest.approx(bd.price("down-in-put", market=market, **terms), rel=1e-4)
    sheet = excel.app.application.vba_get("Worksheets", ["Retrain"])
    assert sheet.vba_get("Shapes", ["RetrainButton"]).vba_get("OnAction").endswith("!Retrain")
    sheet.vba_get("Range", ["B13:C13"]).vba_set("Value", to_vba([[0.8, 1.5]]))
    assert excel.press("Retrain") == ""
    assert JobFolder().read_request().ranges == {"vol": (0.8, 1.5)}

    excel.app.application.vba_get("Worksheets", ["Book"]).vba_get("Activate")
    excel.app.application.vba_set("Calculation", MANUAL)
    excel.enter(B70="ACME", E70=100, F70=100, G70=150, J70=0.5, K70=0.2, L70=0.05)
    excel.app.application.vba_set("Calculation", AUTOMATIC)
    assert "are not priced" in excel.read("A5")
    excel.enter(C70="UOC", D70=10)
    for first_cell in ("AI7", "AB7"):  # the interpreter leaves these spilled ranges a step behind
        excel.calculate(first_cell)
    assert excel.read("AB70") == pytest.approx(10 * bd.greeks("UOC", spot=100, **TERMS).price)
    excel.enter(M7="vol")
    excel.calculate("AI7")
    assert "vol" in excel.read("A6")


def test_a_colleagues_workbook_is_linked_to_this_users_add_in(excel, addin):
    theirs, other = r"C:\Users\ann\XLSTART\BarrierDesk.xlam", r"C:\curves.xlsx"
    excel.links = {theirs: theirs, other: other}
    excel.enter(A1=formula("100"))
    excel.app.interpreter.run("AdoptWorkbook", [excel.app.application.vba_get("ActiveWorkbook")])
    assert excel.links[theirs].endswith(addin.name)
    assert excel.links[other] == other


def open_again(excel):
    """Gives how many formulas Python was asked for."""
    before = len(excel.server.calls)
    excel.app.interpreter.run("AdoptWhenUsable", [excel.app.application.vba_get("ActiveWorkbook")])
    return sum(name == "calculate" for name, _ in excel.server.calls[before:])


def test_opening_a_workbook_enters_again_the_formulas_that_call_us_even_inside_iferror(excel, monkeypatch):
    excel.enter(A1=f'=IFERROR({formula("100")[1:]},"none")', A2="BARRIER_PRICE(", A3="=1+1", B1=formula("101"))
    excel.read("A1:B3")
    entered = excel.record_entries(monkeypatch)
    assert open_again(excel) >= 2
    assert sorted(entered) == ["$A$1", "$B$1"]
    assert excel.full_calculations == 0


def test_a_workbook_that_only_mentions_us_is_left_alone(excel):
    excel.name(Barrier_Level=120)
    excel.enter(A1="Use BARRIER_PRICE(...) here", A2="=Barrier_Level*2")
    excel.app.interpreter.run("AdoptWorkbook", [excel.app.application.vba_get("ActiveWorkbook")])
    assert (excel.starts, excel.full_calculations) == (0, 0)


def test_a_workbook_that_leaves_protected_view_is_prepared_once_it_is_active(excel):
    excel.enter(A1=formula("100"))
    excel.read("A1")
    excel.protected_views = 1
    assert open_again(excel) == 0
    calls = len(excel.server.calls)
    excel.app.run("AdoptOpenedWorkbooks")
    assert len(excel.server.calls) > calls


def test_a_warning_is_a_note_on_its_cell_for_as_long_as_it_holds(excel):
    excel.app.application.vba_get("Range", ["B2"]).vba_get("AddComment", ["Ask Ann"])
    excel.enter(A1=160, B1=formula("A1", rest=',,,"daily"'), B2=formula("A1", rest=',,,"daily"'))
    assert excel.read("B1:B2") == [[0], [0]]
    assert excel.note("B1").startswith("barrierdesk: Spot is on or past the barrier")
    excel.finish_calculation()
    assert "with a warning. Sheet1!B1: Spot is on" in excel.status_bar
    excel.enter(A1=100)
    assert excel.read("B1:B2") == [[price(100, fixings="daily")]] * 2
    assert (excel.note("B1"), excel.note("B2")) == (None, "Ask Ann")


def test_a_workbook_on_the_1904_date_system_gets_the_same_prices(excel):
    terms = {"expiry": "2027-02-03", "as_of": "2027-01-05", "fixings": "daily", "calendar": "NYSE"}
    excel.date_1904 = True
    excel.enter(A1=46392 - 1462, A2=46421 - 1462)
    start = '=BARRIER_PRICE("up-out-call",145,100,150,A2,0.2,0.05,,,'
    excel.enter(B1=start + '"daily",,A1,"NYSE")', B2=start + '"daily","calendar=NYSE; as_of="&A1)')
    excel.enter(C1=46400 - 1462, C2=46415 - 1462, B3=start + "C1:C2,,A1)")
    listed = terms | {"fixings": "2027-01-13 2027-01-28", "calendar": None}
    assert excel.read("B1:B3") == [[price(145, **terms)], [price(145, **terms)], [price(145, **listed)]]
