"""How accurate and how costly a fit would have been, on lives that it has not seen."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edge_agent.config.build import build_costs, build_model
from edge_agent.config.monitor import Monitor
from edge_agent.errors import InputError
from edge_agent.learning.baselines import Series, alarm_trials, best_level, fixed_age
from edge_agent.learning.fit import fit
from edge_agent.learning.lives import PastLife
from edge_agent.learning.options import Options, Progress, no_progress, part_of
from edge_agent.learning.playback import Playback
from edge_agent.learning.results import Backtest, Baseline, Fit, Prediction, Scores, Trial
from edge_agent.learning.scoring import FOLDS, prediction_points, scores_of
from edge_agent.learning.truth import lone_crossings, true_lives
from edge_agent.records import Action

_ENOUGH_SCORED = 8
_LOOKS = 100  # in the usual life of a part that has no readings


def backtest(lives: Sequence[PastLife], options: Options, progress: Progress = no_progress) -> Backtest:
    """Life j is in fold j mod 4. All that is learned for a fold, its form and calibration included,
    comes from the other three.
    """
    truths = true_lives(lives, options)
    _check(truths, options)
    lives = _looked_at(lives, truths)
    trials = [Trial(life, truth) for life, truth in zip(lives, truths, strict=True)]
    fits = []
    for fold in range(min(FOLDS, len(lives))):
        told = part_of(progress, fold / FOLDS, 1 / FOLDS, f"Fold {fold + 1} of {FOLDS}: ")
        fits.append(_fit_without(fold, lives, options, part_of(told, 0.0, 0.8)))
        told("Running the held-out lives", 0.8)
        trials[fold::FOLDS] = _run(fits[-1].monitor, trials[fold::FOLDS])
    monitors = [found.monitor for found in fits]
    costs = build_costs(monitors[0])
    progress("Scoring", 1.0)
    return Backtest(
        scores=scores_of(trials, costs),
        trials=tuple(trials),
        fixed_age=fixed_age(trials, costs),
        fixed_alarm=_fixed_alarm(trials, monitors) if all(monitor.signals for monitor in monitors) else None,
        unit=options.unit,
        replace_cost=costs.replace,
        failure_cost=costs.failure,
        warnings=tuple(_warnings(trials, fits, options)),
    )


def score(monitor: Monitor, lives: Sequence[PastLife], options: Options) -> Scores:
    """A given monitor's scores, against the truths that `backtest` has with these options."""
    truths = true_lives(lives, options)
    trials = [Trial(life, truth) for life, truth in zip(_looked_at(lives, truths), truths, strict=True)]
    return scores_of(_run(monitor, trials), build_costs(monitor))


def _check(truths: Sequence[float | None], options: Options) -> None:
    if len(truths) < 2:
        raise InputError(
            f"a backtest holds lives out, so it needs at least 2, and there {'is 1' if truths else 'are none'}. "
            "Add more assets, or give --events that say when parts were replaced."
        )
    if not any(truths):
        limit = f"reached the limit of {options.limit.mean:g} or " if options.limit else ""
        cure = "a --limit that some lives reached" if options.kind != "hazard" else "a longer history"
        raise InputError(
            f"no life {limit}ended in failure, so there is no true life to test against. "
            f"Give --events with the failures, or {cure}."
        )


def _looked_at(lives: Sequence[PastLife], truths: Sequence[float | None]) -> list[PastLife]:
    """Where age is all that is known, each part is looked at often."""
    if any(life.signals for life in lives) or not any(truths):
        return list(lives)
    gap = float(np.median([truth for truth in truths if truth])) / _LOOKS
    looks = [np.arange(0.0, life.end_age, max(gap, life.end_age / _LOOKS**2, 1e-300)) for life in lives]
    return [
        life if len(life.ages) else replace(life, ages=ages, values=np.empty((len(ages), 0)))
        for life, ages in zip(lives, looks, strict=True)
    ]


def _fit_without(fold: int, lives: Sequence[PastLife], options: Options, progress: Progress) -> Fit:
    try:
        return fit([life for at, life in enumerate(lives) if at % FOLDS != fold], options, progress)
    except InputError as error:
        raise InputError(f"with a quarter of the lives held out for the test, {error}") from None


