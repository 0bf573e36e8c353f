"""Finds where a filtered signal changed its pace or its level, in constant time and memory.

A candidate is the hypothesis "it changed at this age". The filter is linear, so a candidate needs no
filter of its own: it follows the error that a change of size 1 would have left in the main filter, and
correlates that with the surprises that the main filter meets. This is the generalised likelihood ratio.
"""

from msgspec import Struct

from edge_agent.models.kalman import Belief

# Each candidate starts again after this many readings, unless it looks promising. So there is always
# one that began about as long ago as a change of any size takes to show.
_PACE_LIFETIMES = (4, 12, 32, 128, 1024, 16384)
_STEP_LIFETIMES = (1, 8)
_LIFETIMES = _PACE_LIFETIMES + _STEP_LIFETIMES

# Evidence is twice the log-likelihood ratio against "no change": the square of a normal score.
_PROMISING = 4.0
_CONVINCING = 32.0
_PACE_LEAD, _STEP_LEAD = 3.0, 20.0  # over the other kind. The start of a slow climb can look like a step
_ABSORBED = 0.1  # once the main filter misses less of a change than this, no more evidence will come


class Candidate(Struct, array_like=True, gc=False):
    age: float
    is_step: bool
    # What the main filter would still be missing, had the change been of size 1.
    level_error: float
    drift_error: float
    score: float = 0.0
    information: float = 0.0

    @property
    def evidence(self) -> float:
        return self.score * self.size if self.information else 0.0

    @property
    def size(self) -> float:
        """The likeliest change: of level for a step, and of drift otherwise."""
        return self.score / self.information

    def correct(self, belief: Belief) -> tuple[float, float]:
        """Make the main filter what it would be had it known. Give the drift before and since."""
        size = self.size
        before = belief.drift - ((0.0 if self.is_step else 1.0) - self.drift_error) * size
        belief.level += self.level_error * size
        belief.drift += self.drift_error * size
        belief.level_var += self.level_error / self.information * self.level_error
        belief.covariance += self.level_error / self.information * self.drift_error
        belief.drift_var += self.drift_error / self.information * self.drift_error
        return before, belief.drift


def _candidate(slot: int, age: float) -> Candidate:
    if slot < len(_PACE_LIFETIMES):
        return Candidate(age, False, 0.0, 1.0)
    return Candidate(age, True, 1.0, 0.0)


def begin(age: float) -> list[Candidate]:
    """The candidates of a search that starts at this age."""
    return [_candidate(slot, age) for slot in range(len(_LIFETIMES))]


def weigh(
    candidates: list[Candidate],
    elapsed: float,
    surprise: float,
    variance: float,
    level_gain: float,
    drift_gain: float,
) -> bool:
    """Follow one update of the main filter, and say whether some change is now convincing.

    `elapsed` is on the drift's clock. `surprise` is the reading less its prediction, which had `variance`.
    """
    convincing = False
    for candidate in candidates:
        expected = candidate.level_error + candidate.drift_error * elapsed
        weight = expected / variance
        candidate.score = score = candidate.score + weight * surprise
        candidate.information = information = candidate.information + weight * expected
        candidate.level_error = expected - level_gain * expected
        candidate.drift_error -= drift_gain * expected
        if score * score > _CONVINCING * information > 0.0:
            convincing = True
    return convincing


def renew(candidates: list[Candidate], count: int, age: float) -> None:
    """Start again those that are due after the `count`-th reading."""
    due = range(len(_LIFETIMES)) if count % _PACE_LIFETIMES[0] == 0 else (len(_PACE_LIFETIMES),)
    for slot in due:
        if count % _LIFETIMES[slot] == 0:
            old = candidates[slot]
            missed = old.level_error if old.is_step else old.drift_error
            if old.score * old.score <= _PROMISING * old.information or missed < _ABSORBED:
                candidates[slot] = _candidate(slot, age)


def suspect(candidates: list[Candidate], age: float) -> None:
    """Make sure that a change of each kind at exactly this age is among the candidates."""
    for slot in (0, len(_PACE_LIFETIMES)):
        candidates[slot] = _candidate(slot, age)


def likeliest(candidates: list[Candidate]) -> Candidate:
    return max(candidates, key=lambda candidate: candidate.evidence)


def found(candidates: list[Candidate]) -> Candidate | None:
    """The likeliest, once it is clear whether it is a step or a change of pace."""
    best = likeliest(candidates)
    rival = max(candidate.evidence for candidate in candidates if candidate.is_step != best.is_step)
    return best if best.evidence > rival + (_STEP_LEAD if best.is_step else _PACE_LEAD) else None
