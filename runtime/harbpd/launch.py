"""The installed commands start here, before any heavy import, so that Ctrl-C at any moment ends them quietly."""

import importlib
import signal
import sys

_INTERRUPTED = 130


def _launch(module: str) -> None:
    interrupts = []

    def interrupt(number: int, frame: object) -> None:
        interrupts.append(number)
        raise KeyboardInterrupt

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    try:
        importlib.import_module(module).main()
    except (KeyboardInterrupt, ImportError, RuntimeError):
        # An extension module that is interrupted while it loads reports an error of its own.
        if not interrupts:
            raise
        sys.exit(_INTERRUPTED)


def tools() -> None:
    """`harbpd`."""
    _launch("harbpd.commands")


def live() -> None:
    """`harbpd-live`."""
    _launch("harbpd.live_command")


def train() -> None:
    """`harbpd-train`."""
    _launch("harbpd_training.commands")
