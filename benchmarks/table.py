"""What a benchmark gives."""

import os
import platform
import re
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

HEAD = ("What", "Baseline", "harbpd", "Target", "Met")


@dataclass(frozen=True)
class Row:
    """One figure. `what` is unique, and `met` is None where there is no target."""

    what: str
    baseline: str
    measured: str
    target: str = ""
    met: bool | None = None

    def cells(self) -> list[str]:
        verdict = "" if self.met is None else "yes" if self.met else "**no**"
        return [self.what, self.baseline, self.measured, self.target, verdict]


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
