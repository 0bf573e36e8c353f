"""Whether a sensor's values are to be believed: in range, and not stuck."""

from msgspec import Struct

from edge_agent.engine.doubt import Doubt
from edge_agent.engine.watch import Watch
from edge_agent.records import Sample

_READINGS_TO_KNOW_NOISE = 30
_IMPROBABLE = 1e-6
_SHORTEST_STUCK_RUN = 12


class Gauge(Struct, array_like=True, gc=False):
    value: float | None = None
    run: int = 0  # how often `value` has been repeated
    # Of the runs that ended without being called stuck.
    readings: int = 0
    repeats: int = 0
    longest_run: int = 0
    stuck: str | None = None
    invalid: Doubt | None = None

    def passes(self, sample: Sample, watch: Watch) -> bool:
        value = sample.value
        if not watch.lowest <= value <= watch.highest or value in watch.sentinels:
            self.invalid = self.invalid or Doubt()
            self.invalid.bad(
                f"{sample.signal} reads {value:g}, which is outside its valid range, so such readings are "
                "ignored. Check the sensor and its wiring."
            )
            return False
        if self.invalid:
            self.invalid.well()
        if value != self.value:
            if self.run:
                self._end_run()
            self.value = value
            self.readings += 1
            return True
        self.run += 1
        # Laboratories round coarsely, and often find nothing.
        if watch.model.memoryless or not self._is_improbable(self.run):
            return True
        if self.stuck is None and self.run >= _SHORTEST_STUCK_RUN and self._is_improbable(self.run // 2):
            self.stuck = (
                f"{sample.signal} is stuck at {value:g}, far longer than its noise allows, so these readings "
                "are ignored. Check the sensor."
            )
        return False

    def _end_run(self) -> None:
        if self.stuck is None:
            self.readings += self.run
            self.repeats += self.run
            self.longest_run = max(self.longest_run, self.run)
        self.run, self.stuck = 0, None

    def _is_improbable(self, run: int) -> bool:
        # A coarse sensor repeats in long runs rather than at random, so its longest run counts too.
        if self.readings < _READINGS_TO_KNOW_NOISE or run <= 3 * self.longest_run:
            return False
        return bool(((self.repeats + 1) / (self.readings + 2)) ** run < _IMPROBABLE)
