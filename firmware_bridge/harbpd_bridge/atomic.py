"""Writes that happen whole or not at all."""

import contextlib
import os
import secrets
from pathlib import Path

from harbpd_bridge.errors import HarbpdError, Reason


def cannot_write(path: Path, error: OSError) -> HarbpdError:
    """What to tell the user of a file or folder that could not be written."""
    return HarbpdError(
        f"Cannot write {path}: {error.strerror}. Check the path, its permissions and the free space.",
        Reason.WRITE_FAILED,
    )


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace `path` with `content`, making its folder. After a crash it holds the old content or the new."""
    scratch = path.parent / f".{secrets.token_hex(8)}.part"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with scratch.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()
