"""Recordings in, model files and reports out. Private: use `harbpd-train`."""
