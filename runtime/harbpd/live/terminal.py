"""Asking the person at the terminal."""

import os
import sys
import threading
from collections.abc import Sequence

from harbpd_bridge.errors import HarbpdError, Reason

_one_question_at_a_time = threading.Lock()


def can_ask() -> bool:
    """Whether somebody can see a question and answer it."""
    return all(stream is not None and stream.isatty() for stream in (sys.stdin, sys.stderr))


def ask_which(offers: Sequence[str]) -> int:
    """The index of the offer that the user picks. All goes to standard error, since events may go to a pipe."""
    numbers = [str(number) for number in range(1, len(offers) + 1)]
    with _one_question_at_a_time:
        for number, offer in zip(numbers, offers, strict=True):
            print(f"  {number}  {offer}", file=sys.stderr)
        while True:
            print(f"Which one? [1-{len(offers)}] ", end="", file=sys.stderr, flush=True)
            # Not sys.stdin: Python aborts at exit while another thread holds its buffer.
            line = os.read(sys.stdin.fileno(), 1024).decode(errors="replace")
            if not line:
                raise HarbpdError("No device was chosen. Name one in --source.", Reason.AMBIGUOUS)
            if line.strip() in numbers:
                return numbers.index(line.strip())
