"""Settings for brokers and servers. Secrets come from files or the environment, never from the command line."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class NetworkOptions:
    """Shared by MQTT sources and sinks, and by the HTTP servers."""

    prefix: str = "harbpd"
    password_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    token_file: Path | None = None
