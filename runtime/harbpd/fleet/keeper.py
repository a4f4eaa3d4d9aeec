"""The Dask task that keeps one shard running.

The shard is a process of its own, so that the shards of one worker use all its cores and share no interpreter lock.
"""

import contextlib
import os
import queue
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import replace
from pathlib import Path
from typing import IO

import distributed
import msgspec
from distributed.core import Status

from harbpd.fleet.reports import Ended, Started
from harbpd.live.settings import LiveSettings

_TICK_S = 0.5


def keep_shard(fleet: str, index: int, settings: LiveSettings, model: bytes) -> int:
    """Run a shard until this task is cancelled or its worker closes. Returns the shard's exit code.

    Its reports go to the Dask topic `fleet`, as `index` and JSON lines.
    """
    worker = distributed.get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    # Give the thread's slot back: a shard that waited for one would leave its devices without answers.
    distributed.secede()
    lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def relay() -> None:
        if count := lines.qsize():
            worker.log_event(fleet, (index, b"".join(lines.get() for _ in range(count))))

    def is_wanted() -> bool:
        # Dask cannot end a thread. It only marks the task, also when its client has gone.
        return task.state != "cancelled" and worker.status not in (Status.closing, Status.closed, Status.failed)

    with tempfile.TemporaryDirectory(dir=worker.local_directory, ignore_cleanup_errors=True) as folder:
        model_path = Path(folder) / "model.onnx"
        model_path.write_bytes(model)
        command = [sys.executable, "-P", "-m", "harbpd.fleet.shard"]
        environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment) as shard:
            assert shard.stdin
            lines.put(msgspec.json.encode(Started(worker.address, shard.pid)) + b"\n")
            reader = threading.Thread(target=_read, args=(shard.stdout, lines), daemon=True)
            reader.start()
            try:
                _send(shard.stdin, msgspec.json.encode(replace(settings, model=str(model_path)), enc_hook=os.fspath))
                while shard.poll() is None and is_wanted():
                    relay()
                    time.sleep(_TICK_S)
                    _send(shard.stdin, b"")
            finally:
                with contextlib.suppress(OSError):
                    shard.stdin.close()
                reader.join()
    lines.put(msgspec.json.encode(Ended(shard.pid, shard.returncode)) + b"\n")
    relay()
    return shard.returncode


def _read(pipe: IO[bytes], lines: "queue.SimpleQueue[bytes]") -> None:
    for line in pipe:
        # A kill can cut the last line short, and a GPU library may print here.
        if line.startswith(b'{"type":') and line.endswith(b"}\n"):
            lines.put(line)


def _send(pipe: IO[bytes], line: bytes) -> None:
    with contextlib.suppress(OSError):  # The shard has ended, and its exit code says how.
        pipe.write(line + b"\n")
        pipe.flush()
