"""Notices a level that falls back to that of a new part, with no event to explain it."""

from msgspec import Struct

_READINGS_TO_STAY = 3


class Drop(Struct, array_like=True, gc=False):
    """Everything here is in the direction of wear: more is worse."""

    fresh: float | None = None  # the best level of this life
    level: float | None = None  # the latest, or the one before a drop
    value: float | None = None
    scatter: float = 0.0  # the usual step between readings, which spikes barely move
    worn: int = 0  # readings in a row with the level well on its way to the limit
    run: int = 0
    time: float | None = None  # of the run's first reading

    @property
    def has_stayed(self) -> bool:
        return self.run >= _READINGS_TO_STAY

    def see(self, value: float, level: float, limit: float, time: float) -> bool:
        """Returns whether this value is part of a drop."""
        if self.value is not None:
            step, scatter = abs(value - self.value), self.scatter
            self.scatter = 1.2 * scatter if step > 3 * scatter > 0 else 0.9 * (scatter or step) + 0.1 * step
        self.value = value
        share = self.share_of_wear(value) if self.worn >= _READINGS_TO_STAY else None
        if share is not None and share < (0.9 if self.has_stayed else 0.25):
            self.time = self.time if self.run else time
            self.run += 1
            return True
        self.run, self.level = 0, level
        fresh = self.fresh = level if self.fresh is None or level < self.fresh else self.fresh
        self.worn = self.worn + 1 if level - fresh > 0.2 * (limit - fresh) else 0
        return False

    def share_of_wear(self, value: float) -> float | None:
        """0 at the level of a new part and 1 at the latest. None where noise hides the difference."""
        if self.level is None or self.fresh is None or self.level - self.fresh <= 3 * self.scatter:
            return None
        return (value - self.fresh) / (self.level - self.fresh)
