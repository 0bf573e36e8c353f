"""`[monitor.model]` with `kind = "phased"`."""

from typing import Literal

from pydantic import Field

from edge_agent.config.fields import NonNegative, Table, Uncertain
from edge_agent.config.wear import WearTable


class PhaseTable(Table):
    drift: Uncertain
    diffusion: NonNegative
    until: Uncertain | None = None


class PhasedTable(WearTable):
    kind: Literal["phased"] = "phased"
    phase: tuple[PhaseTable, ...] = Field(min_length=2)
