"""Built engines, kept because a build takes minutes. An engine fits one model, GPU and TensorRT version."""

import hashlib
import logging
from collections.abc import Callable
from pathlib import Path

import platformdirs

from harbpd.model.model import MAX_BATCH
from harbpd_bridge.atomic import write_atomically
from harbpd_bridge.errors import HarbpdError

FORMAT_VERSION = 1

_log = logging.getLogger(__name__)


def cache_path(content: bytes, half: bool, gpu: str, version: str) -> Path:
    """Where the engine for this model, precision, GPU and TensorRT version belongs."""
    key = repr((FORMAT_VERSION, hashlib.sha256(content).hexdigest(), half, MAX_BATCH, gpu, version))
    return (
        platformdirs.user_cache_path("harbpd", appauthor=False)
        / "engines"
        / hashlib.sha256(key.encode()).hexdigest()[:32]
    )


def cached_engine(path: Path, build: Callable[[], bytes]) -> bytes:
    """The engine stored at `path`; built and stored first if it is absent or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        stored = b""
    # TensorRT may crash on a damaged engine, so a digest goes in front of it.
    size = hashlib.sha256().digest_size
    if stored[:size] == hashlib.sha256(stored[size:]).digest():
        return stored[size:]
    _log.info("Building a TensorRT engine. This can take minutes, once for each model and GPU.")
    engine = build()
    try:
        write_atomically(path, hashlib.sha256(engine).digest() + engine)
    except HarbpdError as error:
        _log.warning("%s The engine will be built again at the next start.", error)
    return engine
