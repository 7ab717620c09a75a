"""How a design stands against one limit."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Verdict:
    """How a design stands against one limit: ``value`` must be at most ``limit``, or at least it if ``minimum``.

    ``at`` is a point near which more material would help, if there is one. ``of`` has words that say more closely what
    was measured, such as "in its plane".
    """

    value: float
    limit: float
    unit: str = ""
    minimum: bool = False
    at: tuple[float, ...] | None = None
    of: str = ""

    @property
    def usage(self) -> float:
        """The share of the limit that is used; above 1 the limit is broken."""
        used, allowed = (self.limit, self.value) if self.minimum else (self.value, self.limit)
        if allowed > 0 and not np.isnan(used):
            return float(used / allowed)
        return 1.0 if used <= allowed else np.inf

    @property
    def holds(self) -> bool:
        return self.usage <= 1
