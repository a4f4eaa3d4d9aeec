"""What a process costs."""

import contextlib
import subprocess
import sys
import time
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, NamedTuple

from tests.rigs.programs import command_line

Command = Sequence[str | Path]

# A child's peak memory starts at its parent's size, so the parent has to be a small one.
_LAUNCHER = """
import os, sys, time
started = time.perf_counter()
quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ, file_actions=quiet), 0)
print(time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6)
sys.exit(status != 0)
"""


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float


def live(source: str | Path, *flags: str) -> Command:
    """harbpd-live as users run it, with the default model and all checks and smoothing on."""
    return command_line("harbpd-live", "--source", source, "--backend", "cpu", *flags)


def python(code: str, *arguments: str | Path) -> Command:
    return [sys.executable, "-c", code, *arguments]


def cost_of(command: Command) -> Cost:
    """Run it to its end."""
    done = subprocess.run([sys.executable, "-S", "-c", _LAUNCHER, *command], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command} failed: {done.stderr}")
    return Cost(*map(float, done.stdout.split()))


@contextlib.contextmanager
def running(
    command: Command, stdout: int = subprocess.DEVNULL, stderr: int | IO[bytes] = subprocess.DEVNULL
) -> Iterator[subprocess.Popen[bytes]]:
    """For the length of a `with`."""
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr, bufsize=0) as process:
        try:
            yield process
        finally:
            process.kill()


def cpu_seconds(pid: int) -> float:
    """So far, to the nanosecond, of all its living threads."""
    return sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9


def wait_until_idle(pids: Sequence[int], at_most_s: float = 60) -> float:
    """Until they have all but rested for longer than harbpd gathers a fleet's messages. Returns the seconds waited."""
    started, used = time.monotonic(), deque(maxlen=7)
    while time.monotonic() - started < at_most_s:
        used.append(sum(map(cpu_seconds, pids)))
        if len(used) == used.maxlen and used[-1] - used[0] < 0.01:
            break
        time.sleep(0.1)
    return time.monotonic() - started


def memory_mb(pid: int) -> float:
    """Resident now."""
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmRSS:")[2].split()[0]) * 1024 / 1e6
