"""How commands end when they are interrupted, or have nowhere to write."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.rigs.programs import command_line

STORED = Path(__file__).parents[1] / "stored"
INTERRUPTED_AT_IMPORT = """
import runpy, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
module, sys.argv = sys.argv[1], sys.argv[2:]
sys.addaudithook(lambda name, values: name == "import" and values[0] == module and signal.raise_signal(signal.SIGINT))
runpy.run_path(sys.argv[0], run_name="__main__")
"""


@pytest.mark.parametrize(
    ("module", "command"),
    [
        ("typer", ["harbpd-train", "--help"]),
        ("typer", ["harbpd", "doctor"]),
        ("typer", ["harbpd-live", "--source", "sim"]),
        ("numpy._core._multiarray_umath", ["harbpd-live", "--source", "sim"]),
        ("onnxruntime", ["harbpd-live", "--source", "sim"]),
    ],
)
def test_ctrl_c_during_start_up_gives_no_traceback(module, command):
    launched = [sys.executable, "-c", INTERRUPTED_AT_IMPORT, module, *command_line(*command)]
    done = subprocess.run(launched, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr.strip()) == (128 + signal.SIGINT, "")


@pytest.mark.parametrize(("tool", "file"), [("summary", "events-1.jsonl"), ("inspect", "recording-1.csv")])
def test_a_full_standard_output_is_one_message(tool, file):
    with Path("/dev/full").open("wb") as full:
        done = subprocess.run(command_line("harbpd", tool, STORED / file), stdout=full, stderr=subprocess.PIPE)
    assert done.returncode == 1
    assert done.stderr.decode().splitlines() == [
        "error: Cannot write the output: No space left on device. Free some space, or send it elsewhere."
    ]
