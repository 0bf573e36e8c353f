"""The filter of a monitor with no history. Levels rise towards the limit.

Nothing here has a unit of its own. The yardsticks are the span from the first level to the limit, the
usual gap between readings, and the signal's own scatter.
"""

from itertools import pairwise
from math import inf, sqrt
from statistics import median, median_low

from msgspec import Struct, field

from edge_agent.models import change_search
from edge_agent.models.base import Update
from edge_agent.models.change_pace import Pace
from edge_agent.models.change_search import Candidate
from edge_agent.models.kalman import Belief
from edge_agent.models.stream_baseline import Baseline
from edge_agent.models.stream_scatter import Scatter

Point = tuple[float, float]  # an age and a level

WILD = 4.0  # standard deviations
_MILD = 16.0
_UNREST_KEPT = 0.9  # after each reading
_FIRST_DOUBT = 0.4  # the n-th reading may move the level by this share of the span, over n²
_UNSEEN_DIFFUSION = 9.0  # n readings can't rule out a diffusion of this many noise variances, over n²
_UNEVEN_WEAR = 0.3  # wear between two readings varies by this share of itself
_DRIFT_WALK = 0.7  # the drift wanders by this share of itself while wear crosses the span
_COARSEST_QUANTUM = 1 / 8  # of the span
_FEW_READINGS = 40  # in a life
_GAP_MEMORY = 16


class Track(Struct, array_like=True, gc=False):
    belief: Belief  # at the latest reading that was taken
    origin: float  # the first level
    origin_age: float
    span: float
    gap: float
    scatter: Scatter
    candidates: list[Candidate]
    drift_since: float = 0.0
    count: int = 0
    pace: Pace = field(default_factory=Pace)
    baseline: Baseline = field(default_factory=Baseline)
    held: list[Point] = field(default_factory=list)  # wild readings in a row, all on one side
    spikes: int = 0
    unrest: float = 0.0  # a fading count of mild spikes, as it stood after `unrest_count` readings
    unrest_count: int = 0
    steps: int = 0  # those up, less those down
    # Rounded values show as repeats, and then the least move is the sensor's resolution.
    previous: float = inf
    least_move: float = inf
    repeats: bool = False

    @property
    def noise(self) -> float:
        """The variance of a reading."""
        least = self.span * 1e-6
        if self.repeats and self.least_move < self.span * _COARSEST_QUANTUM:
            least += self.least_move * 0.4
        return self.scatter.noise + least * least


def start(points: list[Point], limit: float, drift: float = 0.0) -> Track:
    """Filter the first few readings afresh, with a first guess at their noise that spikes can't spoil."""
    centre = median_low(level for _, level in points)
    span = max(abs(limit - centre), abs(limit) * 1e-9, 1e-100)
    moves = [(t1 - t0, y1 - y0) for (t0, y0), (t1, y1) in pairwise(points)]
    gap = median([gap for gap, _ in moves if gap > 0] or [0.0])
    slopes = [move / gap for gap, move in moves if gap > 0 and abs(move) < span / 2]
    slope = median([*slopes, drift])
    misses = [abs(move - slope * gap) for gap, move in moves if abs(move) < span / 2]
    noise = median_low(misses or [0.0])  # the median change between two readings is about one deviation
    first = _first_sound(points, centre, min(WILD * _slack(points, noise, slope * gap, span), span / 2))
    age, level = points[first]
    spread = abs(slope) + (noise + span * _FIRST_DOUBT / len(points) ** 2) / gap if gap else 0.0
    track = Track(
        belief=Belief(age, level, drift, noise * noise, 0.0, spread * spread),
        origin=level,
        origin_age=age,
        drift_since=age,
        span=max(abs(limit - level), span),
        gap=gap,
        scatter=Scatter(noise=noise * noise),
        candidates=change_search.begin(age),
        previous=level,
        count=1,
    )
    track.scatter.add(age, level)
    for age, level in points[first + 1 :]:
        update(track, age, level, limit)
    track.pace = Pace()  # there is no earlier pace yet to differ from
    return track


def _slack(points: list[Point], noise: float, move: float, span: float) -> float:
    return 1.5 * noise + abs(move) + span * _FIRST_DOUBT / len(points) ** 2


def _first_sound(points: list[Point], centre: float, tolerance: float) -> int:
    """The first reading that the next one bears out, or else the middle one."""
    levels = [level for _, level in points]
    borne_out = (i for i, (level, after) in enumerate(pairwise(levels)) if abs(after - level) <= tolerance)
    return min(next(borne_out, len(levels)), levels.index(centre))


def update(track: Track, age: float, value: float, limit: float) -> Update:
    move, track.previous = abs(value - track.previous), value
    if move == 0.0:
        track.repeats = True
    elif move < track.least_move:
        track.least_move = move
    belief = track.belief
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
    if track.pace.rise and track.pace.review(age, belief.level, limit, belief.drift, sqrt(noise)):
        changed = True
    baseline = track.baseline
    if baseline.departed(age, belief.level, limit, noise):
        changed |= track.pace.depart(baseline.left_at, age, belief.level, limit, baseline.mean)
    return Update.CHANGED if changed else Update.TAKEN


