"""`[monitor.model]` with `kind = "wiener"`."""

from typing import Literal

from edge_agent.config.fields import NonNegative, Positive, Uncertain
from edge_agent.config.wear import WearTable


class WienerTable(WearTable):
    kind: Literal["wiener"] = "wiener"
    drift: Uncertain
    diffusion: NonNegative
    exponent: Positive = 1.0
    # The drift's variance grows by drift_walk² per unit of age.
    drift_walk: NonNegative = 0.0
