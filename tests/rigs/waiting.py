"""Waiting for a condition, so that no test depends on how loaded the machine is."""

import time


def wait_until(condition, timeout_s=60):
    """The first true value that `condition` gives."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout_s} s: {condition}"
        time.sleep(0.01)
    return result
