"""Finds where a filtered signal changed its pace or its level, in constant time and memory.

A candidate is the hypothesis "it changed at this age". The filter is linear, so a candidate needs no
filter of its own: it follows the error that a change of size 1 would have left in the main filter, and
correlates that with the surprises that the main filter meets. This is the generalised likelihood ratio.

The candidates are packed into bytes, since a Python float takes four times the room of its value.
"""

import struct
from typing import NamedTuple

from edge_agent.models.kalman import Belief

# Each candidate starts again after this many readings, unless it looks promising. So there is always
# one that began about as long ago as a change of any size takes to show.
_PACE_LIFETIMES = (4, 12, 32, 128, 1024, 16384)
_LIFETIMES = (*_PACE_LIFETIMES, 1, 8)  # the rest are steps
_FIRST_STEP = len(_PACE_LIFETIMES)

# Evidence is twice the log-likelihood ratio against "no change": the square of a normal score.
_PROMISING = 3.0
_CONVINCING = 32.0
_PACE_LEAD, _STEP_LEAD = 3.0, 20.0  # over the other kind. The start of a slow climb can look like a step
_ABSORBED = 0.1  # once the main filter misses less of a change than this, no more evidence will come

_ONE = struct.Struct("<5d")
_ALL = struct.Struct(f"<{5 * len(_LIFETIMES)}d")


class Candidate(NamedTuple):
    age: float
    # What the main filter would still be missing, had the change been of size 1.
    level_error: float
    drift_error: float
    score: float
    information: float
    is_step: bool

    @property
    def evidence(self) -> float:
        return self.score * self.size

    @property
    def size(self) -> float:
        """The likeliest change: of level for a step, and of drift otherwise."""
        return self.score / self.information if self.information else 0.0

    def correct(self, belief: Belief) -> float:
        """Make the main filter what it would be had it known of the change. Give the drift before it."""
        size, level_error, drift_error = self.size, self.level_error, self.drift_error
        belief.level += level_error * size
        belief.drift += drift_error * size
        belief.level_var += level_error / self.information * level_error
        belief.covariance += level_error / self.information * drift_error
        belief.drift_var += drift_error / self.information * drift_error
        return belief.drift - (0.0 if self.is_step else size)


def begin(age: float) -> bytearray:
    """The candidates of a search that starts at this age."""
    return bytearray(
        _fresh(0, age) * _FIRST_STEP + _fresh(_FIRST_STEP, age) * (len(_LIFETIMES) - _FIRST_STEP)
    )


def weigh(
    candidates: bytearray, run: float, surprise: float, variance: float, level_gain: float, drift_gain: float
) -> bool:
    """Follow one update of the main filter, and say whether some change is now convincing.

    `run` is what the drift was multiplied by. `surprise` is the reading less a prediction of this `variance`.
    """
    convincing, kept = False, 1.0 - level_gain
    updated: list[float] = []
    for age, level_error, drift_error, score, information in _ONE.iter_unpack(candidates):
        expected = level_error + drift_error * run
        weight = expected / variance
        score += weight * surprise
        information += weight * expected
        updated += age, kept * expected, drift_error - drift_gain * expected, score, information
        if score * score > _CONVINCING * information > 0.0:
            convincing = True
    _ALL.pack_into(candidates, 0, *updated)
    return convincing


def renew(candidates: bytearray, count: int, age: float) -> None:
    """Start again those that are due after the `count`-th reading."""
    for slot in (_FIRST_STEP,) if count % _LIFETIMES[0] else range(len(_LIFETIMES)):
        if count % _LIFETIMES[slot] == 0:
            place = slot * _ONE.size
            _, level_error, drift_error, score, information = _ONE.unpack_from(candidates, place)
            missed = drift_error if slot < _FIRST_STEP else level_error
            if score * score <= _PROMISING * information or missed < _ABSORBED:
                candidates[place : place + _ONE.size] = _fresh(slot, age)


def suspect(candidates: bytearray, age: float) -> None:
    """Make sure that a change of each kind at exactly this age is among the candidates."""
    evidence = [_evidence(row) for row in _ONE.iter_unpack(candidates)]
    for kind in (range(_FIRST_STEP), range(_FIRST_STEP, len(evidence))):
        slot = min(kind, key=evidence.__getitem__)
        candidates[slot * _ONE.size : (slot + 1) * _ONE.size] = _fresh(slot, age)


def likeliest(candidates: bytearray) -> Candidate:
    pace, step = _best_of_each_kind(candidates)
    return pace if pace.evidence > step.evidence else step


def found(candidates: bytearray) -> Candidate | None:
    """The likeliest, once it is clear whether it is a step or a change of pace."""
    pace, step = _best_of_each_kind(candidates)
    lead = pace.evidence - step.evidence
    return pace if lead > _PACE_LEAD else step if -lead > _STEP_LEAD else None


def _best_of_each_kind(candidates: bytearray) -> tuple[Candidate, Candidate]:
    rows = list(_ONE.iter_unpack(candidates))
    pace, step = max(rows[:_FIRST_STEP], key=_evidence), max(rows[_FIRST_STEP:], key=_evidence)
    return Candidate._make((*pace, False)), Candidate._make((*step, True))


def _evidence(row: tuple[float, ...]) -> float:
    *_, score, information = row
    return score / information * score if information else 0.0


def _fresh(slot: int, age: float) -> bytes:
    return _ONE.pack(age, slot >= _FIRST_STEP, slot < _FIRST_STEP, 0.0, 0.0)
