"""Weibull proportional hazards, from lives and the samples taken in them."""

from edge_agent.learning.hazard.fit import fit_hazard

__all__ = ["fit_hazard"]
