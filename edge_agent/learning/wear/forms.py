"""A form of wear model, and its estimate."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from edge_agent.config.fields import Uncertain
from edge_agent.config.phased import PhasedTable
from edge_agent.config.wiener import WienerTable
from edge_agent.learning.wear.scales import Rescaling
from edge_agent.models.base import Floats

# Least spreads, as shares of the range of wear. Records often start at exactly one level, or lie exactly on
# a line; the likelihood would then have no top, and the model would take every real reading as wild.
LEAST_START_SD = 1e-2
LEAST_SD = 1e-4

_POWERS = {0.5: "square root", 0.0: "logarithm", -0.5: "inverse square root", -1.0: "inverse", 2.0: "square"}


@dataclass(frozen=True)
class Form:
    scale: Rescaling
    step: float = 0.0
    curved: bool = False  # the exponent is free
    walks: bool = False
    phases: int = 1

    @property
    def extras(self) -> int:
        """How many more things it fits than a straight line does."""
        bends = (self.scale.power != 1) + (self.scale.shift != 0)
        return bends + self.curved + self.walks + 5 * (self.phases - 1)

    @property
    def words(self) -> str:
        shape = "a power of age" if self.curved else "straight in age"
        parts = [f"{self.phases} straight phases" if self.phases > 1 else shape]
        if self.scale.power != 1:
            name = _POWERS.get(self.scale.power, f"power {self.scale.power:g}")
            shift = f" {'+' if self.scale.shift > 0 else '−'} {abs(self.scale.shift):g}"
            parts.append(f"on the {name} of the signal{shift if self.scale.shift else ''}")
        if self.walks:
            parts.append("with a drift that wanders")
        if self.step:
            parts.append(f"averaged over {self.step:g}")
        return ", ".join(parts)

    def keys(self, start: float, start_sd: float, noise: float) -> dict[str, Any]:
        """The keys that all wear tables share, from rescaled parameters."""
        scale = self.scale
        return {
            "start": Uncertain(mean=scale.origin + scale.span * start, sd=abs(scale.span) * start_sd),
            "noise": abs(scale.span) * noise,
            "transform": scale.power,
            "shift": scale.shift,
            "step": self.step,
        }


@dataclass(frozen=True)
class Estimated:
    form: Form
    table: WienerTable | PhasedTable
    log_likelihood: float  # of the readings, or their means over a step, in the signal's own units
    readings: int  # how many of those there are
    converged: bool
    error: float = np.nan  # long-range, as a share of the usual life
    change_ages: dict[str, tuple[float, ...]] | None = None


def at_least(log_sd: Floats, least: Floats | float) -> Floats:
    """A spread from its logarithm, which nears `least` smoothly."""
    return np.hypot(np.exp(log_sd), least)
