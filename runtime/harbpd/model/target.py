"""The path that a model is written to: checked before the work, and announced after it."""

import os
import shlex
from collections.abc import Iterable
from pathlib import Path

from harbpd.model.card import DataCredit
from harbpd_bridge.errors import HarbpdError, Reason


def check_target(out: Path) -> None:
    """Refuse what is no name for a model, or lies where we cannot write."""
    if out.suffix.lower() != ".onnx" or os.path.isdir(out):  # noqa: PTH112 (never raises)
        raise HarbpdError(f"--out {out} is no name for a model. Give a file name that ends in .onnx.")
    folder = next(parent for parent in out.resolve().parents if os.path.exists(parent))  # noqa: PTH110 (never raises)
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise HarbpdError(f"Cannot write into {folder}. Give another path with --out.", Reason.PERMISSION_DENIED)


def check_name(out: Path, credits: Iterable[DataCredit]) -> None:
    """Refuse a name that promises other data than the model learned from."""
    if out.stem.lower() == "gotov_cnn" and not any("gotov" in credit.name.lower() for credit in credits):
        raise HarbpdError("The name gotov_cnn is kept for a model of the GOTOV data. Give another name with --out.")


def announce(out: Path, content: bytes) -> str:
    """What was written, and a command that runs it, fit to paste into a shell."""
    command = f"harbpd-live --source ble --model {shlex.quote(out.as_posix())}"
    return f"Wrote {out} ({len(content) // 1000} kB). Run it with: {command}"
