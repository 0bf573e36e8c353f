"""The simple rules that a model has to beat, each learned on the same folds as the model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from edge_agent.decisions.costs import Costs
from edge_agent.learning.hazard.exposure import exposure_of
from edge_agent.learning.hazard.weibull import fit_weibull
from edge_agent.learning.lives import PastLife
from edge_agent.learning.results import Baseline, Prediction, Trial
from edge_agent.learning.scoring import FOLDS, prediction_points, scores_of
from edge_agent.models.base import Floats
from edge_agent.models.hazard import HazardForecast

_SETTINGS = 400  # that are tried for each rule


class Series(NamedTuple):
    """What an alarm would watch in one life: the signal, a health index or w·z, turned so that it rises."""

    ages: Floats
    values: Floats
    true_life: float


def fixed_age(trials: Sequence[Trial], costs: Costs) -> Baseline:
    """Replace at one age. Its predictions are those of a Weibull life, on age alone."""
    ruled = []
    for fold in range(FOLDS):
        training = [trial for at, trial in enumerate(trials) if at % FOLDS != fold]
        age, forecast = _best_age(training, costs), _weibull(training)
        for trial in trials[fold::FOLDS]:
            if life := trial.true_life:
                predictions = tuple(_with(p, forecast and forecast(p.age)) for p in trial.predictions)
                ruled.append(Trial(trial.life, life, predictions, age if age and age < life else None))
    return Baseline(_best_age(trials, costs), scores_of(ruled, costs))


def _best_age(trials: Sequence[Trial], costs: Costs) -> float | None:
    lives = np.array([trial.true_life for trial in trials if trial.true_life])
    if not lives.size:
        return None
    ages = np.geomspace(lives.min() / 4, lives.max(), _SETTINGS)
    best = _cheapest(np.log(ages), np.log(lives), np.minimum(ages, lives[:, None]), lives, costs)
    return None if best is None else float(ages[best])


def _cheapest(settings: Floats, edges: Floats, used: Floats, lives: Floats, costs: Costs) -> int | None:
    """The setting with the most use for its cost; None if running to failure is cheaper.

    A life fails under a setting beyond its edge. Edges are blurred by the gaps between them, since the
    setting that just clears the worst life on record would fail on the next one that is slightly worse.
    """
    blur = max(float(edges.std()) / len(edges) ** 0.5, 1e-9 * float(np.abs(edges).max()), 1e-300)
    failing = ndtr((settings - edges[:, None]) / blur).mean(axis=0)
    worth = used.mean(axis=0) / (costs.replace + (costs.failure - costs.replace) * failing)
    return int(worth.argmax()) if worth.max() > lives.mean() / costs.failure else None


def _weibull(trials: Sequence[Trial]) -> Callable[[float], HazardForecast] | None:
    ends = [_end_alone(trial) for trial in trials]
    if not any(life.failed for life in ends):
        return None
    exposure = exposure_of(ends)
    found = fit_weibull(exposure, exposure.values)
    return lambda age: HazardForecast(found.shape, found.log_scale, age)


def _end_alone(trial: Trial) -> PastLife:
    """With no readings but the first, which says when it came under watch."""
    life, end = trial.life, trial.true_life or trial.life.end_age
    entry = life.ages[:1][life.ages[:1] < end]
    return PastLife(life.asset, life.number, (), entry, np.empty((len(entry), 0)), end, bool(trial.true_life))


def _with(prediction: Prediction, forecast: HazardForecast | None) -> Prediction:
    low, median, high = (forecast.quantile(chance) if forecast else None for chance in (0.05, 0.5, 0.95))
    return replace(prediction, rul_p05=low, rul_p50=median, rul_p95=high)


def alarm_trials(
    training: Sequence[Series], held_out: Sequence[tuple[Trial, Series]], limit: float | None, costs: Costs
) -> list[Trial]:
    """Replace at the first reading past one level. Its predictions are those of a straight line to the limit."""
    level = best_level(training, costs)
    trials = []
    for trial, series in held_out:
        alarm = math.inf if level is None else float(_alarm_ages(series, np.array([level]))[0])
        predictions = tuple(_straight_line(series, limit)) if limit is not None else ()
        trials.append(Trial(trial.life, trial.true_life, predictions, alarm if alarm < math.inf else None))
    return trials


def best_level(lives: Sequence[Series], costs: Costs) -> float | None:
    lives = [series for series in lives if _peaks(series).size]
    if not lives:
        return None
    peaks = [_peaks(series) for series in lives]
    levels = np.quantile(
        np.concatenate([np.unique(of_life) for of_life in peaks]), np.linspace(0, 1, _SETTINGS)
    )
    true_lives = np.array([series.true_life for series in lives])
    used = np.minimum([_alarm_ages(series, levels) for series in lives], true_lives[:, None])
    best = _cheapest(levels, np.array([of_life[-1] for of_life in peaks]), used, true_lives, costs)
    return None if best is None else float(levels[best])


def _peaks(series: Series) -> Floats:
    return np.maximum.accumulate(series.values[series.ages < series.true_life])


def _alarm_ages(series: Series, levels: Floats) -> Floats:
    """Infinite where the life ends first."""
    peaks = _peaks(series)
    return np.append(series.ages[: len(peaks)], np.inf)[peaks.searchsorted(levels)]


def _straight_line(series: Series, limit: float) -> list[Prediction]:
    predictions = []
    for share, age in prediction_points(series.ages, series.true_life):
        ages, values = series.ages[series.ages <= age], series.values[series.ages <= age]
        offsets = ages - ages.mean()
        rise = float(offsets @ (values - values.mean()))
        wait = None
        if rise > 0:
            wait = max(float(ages.mean() + (limit - values.mean()) * (offsets @ offsets) / rise) - age, 0.0)
        predictions.append(Prediction(share, age, series.true_life - age, None, wait, None))
    return predictions
