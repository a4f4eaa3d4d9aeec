"""How long to wait before trying a link again."""

import random
from dataclasses import dataclass, field


@dataclass
class Backoff:
    """Delays that double up to a ceiling, and never run out."""

    first_s: float = 0.5
    longest_s: float = 15.0
    _last_s: float = field(default=0.0, init=False)

    def next_delay(self) -> float:
        """Seconds to wait after one more failure."""
        self._last_s = min(max(2 * self._last_s, self.first_s), self.longest_s)
        # Clients that lost their link together should not all come back together.
        return self._last_s * random.uniform(0.75, 1.0)

    def reset(self) -> None:
        """Start again from the first delay, as the link has worked."""
        self._last_s = 0.0
