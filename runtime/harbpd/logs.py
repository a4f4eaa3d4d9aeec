"""How much our own processes log."""

import logging
import os


def set_log_levels() -> None:
    """Let our packages tell of repairs and progress, and with `HARBPD_DEBUG` of all."""
    for package in ("harbpd_bridge", "harbpd", "harbpd_training"):
        logging.getLogger(package).setLevel(logging.DEBUG if os.environ.get("HARBPD_DEBUG") else logging.INFO)
