"""install, uninstall and doctor, on a folder that stands in for the user's profile."""

import locale
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import pytest

from barrierdesk import precompile
from barrierdesk.cli import main
from barrierdesk.errors import StoreError
from barrierdesk.store.layout import GRAPHS
from barrierdesk_addin import log, settings
from barrierdesk_addin.host import xlwings_version
from barrierdesk_addin.install import doctor, installer, xlam
from barrierdesk_addin.session import user_store
from tests import toy_models


@pytest.fixture(autouse=True)
def built_once(addin, monkeypatch):
    monkeypatch.setattr(xlam, "addin_bytes", addin.read_bytes)


@pytest.fixture(autouse=True)
def compile_ahead(monkeypatch):
    """tests/pricer/test_compiled.py runs the real one."""
    monkeypatch.setattr(precompile, "compile_ahead", Mock())
    return precompile.compile_ahead


def files_in(folder):
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.rglob("*") if path.is_file()}


def test_install_and_uninstall_can_be_repeated(isolated_user, addin, compile_ahead):
    assert main(["excel", "install"]) == 0
    compile_ahead.assert_called_once_with()
    installed = files_in(isolated_user)
    assert installed[isolated_user / "Microsoft/Excel/XLSTART/barrierdesk.xlam"][0] == addin.read_bytes()
    assert (
        f'"INTERPRETER_WIN","{sys.executable}"\r\n'.encode(locale.getencoding())
        in installed[settings.settings_path()][0]
    )
    assert main(["excel", "install"]) == 0
    assert files_in(isolated_user) == installed
    assert [main(["excel", "uninstall"]) for _ in range(2)] == [0, 0]
    assert files_in(isolated_user) == {}


def test_the_users_settings_outlive_a_reinstall(tmp_path):
    store = tmp_path / "desk, shared"
    main(["excel", "install", "--trainer", sys.executable, "--store", str(store)])
    main(["excel", "uninstall"])
    main(["excel", "install"])
    assert settings.path_setting(settings.TRAINER) == Path(sys.executable)
    assert user_store().path == store


