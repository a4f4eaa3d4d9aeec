"""The way to a Dask cluster, for training and for fleets."""

import importlib
import logging
from typing import Any

from harbpd.extras import require_extra
from harbpd_bridge.errors import HarbpdError, Reason

CONNECT_TIMEOUT_S = 10.0


def load_dask(flag: str) -> None:
    """Import Dask, which `flag` needs, and keep it quiet."""
    require_extra("cluster", flag)
    importlib.import_module("distributed")  # This sets its log levels, so ours must come after.
    if not logging.getLogger(__name__).isEnabledFor(logging.DEBUG):
        # It logs every connection, and tracebacks for a lost scheduler, which callers tell in one message.
        for name in ("distributed", "distributed.client"):
            logging.getLogger(name).setLevel(logging.CRITICAL)


def connect_cluster(address: str) -> Any:
    """A `distributed.Client`, to be closed by the caller."""
    load_dask("--cluster")
    from distributed import Client

    try:
        return Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise HarbpdError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, and give the address it prints.",
            Reason.UNREACHABLE,
        ) from error
