"""Lives as the intervals of age in which they were at risk, each with the sample that held in it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from edge_agent.learning.lives import PastLife
from edge_agent.models.base import Floats


@dataclass(frozen=True, eq=False)
class Exposure:
    """A row for each interval. A spell is a life, or the part of one between two overhauls."""

    starts: Floats  # of age since the spell began
    stops: Floats
    values: Floats  # a column for each signal; NaN until the spell first measures it
    failed: NDArray[np.bool_]  # at the stop
    spells: NDArray[np.intp]  # never falling
    unseen: int = 0  # failures left out, since nothing was sampled before them

    @property
    def failures(self) -> int:
        return int(self.failed.sum())

    @property
    def firsts(self) -> NDArray[np.intp]:
        """The first row of each spell."""
        return np.flatnonzero(np.diff(self.spells, prepend=-1))

    @property
    def lasts(self) -> NDArray[np.intp]:
        return np.flatnonzero(np.diff(self.spells, append=-1))

    def by_age_alone(self) -> "Exposure":
        """One row for each spell, with no signals."""
        firsts, lasts = self.firsts, self.lasts
        no_values = np.empty((len(firsts), 0))
        return Exposure(
            self.starts[firsts], self.stops[lasts], no_values, self.failed[lasts], self.spells[lasts]
        )

    def sampling_period(self) -> float | None:
        """The median age between two samples."""
        gaps = np.delete(self.stops - self.starts, self.lasts)
        return float(np.median(gaps)) if len(gaps) else None


def exposure_of(lives: Sequence[PastLife]) -> Exposure:
    """A spell enters at its first sample, or at 0 if it has none. A sample holds until the next.

    One taken at the very age of a failure is not used: it came too late to warn of it.
    """
    ages, values, ends, failed = zip(*(spell for life in lives for spell in _spells(life)), strict=True)
    sizes = [len(each) for each in ages]
    spells = np.repeat(np.arange(len(sizes)), sizes)
    starts = np.concatenate(ages)
    stops = np.roll(starts, -1)
    stops[np.cumsum(sizes) - 1] = ends
    held = _hold(np.concatenate(values), spells)
    at_risk = stops > starts
    failing = at_risk & np.array(failed)[spells] & (stops == np.array(ends)[spells])
    unseen = sum(failed) - int(failing.sum())
    return Exposure(starts[at_risk], stops[at_risk], held[at_risk], failing[at_risk], spells[at_risk], unseen)


def _spells(life: PastLife) -> Iterator[tuple[Floats, Floats, float, bool]]:
    overhauls = sorted({age for age in life.maintained if 0 < age < life.end_age})
    for start, end in pairwise([0.0, *overhauls, life.end_age]):
        first = life.ages.searchsorted(start, "right" if start else "left")
        last = life.ages.searchsorted(end, "right")
        ages, values = life.ages[first:last] - start, life.values[first:last]
        if not len(ages):
            ages, values = np.zeros(1), np.full((1, len(life.signals)), np.nan)
        yield ages, values, end - start, life.failed and end == life.end_age


def _hold(values: Floats, spells: NDArray[np.intp]) -> Floats:
    """Fill each gap with the latest value of the same spell."""
    rows = np.arange(len(values))[:, None]
    opens_spell = np.diff(spells, prepend=-1)[:, None] > 0
    latest = np.maximum.accumulate(np.where(opens_spell | ~np.isnan(values), rows, 0), axis=0)
    return np.take_along_axis(values, latest, axis=0)