def test_settings_are_written_in_the_code_page_that_vba_reads(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(locale, "getencoding", lambda: "cp1252")
    main(["excel", "install", "--store", str(tmp_path / "Müller")])
    assert b"M\xfcller" in settings.settings_path().read_bytes()
    assert main(["excel", "install", "--store", str(tmp_path / "π")]) == 1
    assert "code page" in capsys.readouterr().err
    assert settings.path_setting(settings.STORE) == tmp_path / "Müller"


def test_install_says_why_it_cannot(monkeypatch, capsys):
    def locked(path, content):
        raise StoreError("locked") from PermissionError(13, "Access is denied")

    assert main(["excel", "install", "--trainer", "nowhere.exe"]) == 1
    monkeypatch.setattr(installer, "write_atomically", locked)
    assert main(["excel", "install"]) == 1
    monkeypatch.delenv("APPDATA")
    assert main(["excel", "install"]) == 1
    trainer, in_use, system = capsys.readouterr().err.splitlines()
    assert "nowhere.exe" in trainer
    assert "Close Excel" in in_use
    assert "needs Excel on Windows" in system


def damage_store(home, patch):
    (home / "store/single").mkdir()
    (home / "store/single/current").write_text("7\n")


def remove_onnx_runtime(home, patch):
    patch.setitem(sys.modules, "onnxruntime", None)


def use_store_python(home, patch):
    patch.setattr(sys, "base_prefix", r"C:\Program Files\WindowsApps\PythonSoftwareFoundation.Python.3.12_x64")


def defender(values):
    return lambda key, name, of_machine=False: values.get(name)


CHILD_PROCESSES = "d4f940ab-401b-4efc-aadc-ad5f3c50688a"
FAULTS = {
    "The add-in is installed": (lambda home, patch: installer.addin_path().unlink(), "excel install"),
    "The add-in matches the installed packages": (
        lambda home, patch: installer.addin_path().write_bytes(b"old"),
        "another version",
    ),
    "The add-in is not blocked": (
        lambda home, patch: Path(f"{installer.addin_path()}:Zone.Identifier").write_text("[ZoneTransfer]"),
        "Unblock",
    ),
    "Excel starts this Python": (
        lambda home, patch: settings.settings_path().write_text('"INTERPRETER_WIN","C:\\old\\python.exe"'),
        "C:\\old\\python.exe",
    ),
    "Office is the desktop version": (
        lambda home, patch: (home / "Packages/Microsoft.Office.Desktop_8wekyb3d8bbwe").mkdir(parents=True),
        "Microsoft Store",
    ),
    "Excel trusts its start-up folder": (
        lambda home, patch: patch.setattr(doctor, "registry_value", lambda key, name: name == "AllLocationsDisabled"),
        "Trust Center",
    ),
    "Python is not the Microsoft Store's": (use_store_python, "python.org"),
    "Defender lets Excel start Python": (
        lambda home, patch: patch.setattr(doctor, "registry_value", defender({CHILD_PROCESSES: "1"})),
        "creating child processes",
    ),
    "The settings can be read": (
        lambda home, patch: settings.settings_path().write_bytes(b'"BUDGET_SECONDS","soon"'),
        "'soon'",
    ),
    "ONNX Runtime loads": (remove_onnx_runtime, "Visual C++"),
    "The models load and price": (damage_store, "models verify"),
}


@pytest.mark.parametrize("check", FAULTS)
def test_doctor_finds_each_fault_and_gives_the_fix(check, isolated_user, monkeypatch):
    cause, fix = FAULTS[check]
    installer.install()
    assert doctor.CHECKS[check]() == ""
    cause(isolated_user, monkeypatch)
    assert fix in doctor.CHECKS[check]()


def test_the_stores_python_installs_nothing(isolated_user, monkeypatch, capsys):
    use_store_python(isolated_user, monkeypatch)
    assert main(["excel", "install"]) == 1
    assert "python.org" in capsys.readouterr().err
    assert files_in(isolated_user) == {}


def test_a_rule_that_only_audits_is_no_fault_and_one_set_by_intune_is_found(monkeypatch):
    managed = f"{CHILD_PROCESSES}=2|92E97FA1-2EDF-4476-BDD6-9DD0B4DDDC7B=1"
    monkeypatch.setattr(doctor, "registry_value", defender({"ASRRules": managed}))
    fix = doctor.CHECKS["Defender lets Excel start Python"]()
    assert "Win32 API calls" in fix
    assert "child processes" not in fix


def test_doctor_compiles_each_graph(monkeypatch):
    monkeypatch.setattr(toy_models, "toy_graphs", lambda *_, **__: dict.fromkeys(GRAPHS, b"sound hash, no graph"))
    toy_models.add_toy(user_store(), 0.1)
    assert "toy@1: ONNX Runtime cannot load" in doctor.CHECKS["The models load and price"]()


def test_the_budget_is_a_setting(capsys):
    assert main(["excel", "install", "--budget", "12.5"]) == 0
    assert main(["excel", "install", "--budget", "0"]) == 1
    assert "--budget is '0'" in capsys.readouterr().err
    assert settings.budget_seconds() == 12.5


def test_no_command_imports_xlwings_whose_exit_hook_kills_hidden_excels(tmp_path):
    script = """
import sys
from barrierdesk import precompile
from barrierdesk.cli import main
from barrierdesk.store import layout
from barrierdesk_addin.install import doctor
precompile.compile_ahead = lambda: None
layout.GRAPHS = {"price": layout.GRAPHS["price"]}  # for doctor, which would load the large ones too
doctor._TRAINER_PROBE = ""
del doctor.CHECKS["A price comes back through COM"]
for command in (["install"], ["doctor"], ["build", "--out", sys.argv[1]], ["uninstall"]):
    main(["excel", *command])
assert "xlwings" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True, stdout=subprocess.DEVNULL)


def test_doctor_still_reports_when_a_package_is_broken():
    script = """
import sys
sys.modules["numpy"] = None
from barrierdesk.cli import main
from barrierdesk_addin.install import doctor
doctor._TRAINER_PROBE = ""
del doctor.CHECKS["A price comes back through COM"]
sys.exit(main(["excel", "doctor"]))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, errors="replace", check=False)
    assert (run.returncode, run.stderr) == (1, "")
    assert "numpy" in run.stdout
    assert "--force-reinstall" in run.stdout


def test_doctor_looks_for_the_dll_where_the_vba_does(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "Scripts" / "python.exe"))
    check = doctor.CHECKS["xlwings' DLL is present"]
    assert "Antivirus" in check()
    for bits in (32, 64):
        (tmp_path / f"xlwings{bits}-{xlwings_version()}.dll").touch()
    assert check() == ""


@pytest.mark.parametrize(
    ("probe", "expected"),
    [("import no_torch_here", 'pip install ".[train]"'), ("print(False)", "warn  The trainer can use the NVIDIA GPU")],
)
def test_doctor_reports_everything_and_exits_1(probe, expected, monkeypatch, capsys):
    monkeypatch.delitem(doctor.CHECKS, "A price comes back through COM")  # .ci/windows runs it
    monkeypatch.setattr(doctor, "_TRAINER_PROBE", probe)
    monkeypatch.setattr(doctor.shutil, "which", lambda name: name)
    assert main(["excel", "doctor"]) == 1
    report = capsys.readouterr().out
    assert "FAIL  The add-in is installed" in report
    assert expected in report


def test_the_log_rotates(monkeypatch):
    monkeypatch.setattr(log, "MAX_BYTES", 200)
    for entry in range(50):
        log.log(f"problem {entry} at 100%")
    assert len(list(log.log_path().parent.glob("excel.log*"))) == 1 + log.BACKUPS
    assert "problem 49 at 100%" in log.log_path().read_text(encoding="utf-8")
