"""What a wear fit cannot do without. Each refusal says what is missing."""

from collections.abc import Sequence

import numpy as np

from edge_agent.errors import InputError
from edge_agent.learning.lives import PastLife
from edge_agent.learning.options import Options
from edge_agent.learning.wear.fleet import Fleet

_LEAST_MOVES = 5  # from one reading to the next, over all lives
_WITHOUT_HISTORY = "Until then, a monitor with only `signal` and `limit` learns from the stream."


def check_lives(lives: Sequence[PastLife], options: Options) -> None:
    if not options.signals:
        raise InputError(
            "a wear model needs a signal. Name one with --signal, or use --kind hazard for ages alone."
        )
    if all(np.isnan(life.values).all() for life in lives):
        raise InputError(f"there are no readings of {', '.join(options.signals)} to learn from.")
    failed = (life for life in lives if life.failed and not np.isnan(life.values).all())
    if len(options.signals) == 1 and options.limit is None and not any(failed):
        raise InputError(
            "no life with readings ended in failure, so the limit cannot be learned. "
            "Give it with --limit, or give --events with the failures."
        )


def check_fleet(fleet: Fleet, options: Options) -> None:
    name = options.signals[0] if len(options.signals) == 1 else "the health index"
    moves = sum(len(np.unique(path.ages)) - 1 for path in fleet.paths)
    if not fleet.paths and options.limit and options.falling is not None:
        side, cure = ("above", "remove") if options.falling else ("below", "add")
        raise InputError(
            f"too little data: no life has two readings of {name} at different ages {side} the limit of "
            f"{fleet.limit.mean:g}. Add readings or check --limit; if wear goes the other way, {cure} --falling."
        )
    if moves < _LEAST_MOVES:
        raise InputError(
            f"too little data: a fit needs at least {_LEAST_MOVES} readings of {name} that follow an earlier one "
            f"in the same life, and there are {moves}. Add readings or more lives. {_WITHOUT_HISTORY}"
        )
    if all(np.ptp(path.values) == 0 for path in fleet.paths):
        raise InputError(f"{name} never changes within a life, so it shows no wear. Name another --signal.")
    if (fleet.limit.mean - fleet.new_level) * (-1 if fleet.falling else 1) <= 0:
        raise InputError(
            f"new parts have {name} near {fleet.new_level:.4g}, which is already at or past the limit of "
            f"{fleet.limit.mean:.4g}. Check --limit, --falling and the failures in --events."
        )
