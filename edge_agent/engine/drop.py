"""Notices a level that falls back to that of a new part, with no event to explain it."""

from msgspec import Struct

_READINGS_TO_STAY = 3


class Drop(Struct, array_like=True, gc=False):
    """Everything here is in the direction of wear: more is worse."""

    fresh: float | None = None  # the best level of this life
    level: float | None = None  # the latest, or the one before a drop
    value: float | None = None
    scatter: float = 0.0  # the usual step between readings, which spikes barely move
    run: int = 0
    time: float | None = None  # of the run's first reading

    @property
    def has_stayed(self) -> bool:
        return self.run >= _READINGS_TO_STAY

    def see(self, value: float, level: float, limit: float, time: float) -> None:
        if self.value is not None:
            step = abs(value - self.value)
            self.scatter += 0.1 * (min(step, 3 * self.scatter) - self.scatter) if self.scatter else step
        self.value = value
        if self._is_worn(limit) and (self.share_of_wear(value) or 0.0) < (0.9 if self.has_stayed else 0.25):
            self.time = self.time if self.run else time
            self.run += 1
        else:
            self.run, self.level = 0, level
            if self.fresh is None or level < self.fresh:
                self.fresh = level

    def share_of_wear(self, value: float) -> float | None:
        """0 at the level of a new part and 1 at the latest. None where noise hides the difference."""
        if self.level is None or self.fresh is None or self.level - self.fresh <= 3 * self.scatter:
            return None
        return (value - self.fresh) / (self.level - self.fresh)

    def _is_worn(self, limit: float) -> bool:
        if self.level is None or self.fresh is None:
            return False
        return self.level - self.fresh > max(0.2 * (limit - self.fresh), 3 * self.scatter)
