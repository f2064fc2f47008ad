"""What a new process loads on its way to a price on a market."""

import subprocess
import sys

from barrierdesk.packaged import packaged_folder

SCRIPT = """
import sys
import barrierdesk as bd
bd.price("up-out-call", market=sys.argv[1], strike=5000, barrier=6000, expiry=1)
print(sorted({"scipy.linalg", "onnxruntime", "pandas", "matplotlib"} & sys.modules.keys()))
import scipy.linalg
"""


def test_it_loads_no_library_that_it_does_not_use_and_leaves_them_importable():
    command = [sys.executable, "-c", SCRIPT, packaged_folder("examples") / "markets" / "index.toml"]
    subprocess.run(command, check=True, capture_output=True)  # fits the market, and compiles what is not yet kept
    assert subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip() == "[]"
