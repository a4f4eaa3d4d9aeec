"""Speed and memory, each against a baseline in the same run. Prints the table of docs/performance.md. Linux only."""

import argparse
import compileall
import importlib
import os
import sys
import tempfile
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.doc_tables import markdown, read_table, write_table
from benchmarks.table import HEAD, Row, describe_machine

# Modules are imported only when run, since some need torch.
USUAL = {
    "fleet": "fleet.measure_cpu",
    "capacity": "fleet.measure_capacity",
    "latency": "latency.measure",
    "startup": "startup.measure",
    "device": "device.measure",
    "day": "day.measure",
    "acti-motus": "acti_motus.measure",
    "training-memory": "training_memory.measure",
    "soak": "soak.measure",
    "soak-times": "soak_times.measure",
}
ON_REQUEST = {
    "week": "day.measure_week",
    "history": "history.measure",
    "scale": "fleet.measure_scale",
    "day-forms": "day.measure_forms",
    "gpu": "gpu.measure",
}
SIDE_BY_SIDE = ("device", "training-memory", "soak", "soak-times")
"""They are long, and mostly wait or measure memory."""
KNOWN = USUAL | ON_REQUEST
PAGE = "performance.md"


def _run(name: str) -> list[Row] | None:
    """None if it failed: the other rows are still worth having."""
    started, (module, function) = time.monotonic(), KNOWN[name].split(".")
    try:
        rows = list(getattr(importlib.import_module(f"benchmarks.{module}"), function)())
    except Exception:
        traceback.print_exc()
        return None
    print(
        f"{name}, in {time.monotonic() - started:.0f} s:", *(row.measured for row in rows), sep="\n  ", file=sys.stderr
    )
    return rows


def _run_all(names: list[str]) -> dict[str, list[Row] | None]:
    results = {name: _run(name) for name in names if name not in SIDE_BY_SIDE}
    rest = [name for name in SIDE_BY_SIDE if name in names]
    with ThreadPoolExecutor(len(SIDE_BY_SIDE)) as pool:
        return results | dict(zip(rest, pool.map(_run, rest), strict=True))


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"all of {', '.join(USUAL)} unless given; or {', '.join(ON_REQUEST)}")
    parser.add_argument("--update-docs", action="store_true", help=f"also write these rows into docs/{PAGE}")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in KNOWN]:
        parser.error(f"there is no benchmark {unknown[0]!r}. Choose from: {', '.join(KNOWN)}")
    machine = markdown(describe_machine())
    # As an install does, also where Python is told to write no bytecode.
    for folder in ("firmware_bridge", "runtime", "training"):
        compileall.compile_dir(Path(__file__).parents[1] / folder, quiet=1)
    with tempfile.TemporaryDirectory() as state:
        # One thread for the baselines and for training, as harbpd-live has anyway.
        os.environ.update(OMP_NUM_THREADS="1", XDG_STATE_HOME=state)
        results = _run_all(arguments.names or list(USUAL))
    rows = [list(row) for found in results.values() for row in found or ()]
    failed = [name for name, found in results.items() if found is None]
    print(f"\n{markdown([HEAD, *rows])}\n{machine}")
    if arguments.update_docs:
        # Later rows replace earlier ones in their place. A whole run also sets the order.
        merged = {row[0]: row for row in [*([] if arguments.names else rows), *read_table(PAGE, "figures"), *rows]}
        write_table(PAGE, "figures", markdown([HEAD, *merged.values()]))
        write_table(PAGE, "machine", machine)
    sys.exit(f"These could not be measured: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
