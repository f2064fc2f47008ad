"""Runs barrierdesk from a fresh clone with only Python. It keeps a virtual environment in .venv.

python run.py demo             price a sample book (no PyTorch needed)
python run.py test [ARGS]      run the tests; ARGS go to pytest
python run.py lint             run ruff and mypy
python run.py COMMAND [ARGS]   any other barrierdesk command, such as price, book or train
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
STAMP = ENVIRONMENT / "barrierdesk-installed.txt"
OLDEST_PYTHON = (3, 11)
EXTRAS = ("", "train", "cluster", "dev")  # each includes those before it
LINTERS = (["ruff", "check", "."], ["ruff", "format", "--check", "."], ["mypy"])


def main(arguments: list[str]) -> int:
    if not arguments or arguments[0] in ("-h", "--help"):
        print(__doc__)
        return 0
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(f"barrierdesk needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    install(extra_for(arguments))
    if arguments[0] == "test":
        return run_module(["pytest", "-n", "2", *arguments[1:]], ROOT)
    if arguments[0] == "lint":
        return max(abs(run_module(linter, ROOT)) for linter in LINTERS)
    return run_module(["barrierdesk", *arguments], Path.cwd())


def extra_for(arguments: list[str]) -> str:
    if arguments[0] in ("test", "lint"):
        return "dev"
    if arguments[0] in ("train", "paper"):
        return "cluster" if any(argument.startswith("--ray") for argument in arguments) else "train"
    return ""


def install(extra: str) -> None:
    """Does nothing if the environment already has this extra, for this pyproject.toml in this folder."""
    fingerprint = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)).hexdigest()
    stamps = [f"{fingerprint} {name}" for name in EXTRAS[EXTRAS.index(extra) :]]
    if PYTHON.exists() and STAMP.exists() and STAMP.read_text(encoding="utf-8") in stamps:
        return
    if not PYTHON.exists() or subprocess.call([PYTHON, "-c", "import pip"], stderr=subprocess.DEVNULL):
        step([sys.executable, "-m", "venv", "--clear", str(ENVIRONMENT)], f"Making {ENVIRONMENT}")
    STAMP.unlink(missing_ok=True)
    target = f".[{extra}]" if extra else "."
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable", target]
    step(pip, f"Installing {target}, which happens once")
    STAMP.write_text(stamps[0], encoding="utf-8")


def step(command: list[str], title: str) -> None:
    print(f"{title}...", file=sys.stderr, flush=True)
    if subprocess.call(command, cwd=ROOT, stdout=sys.stderr):  # stdout may be a book's CSV
        sys.exit(f"This failed: {' '.join(command)}\nMend the cause shown above, and run the command again.")


def run_module(arguments: list[str], folder: Path) -> int:
    process = subprocess.Popen([PYTHON, "-m", *arguments], cwd=folder)
    while True:
        try:
            return process.wait()
        except KeyboardInterrupt:  # the child got it too, and may be writing a checkpoint
            continue


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
