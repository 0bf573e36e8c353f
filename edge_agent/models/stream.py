"""The model of a monitor that has only a limit. It learns the rest from the stream."""

from math import sqrt

from msgspec import Struct, field

from edge_agent.models import stream_filter
from edge_agent.models.base import Estimate, LevelForecast, Limit, Model, Update
from edge_agent.models.forecast import WienerForecast
from edge_agent.models.kalman import Belief, Motion
from edge_agent.models.maintenance import Maintenance
from edge_agent.models.scale import Scale
from edge_agent.models.stream_filter import Point, Track
from edge_agent.models.wear import Wear

_FIRST_READINGS = 8  # are kept, and judged again as each one comes
_TREND = 4.0  # standard errors of the drift
_MUCH_WEAR, _SOME_WEAR = 0.5, 0.2  # of the span
_STAIRCASE = 3  # steps
_MEAN_PACE_SPREAD = 0.7
# No history says how steady this wear is, so a forecast allows for what is usual.
_LIFE_SPREAD = 0.1  # diffusion alone spreads a whole life by this share
_PACE_SPREAD = 0.2  # the pace to come differs from the pace so far by this share


class StreamState(Struct, array_like=True, gc=False):
    first: list[Point] | None = field(default_factory=list)
    track: Track | None = None
    age: float = 0.0  # of the latest reading
    known_drift: float = 0.0  # from before a maintenance


class StreamModel(Model[StreamState]):
    """
    >>> model = StreamModel(Limit(1.0))
    >>> state = model.new_state()
    >>> for age, value in enumerate([0.0, 0.11, 0.19, 9.9, 0.41, 0.5]):
    ...     _ = model.update(state, age, value)
    >>> round(model.forecast(state).quantile(0.5))
    5
    """

    state_type = StreamState

    def __init__(self, limit: Limit, falling: bool = False, maintenance: Maintenance | None = None) -> None:
        scale = Scale(falling=falling)
        self._wear = Wear(scale.limit(limit), scale, maintenance=maintenance or Maintenance())
        self._sign = scale.sign
        self._limit = self._wear.limit.mean

    def new_state(self) -> StreamState:
        return StreamState()

    def update(self, state: StreamState, age: float, value: float) -> Update:
        state.age = age
        first, track = state.first, state.track
        if first is None and track is not None:
            return stream_filter.update(track, age, self._sign * value, self._limit)
        points = [*(first or []), (age, self._sign * value)]
        state.first = points if len(points) < _FIRST_READINGS else None
        state.track = track = stream_filter.start(points, self._limit, state.known_drift)
        return Update.SET_ASIDE if track.held else Update.TAKEN

    def level(self, state: StreamState) -> float | None:
        track = self._track(state)
        return None if track is None else self._sign * track.belief.level

    def maintain(self, state: StreamState, age: float, count: int) -> None:
        """Nothing says how much a maintenance restores, so the next readings set the level."""
        pace = self._wear.maintenance.pace
        if state.track:
            trend = self._trend(state.track)
            state.known_drift = trend.drift if trend and state.track.pace.rise is None else 0.0
        state.known_drift *= pace(count) / pace(count - 1)
        state.first, state.track, state.age = [], None, max(age, state.age)

    def estimate(self, state: StreamState) -> Estimate:
        track = self._track(state)
        if track is None:
            return Estimate(phase=1)
        estimate = self._wear.estimate(track.belief)
        if track.belief.age == track.origin_age:
            estimate.drift = estimate.drift_sd = None
        else:
            estimate.drift_sd = sqrt(_drift_var(track))
        track.pace.describe(estimate)
        return estimate

    def forecast(self, state: StreamState) -> LevelForecast | None:
        track = self._track(state)
        belief = track and self._trend(track, state.known_drift > 0)
        if not track or not belief:
            return None
        belief.drift_var += (_PACE_SPREAD * belief.drift) ** 2
        usual = _LIFE_SPREAD**2 * belief.drift * track.span
        motion = Motion(max(track.scatter.diffusion, usual))
        belief.advance(state.age, motion)
        # A prediction past the limit, made while readings are set aside, is not yet a failure.
        belief.level = min(belief.level, max(track.belief.level, self._limit - 1e-3 * track.span))
        return WienerForecast(belief, motion, self._wear.limit, self._wear.scale)

    def _track(self, state: StreamState) -> Track | None:
        """None until there is a level to go by. One reading past the limit may be a spike."""
        track = state.track
        return None if track and track.count == 1 and track.belief.level >= self._limit else track

    def _trend(self, track: Track, known: bool = False) -> Belief | None:
        """A belief with a drift towards the limit, if there is evidence of one."""
        belief = track.belief.__copy__()
        belief.drift_var = _drift_var(track)
        if belief.drift > 0 and (
            known or (track.count > 2 and belief.drift > _TREND * sqrt(belief.drift_var))
        ):
            return belief
        pace = _mean_pace(track)
        if pace <= 0:
            return None
        # The mean pace is a prior for the drift, which the filter corrects as far as it can.
        prior_var = (_MEAN_PACE_SPREAD * pace) ** 2
        gain = prior_var / (prior_var + belief.drift_var + 1e-300)
        drift = max(pace + gain * (belief.drift - pace), pace / 2)
        drift_var = min(prior_var * (1 - gain), (drift / 3) ** 2)
        return Belief(belief.age, belief.level, drift, belief.level_var, 0.0, drift_var)


def _mean_pace(track: Track) -> float:
    """Wear that comes in fits and starts has no steady drift, but once plain it has a mean pace. Else 0."""
    belief, rise = track.belief, track.pace.rise
    if track.count <= 2 or belief.age <= track.origin_age:
        return 0.0
    worn = belief.level - track.origin
    pace = worn / (belief.age - track.origin_age)
    if rise and rise.noticed_at is not None:
        return max(pace, rise.pace(belief.age, belief.level - max(rise.jumped, 0.0)))
    gradual = worn if track.steps >= _STAIRCASE else min(worn, worn - track.scatter.offset)
    plain = gradual > max(_SOME_WEAR * track.span, _TREND * sqrt(track.noise))
    return pace if plain or worn > _MUCH_WEAR * track.span else 0.0


def _drift_var(track: Track) -> float:
    """The filter may have learned its drift before it knew how much the signal wanders."""
    seen = track.belief.age - track.drift_since
    return max(track.belief.drift_var, track.scatter.diffusion / seen if seen > 0 else 0.0)
