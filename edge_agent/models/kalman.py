"""The two-state Kalman filter of wear and its drift, in plain floats."""

from typing import TYPE_CHECKING, NamedTuple, Self

from msgspec import Struct

_LARGEST_CLOCK = 1e100


class Motion(NamedTuple):
    """How wear moves: X(t) = x₀ + drift · t^exponent + diffusion · B(t). Both spreads are squared."""

    diffusion_var: float
    exponent: float = 1.0
    walk_var: float = 0.0  # what the drift's variance gains per unit of age

    def clock(self, age: float) -> float:
        """t^exponent, held where it would overflow."""
        try:
            return min(float(max(age, 0.0) ** self.exponent), _LARGEST_CLOCK)
        except OverflowError:
            return _LARGEST_CLOCK


class Belief(Struct, array_like=True, gc=False):
    """A normal belief about wear and drift at one age.

    >>> belief = Belief(age=0, level=0, drift=1, drift_var=1)
    >>> belief.advance(1.0, Motion(diffusion_var=1.0))
    >>> belief.observe(3.0, noise_var=0.0)
    >>> belief.level, belief.drift, belief.drift_var
    (3.0, 2.0, 0.5)
    """

    age: float
    level: float
    drift: float
    level_var: float = 0.0
    covariance: float = 0.0
    drift_var: float = 0.0

    if TYPE_CHECKING:  # msgspec has it, in C, but does not declare it

        def __copy__(self) -> Self: ...

    def advance(self, age: float, motion: Motion) -> None:
        """Move on to a later age, with no reading."""
        gap = age - self.age
        if gap <= 0:
            return
        diffusion_var, exponent, walk_var = motion
        run = gap if exponent == 1.0 else motion.clock(age) - motion.clock(self.age)
        carried = self.drift_var * run
        self.age = age
        self.level += self.drift * run
        self.level_var += run * (2.0 * self.covariance + carried) + diffusion_var * gap
        self.covariance += carried
        if walk_var:
            walked = walk_var * gap
            self.level_var += walked * run * run / 3.0
            self.covariance += walked * run / 2.0
            self.drift_var += walked

    def observe(self, wear: float, noise_var: float) -> None:
        """Take a reading at the belief's own age."""
        spread = self.level_var + noise_var
        if spread < 1e-280:  # both are certain: the reading wins
            self.level = wear
            return
        surprise = wear - self.level
        kept = noise_var / spread
        gain = self.covariance / spread
        self.level = wear - kept * surprise
        self.drift += gain * surprise
        drift_var = self.drift_var - gain * self.covariance
        self.level_var *= kept
        self.covariance *= kept
        # Rounding must not leave a variance below what the covariance implies.
        implied = self.covariance / self.level_var * self.covariance if self.level_var > 0 else 0.0
        self.drift_var = drift_var if drift_var > implied else implied

    def restart(self, wear: float, variance: float) -> None:
        """Put the level somewhere new, learning nothing about the drift."""
        self.level = wear
        self.level_var = variance
        self.covariance = 0.0
