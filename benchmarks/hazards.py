"""Fit proportional hazards to the Backblaze drives, beside surpyval and lifelines on the same model.

    python -m benchmarks.hazards FOLDER_OF_PUBLIC_DATA

edge-agent is timed on its whole fit, from lives to a monitor, with PCA and the comparison of distributions.
Each peer is timed on the Weibull fit alone, and is given the intervals ready made.
"""

import csv
import sys
from collections.abc import Callable
from pathlib import Path
from time import process_time
from typing import NamedTuple

import numpy as np

from edge_agent.learning.hazard import fit_hazard
from edge_agent.learning.hazard.exposure import exposure_of
from edge_agent.learning.lives import PastLife
from edge_agent.learning.options import Options

SIGNALS = ("smart_5", "smart_197")


class Result(NamedTuple):
    seconds: float  # of CPU, the least of the repeats
    log_likelihood: float


def compare(data: Path, repeats: int = 3) -> dict[str, Result]:
    """By name: "edge-agent", "surpyval" and "lifelines"."""
    import lifelines
    import pandas
    import surpyval

    lives = backblaze_lives(data)
    options = Options(SIGNALS, "hazard", variance=1, log1p=True)
    rows = exposure_of(lives)
    covariates = np.log1p(rows.values)
    frame = pandas.DataFrame(covariates, columns=SIGNALS).assign(
        start=rows.starts, stop=rows.stops, failed=rows.failed
    )

    def with_surpyval() -> float:
        return -surpyval.WeibullPH.fit(
            rows.stops, covariates, c=(~rows.failed).astype(int), tl=rows.starts
        ).neg_ll()

    def with_lifelines() -> float:
        # For a Weibull life, accelerated time and proportional hazards are one model.
        return lifelines.WeibullAFTFitter().fit(frame, "stop", "failed", entry_col="start").log_likelihood_

    fits = {
        "edge-agent": lambda: fit_hazard(lives, options).log_likelihood,
        "surpyval": with_surpyval,
        "lifelines": with_lifelines,
    }
    return {name: min(_timed(fit) for _ in range(repeats)) for name, fit in fits.items()}


def backblaze_lives(data: Path) -> list[PastLife]:
    samples: dict[str, list[list[float]]] = {}
    with (data / "backblaze_st3000dm001.csv").open() as file:
        for row in csv.DictReader(file):
            samples.setdefault(row["asset"], []).append([float(row[name]) for name in ("age", *SIGNALS)])
    with (data / "backblaze_st3000dm001.events.csv").open() as file:
        ends = [(row, np.array(samples[row["asset"]])) for row in csv.DictReader(file)]
    return [
        PastLife(
            end["asset"], 1, SIGNALS, table[:, 0], table[:, 1:], float(end["age"]), end["event"] == "failure"
        )
        for end, table in ends
    ]


def _timed(fit: Callable[[], float]) -> Result:
    started = process_time()
    log_likelihood = float(fit())
    return Result(process_time() - started, log_likelihood)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    results = compare(Path(sys.argv[1]))
    for name, (seconds, log_likelihood) in results.items():
        ratio = seconds / results["edge-agent"].seconds
        print(f"{name:<11} {seconds:7.3f} s {ratio:6.1f}x   log-likelihood {log_likelihood:.3f}")
