"""Paths as users type them."""

import os
from pathlib import Path


def expand_home(path: str | os.PathLike[str]) -> Path:
    """With a leading `~` expanded. As in a shell, `~name` stays a plain name where there is no such user."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 - Path's own raises on an unknown user.
