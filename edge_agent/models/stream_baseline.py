"""Where the level has usually been, to notice a rise that is too ragged to show as a change of pace."""

from msgspec import Struct

from edge_agent.models.change_pace import matters

# Steady wear stays 1.7 standard deviations above its own mean so far, and wear that grows as the
# square of age stays at 2.2. So neither of them leaves the baseline.
_UNUSUAL = 2.5
_FAR = 4.0
_LEAST_RISE = 0.1  # of the margin to the limit
_LEAST_READINGS = 24


class Baseline(Struct, array_like=True, gc=False):
    mean: float = 0.0
    variance: float = 0.0
    count: int = 0
    left_at: float = 0.0  # the latest age at which the level was near the mean

    def departed(self, age: float, level: float, limit: float, noise_var: float, readings: int) -> bool:
        """Take a level that stands for this many readings, and say whether it is unusual enough to matter."""
        above = level - self.mean
        square = above * above if above > 0.0 else 0.0
        if square <= self.variance:
            self.left_at = age
        elif (
            square > _UNUSUAL * _UNUSUAL * self.variance
            and self.count >= _LEAST_READINGS
            and age > self.left_at
            and matters(above / (age - self.left_at), age, limit - level)
        ):
            far = square > _FAR * _FAR * max(self.variance, noise_var)
            return far and above > _LEAST_RISE * (limit - self.mean)
        self.count += readings
        share = readings / self.count
        self.mean += share * above
        self.variance += share * (above * (level - self.mean) - self.variance)
        return False
