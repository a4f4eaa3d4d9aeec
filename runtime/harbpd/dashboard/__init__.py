"""A web page that shows what each device is doing."""

from harbpd.dashboard.server import DEFAULT_ADDRESS, Dashboard

__all__ = ["DEFAULT_ADDRESS", "Dashboard"]
