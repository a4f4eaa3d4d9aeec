"""The flags that settle what a table or a text stream leaves open."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """None leaves a setting to be found from the data."""

    columns: tuple[str, ...] | None = None
    time_unit: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
