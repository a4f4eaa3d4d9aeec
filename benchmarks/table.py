"""What a benchmark gives."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

HEAD = ("What", "Baseline", "harbpd")


class Row(NamedTuple):
    """One figure. `what` is unique."""

    what: str
    baseline: str
    measured: str


def describe_machine() -> list[tuple[str, ...]]:
    """A table of one row."""
    named = re.search(r"^model name\s*: (.+)", Path("/proc/cpuinfo").read_text(), re.MULTILINE | re.IGNORECASE)
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "onnxruntime", "torch", "pandas"))
    return [
        ("CPU", "Logical CPUs", "Load at the start", "Software"),
        (
            named[1] if named else platform.machine(),
            str(len(os.sched_getaffinity(0))),
            f"{os.getloadavg()[0]:.1f}",
            f"Python {platform.python_version()}, {packages}",
        ),
    ]
