"""Python's garbage collector, set for a process that does nothing but recognise."""

import atexit
import gc

_NEW_OBJECTS = 50_000


def collect_rarely() -> None:
    """We make almost no cycles, while each full collection walks every module and every device of a fleet."""
    gc.set_threshold(_NEW_OBJECTS)
    # The collections at the exit take a quarter of a short run. By then every sink is closed.
    atexit.register(gc.freeze)
