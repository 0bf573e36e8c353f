"""The filter of a monitor with no history. Levels rise towards the limit.

Nothing here has a unit of its own. The yardsticks are the span from the first level to the limit, the
number of readings, and the signal's own scatter.
"""

from math import inf, sqrt
from statistics import median_low

from edge_agent.models import change_search
from edge_agent.models.base import Update
from edge_agent.models.change_search import Candidate
from edge_agent.models.stream_track import Track

WILD = 4.0  # standard deviations
FIRST_DOUBT = 0.4  # the n-th reading may move the level by this share of the span, over n²
_UNSEEN_DIFFUSION = 9.0  # n readings can't rule out a diffusion of this many noise variances, over n²
_UNEVEN_WEAR = 0.3  # wear between two readings varies by this share of itself
_DRIFT_WALK = 1.5  # the drift wanders by this share of itself while wear crosses the span
_MILD = 16.0  # standard deviations of a spike that may be noise
_UNREST_KEPT = 0.9  # after each reading
_FEW_READINGS = 40  # in a life
_PRECISION = 1e-9  # of a run's size, so that its evidence can't overflow
_DOUBTED_PACE = 2.0  # standard errors
_ODD = 3.0  # times the usual size of a run's misses
_GAP_MEMORY = 16  # readings


def update(track: Track, age: float, value: float, limit: float) -> Update:
    track.note_value(value)
    noise = track.noise
    convincing = _take(track, age, value, noise, WILD * WILD)
    if convincing is None:
        return _hold(track, age, value, limit)
    if track.held:
        _dismiss(track)
    track.scatter.add(age, value)
    found = change_search.found(track.candidates) if convincing else None
    changed = found is not None and _adopt(track, found, limit)
    change_search.renew(track.candidates, track.count, age)
    return Update.CHANGED if _review(track, noise, limit) or changed else Update.TAKEN


def _take(track: Track, age: float, value: float, noise: float, gate: float) -> bool | None:
    """One Kalman step. None if the value is wild, and else whether a change has become convincing."""
    belief = track.belief
    elapsed, span, count = age - belief.age, track.span, track.count + 1
    drift, drift_var = belief.drift, belief.drift_var
    wear = drift * elapsed
    doubt = FIRST_DOUBT * span / (count * count)
    diffused = track.scatter.diffusion * elapsed + noise * _UNSEEN_DIFFUSION / (count * count)
    diffused += doubt * doubt + _UNEVEN_WEAR * _UNEVEN_WEAR * wear * wear
    walked = _DRIFT_WALK * _DRIFT_WALK * drift * drift * min(abs(wear) / span, 1.0)
    covariance = belief.covariance + (drift_var + walked / 2.0) * elapsed
    level_var = belief.level_var + diffused
    level_var += (2.0 * belief.covariance + (drift_var + walked / 3.0) * elapsed) * elapsed
    variance = level_var + noise
    move = value - belief.level
    surprise = move - wear
    # After a long pause anything fits the prediction, so half the span is wild however long the pause.
    bound = gate * min(variance, max(span * span / 64.0, 2.0 * noise))
    # A machine that stood still may show no wear where much was due.
    if surprise * surprise > bound and (move * move > bound or wear * wear < bound):
        return None
    level_gain, drift_gain = level_var / variance, covariance / variance
    belief.level = value - (1.0 - level_gain) * surprise
    belief.drift = drift + drift_gain * surprise
    belief.level_var = level_gain * noise
    belief.covariance = drift_gain * noise
    belief.drift_var = max(drift_var + walked - drift_gain * covariance, 0.0)
    belief.age, track.count = age, count
    if elapsed > 0.0:
        track.gap += (elapsed - track.gap) / _GAP_MEMORY
    return change_search.weigh(track.candidates, elapsed, surprise, variance, level_gain, drift_gain)


def _review(track: Track, noise: float, limit: float) -> bool:
    """Draw the conclusions from a new level. Say whether a rise has just begun to matter."""
    belief, baseline, pace = track.belief, track.baseline, track.pace
    track.judge_trend()
    noticed = pace.rise is not None and pace.review(
        belief.age, belief.level, limit, belief.drift, sqrt(noise)
    )
    if baseline.departed(belief.age, belief.level, limit, noise):
        since = baseline.left_at
        if belief.level - baseline.mean > 2 * _DOUBTED_PACE * track.drift_error_by(since) * (
            belief.age - since
        ):
            noticed |= pace.depart(since, belief.age, belief.level, limit, baseline.mean)
    usual = baseline.mean - track.scatter.offset
    if usual < track.origin and baseline.count > 4:
        track.origin = usual
    return noticed


def _adopt(track: Track, found: Candidate, limit: float) -> bool:
    """Take in a change, and say whether a new phase began."""
    belief = track.belief
    before = found.correct(belief)
    track.candidates = change_search.begin(belief.age)
    if found.is_step:
        track.steps += 1 if found.size > 0 else -1
        track.pace.jump(found.age, belief.age, belief.level, limit, found.size)
        return False
    track.drift_since = found.age
    if found.size > 0:  # a few readings may have hidden a pace that was there from the start
        before += _DOUBTED_PACE * track.drift_error_by(found.age)
    return track.pace.change(found.age, belief.age, belief.level, limit, before, belief.drift)


def _hold(track: Track, age: float, value: float, limit: float) -> Update:
    held = track.held
    if held and (track.miss(*held[-1]) > 0) != (track.miss(age, value) > 0):
        _dismiss(track)
    held.append((age, value))
    return Update.SET_ASIDE if len(held) < _run_to_believe(track) else _believe(track, limit)


def _run_to_believe(track: Track) -> int:
    """How many wild readings in a row are too many to be spikes."""
    if track.trending and track.belief.drift * track.gap * _FEW_READINGS > track.span:
        return 3 if track.spikes else 2  # waiting longer would use up the life
    if track.spikes:
        return 5 if track.spikes * 25 < track.count else 7
    return 3


def _dismiss(track: Track) -> None:
    """The held readings were spikes. But many mild ones close together mean that the noise has grown."""
    miss = track.miss(*track.held[-1])
    track.held.clear()
    track.spikes += 1
    track.unrest = 1.0 + track.unrest * _UNREST_KEPT ** (track.count - track.unrest_count)
    track.unrest_count = track.count
    if track.unrest > (2.0 if miss * miss < _MILD * _MILD * track.noise else 6.0):
        track.scatter.noise += track.noise


def _believe(track: Track, limit: float) -> Update:
    """Take the held readings as a step or as a change of pace, whichever fits them better."""
    misses = [abs(track.miss(*point)) for point in track.held]
    usual = median_low(misses)
    # A spike inside the run must not carry the level away.
    run = [point for point, miss in zip(track.held, misses, strict=True) if miss <= _ODD * usual]
    track.held.clear()
    noise = track.noise + (usual * _PRECISION) ** 2
    change_search.suspect(track.candidates, track.belief.age)
    for point in run:
        _take(track, *point, noise, inf)
    found = change_search.likeliest(track.candidates)
    if found.is_step:
        track.scatter.offset += found.size
        track.baseline.mean += found.size
    for point in run:
        track.scatter.add(*point)
    changed = _adopt(track, found, limit)
    changed |= _review(track, track.noise, limit)
    return Update.JUMPED if found.is_step else Update.CHANGED if changed else Update.TAKEN