def _take(track: Track, age: float, value: float, noise: float, gate: float) -> bool | None:
    """One Kalman step. None if the value is wild, and else whether a change has become convincing."""
    belief = track.belief
    elapsed, span, count = age - belief.age, track.span, track.count + 1
    drift, drift_var = belief.drift, belief.drift_var
    wear = drift * elapsed
    doubt = _FIRST_DOUBT * span / (count * count)
    diffused = track.scatter.diffusion * elapsed + noise * _UNSEEN_DIFFUSION / (count * count)
    diffused += doubt * doubt + _UNEVEN_WEAR * _UNEVEN_WEAR * wear * wear
    walked = _DRIFT_WALK * _DRIFT_WALK * drift * drift * abs(wear) / span
    covariance = belief.covariance + (drift_var + walked / 2.0) * elapsed
    level_var = belief.level_var + diffused
    level_var += (2.0 * belief.covariance + (drift_var + walked / 3.0) * elapsed) * elapsed
    variance = level_var + noise
    move = value - belief.level
    surprise = move - wear
    # After a long pause anything fits the prediction, so half the span is wild however long the pause.
    bound = gate * min(variance, max(span * span / 64.0, 2.0 * noise))
    if surprise * surprise > bound and (move * move > bound or abs(wear) < sqrt(bound)):
        return None
    level_gain, drift_gain = level_var / variance, covariance / variance
    belief.level += wear + level_gain * surprise
    belief.drift = drift + drift_gain * surprise
    belief.level_var = level_gain * noise
    belief.covariance = drift_gain * noise
    belief.drift_var = max(drift_var + walked - drift_gain * covariance, 0.0)
    belief.age, track.count = age, count
    if elapsed > 0.0:
        track.gap += (elapsed - track.gap) / _GAP_MEMORY
    return change_search.weigh(track.candidates, elapsed, surprise, variance, level_gain, drift_gain)


def _hold(track: Track, age: float, value: float, limit: float) -> Update:
    belief = track.belief
    held = track.held
    if held and (_miss(track, *held[-1]) > 0) != (_miss(track, age, value) > 0):
        track.scatter.noise *= 1.5  # wild on both sides: the noise may have grown
        held.clear()
    held.append((age, value))
    if len(held) < _run_to_believe(track):
        return Update.SET_ASIDE
    # A spike inside the run must not carry the level away.
    misses = [_miss(track, *point) for point in held]
    most = 2.5 * median_low(map(abs, misses))
    run = [(t, y - miss + max(-most, min(miss, most))) for (t, y), miss in zip(held, misses, strict=True)]
    held.clear()
    change_search.suspect(track.candidates, belief.age)
    for point in run:
        _take(track, *point, track.noise, inf)
    found = change_search.likeliest(track.candidates)
    if found.is_step:
        track.scatter.offset += found.size
        track.baseline.mean += found.size
    for point in run:
        track.scatter.add(*point)
    changed = _adopt(track, found, limit)
    changed |= track.pace.review(age, belief.level, limit, belief.drift, sqrt(track.noise))
    return Update.JUMPED if found.is_step else Update.CHANGED if changed else Update.TAKEN


def _dismiss(track: Track) -> None:
    """The held readings were spikes. But many mild ones close together mean that the noise has grown."""
    miss = _miss(track, *track.held[-1])
    track.held.clear()
    track.spikes += 1
    if miss * miss < _MILD * _MILD * track.noise:
        track.unrest = 1.0 + track.unrest * _UNREST_KEPT ** (track.count - track.unrest_count)
        track.unrest_count = track.count
        if track.unrest > 2.0:
            track.scatter.noise *= 2.0


def _miss(track: Track, age: float, value: float) -> float:
    belief = track.belief
    return value - belief.level - belief.drift * (age - belief.age)


def _run_to_believe(track: Track) -> int:
    """How many wild readings in a row are too many to be spikes."""
    belief = track.belief
    if track.spikes:
        return 5 if track.spikes * 20 < track.count else 7
    wears_fast = belief.drift * track.gap * _FEW_READINGS > track.span
    return 2 if wears_fast and belief.drift * belief.drift > 9.0 * belief.drift_var else 3


def _adopt(track: Track, found: Candidate, limit: float) -> bool:
    """Take in a change, and say whether a new phase began."""
    belief = track.belief
    before, since = found.correct(belief)
    track.candidates = change_search.begin(belief.age)
    if found.is_step:
        track.steps += 1 if found.size > 0 else -1
        track.pace.jump(found.age, belief.age, belief.level, limit, found.size)
        return False
    track.drift_since = found.age
    return track.pace.change(found.age, belief.age, belief.level, limit, before, since)
