"""Device clocks that run out of bits."""


class WrappingCounter:
    """Extends an unsigned counter past its modulus."""

    def __init__(self, bits: int) -> None:
        self._modulus = 1 << bits
        self._last: int | None = None

    def unwrap(self, reading: int) -> int:
        """The value nearest to the last one that the counter shows as `reading`."""
        if self._last is not None:
            reading += round((self._last - reading) / self._modulus) * self._modulus
        self._last = reading
        return reading