def _run(monitor: Monitor, trials: Sequence[Trial]) -> list[Trial]:
    if not trials:
        return []
    playback = Playback(monitor, trials[0].life)
    # A hazard monitor's maintenance is an overhaul, and so its replacement.
    hazard = monitor.model is not None and monitor.model.kind == "hazard"
    renewals: set[Action] = {"replace", "failed", "maintain"} if hazard else {"replace", "failed"}
    return [replace(_run_life(playback, trial, renewals), monitor=monitor) for trial in trials]


def _run_life(playback: Playback, trial: Trial, renewals: set[Action]) -> Trial:
    life, true_life = trial.life, trial.true_life
    if not true_life:
        return trial
    playback.restart(life)
    points = list(prediction_points(life.ages, true_life))
    predictions, replaced_at = [], None
    for age in np.unique(life.ages[life.ages < true_life]).tolist():
        shares = [share for share, at in points if at == age]
        playback.advance(age)
        if replaced_at is None or shares:
            advice = playback.advice()
            quantiles = (advice.rul_p05, advice.rul_p50, advice.rul_p95)
            predictions += [Prediction(share, age, true_life - age, *quantiles) for share in shares]
            if replaced_at is None and advice.action in renewals:
                replaced_at = age
    return replace(trial, predictions=tuple(predictions), replaced_at=replaced_at)


def _fixed_alarm(trials: Sequence[Trial], monitors: Sequence[Monitor]) -> Baseline:
    """Each fold's alarm watches the value that its own monitor does."""
    costs, ruled, held_out = build_costs(monitors[0]), [], []
    for fold, monitor in enumerate(monitors):
        series = dict(zip(_scored(trials), _watched(monitor, trials), strict=True))
        tested = [(trials[at], one) for at, one in series.items() if at % FOLDS == fold]
        limit = monitor.limit and _sign(monitor) * monitor.limit.mean
        ruled += alarm_trials([one for at, one in series.items() if at % FOLDS != fold], tested, limit, costs)
        held_out += [one for _, one in tested]
    level = best_level(held_out, costs)
    return Baseline(level and _sign(monitors[0]) * level, scores_of(ruled, costs))


def _scored(trials: Sequence[Trial]) -> list[int]:
    return [at for at, trial in enumerate(trials) if trial.true_life]


def _sign(monitor: Monitor) -> int:
    return -1 if monitor.falling else 1


def _watched(monitor: Monitor, trials: Sequence[Trial]) -> list[Series]:
    combine, found = build_model(monitor).combine, []
    for trial in trials:
        if trial.true_life:
            rows = trial.life.held()[:, [trial.life.signals.index(signal) for signal in monitor.signals]]
            known = (
                {s: v for s, v in zip(monitor.signals, row, strict=True) if v == v} for row in rows.tolist()
            )
            values = np.array([combine(latest) for latest in known], dtype=float)
            given = ~np.isnan(values)
            found.append(Series(trial.life.ages[given], _sign(monitor) * values[given], trial.true_life))
    return found


def _warnings(trials: Sequence[Trial], fits: Sequence[Fit], options: Options) -> list[str]:
    scored, warnings = len(_scored(trials)), []
    if scored < _ENOUGH_SCORED:
        warnings.append(f"Only {scored} of {len(trials)} lives can be scored, so these figures are rough.")
    elif scored < len(trials) / 2:
        warnings.append(
            f"Only {scored} of {len(trials)} lives were seen to fail. The others are not scored, so the figures "
            "lean towards short lives, and leave out the cost of replacing the others early."
        )
    if not any(trial.predictions for trial in trials):
        warnings.append("No life has two readings before 90% of it, so no prediction could be tested.")
    if unsettled := sum(not found.converged for found in fits):
        warnings.append(
            f"The fit did not converge in {unsettled} of {len(fits)} folds. More lives would help."
        )
    if spiked := lone_crossings([trial.life for trial in trials], options):
        warnings.append(
            f"In {spiked} of {len(trials)} lives a lone wild reading passed the limit. "
            "It was not taken as the end of the life."
        )
    return warnings
