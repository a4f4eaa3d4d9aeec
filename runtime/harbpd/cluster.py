"""The way to a Dask cluster, for training and for fleets."""

import logging
from typing import Any

from harbpd.extras import require_extra
from harbpd_bridge.errors import HarbpdError, Reason

CONNECT_TIMEOUT_S = 10.0


def connect_cluster(address: str) -> Any:
    """A `distributed.Client`, to be closed by the caller."""
    require_extra("cluster", "--cluster")
    from distributed import Client

    if not logging.getLogger(__name__).isEnabledFor(logging.DEBUG):
        # It logs tracebacks for a lost scheduler, which callers tell in one message.
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        return Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise HarbpdError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, and give the address it prints.",
            Reason.UNREACHABLE,
        ) from error
