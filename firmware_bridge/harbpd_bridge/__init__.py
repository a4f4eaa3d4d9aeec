"""Bytes in, chunks of samples out. Private: the public API is `harbpd`."""
