"""The widening random search for one non-event.

SpiSOP tries normally distributed times until one is free. Here the chance that a round of tries
succeeds is computed, and the time is drawn from the normal distribution cut to the free time. The
outcome is distributed in the same way, but a crowded night costs no more than an empty one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from sleeplake.core.arrays import Floats
from sleeplake.core.intervals import TIME_TOLERANCE_S, Intervals
from sleeplake.detectors.non_events.parameters import NonEventParameters

# Keeps a non-event so far inside every limit that rounding cannot put it on the other side.
_MARGIN_S = 10 * TIME_TOLERANCE_S
# The normal distribution's mass beyond this many standard deviations is below rounding error.
_REACH = 8.0


class _Odds(NamedTuple):
    """A normal distribution's mass below and within each span in its reach, from span `first`."""

    position_s: float
    sd_s: float
    first: int
    below: Floats
    masses: Floats


@dataclass
class _Room:
    """Spans in which a non-event may lie, in real time and on the axis of the search."""

    starts_s: Floats
    ends_s: Floats
    axis_starts_s: Floats
    axis_ends_s: Floats

    def remove(self, start_s: float, end_s: float) -> None:
        first = int(self.ends_s.searchsorted(start_s, "right"))
        stop = int(self.starts_s.searchsorted(end_s, "left"))
        if first >= stop:
            return
        # What is left of the first and the last span touched, with each one's shift to the axis.
        remains = [
            (start, end, self.axis_starts_s[span] - self.starts_s[span])
            for span, start, end in (
                (first, self.starts_s[first], start_s),
                (stop - 1, end_s, self.ends_s[stop - 1]),
            )
            if end > start
        ]
        starts, ends, shifts = np.reshape(remains, (-1, 3)).T
        self.starts_s = _spliced(self.starts_s, first, stop, starts)
        self.ends_s = _spliced(self.ends_s, first, stop, ends)
        self.axis_starts_s = _spliced(self.axis_starts_s, first, stop, starts + shifts)
        self.axis_ends_s = _spliced(self.axis_ends_s, first, stop, ends + shifts)

    def holds(self, time_s: float) -> bool:
        return bool(((self.starts_s <= time_s) & (time_s <= self.ends_s)).any())

    def draw(
        self, position_s: float, sd_s: float, tries: int, rng: np.random.Generator
    ) -> float | None:
        """The first of so many normal tries around a position that lands here, if one does."""
        odds = self._odds(position_s, sd_s)
        if rng.random() < max(1.0 - float(odds.masses.sum()), 0.0) ** tries:
            return None
        return self._landing(odds, rng)

    def draw_surely(self, position_s: float, sd_s: float, rng: np.random.Generator) -> float:
        """As `draw` with endless tries, spread at least as far as the nearest span."""
        distances_s = np.maximum(self.axis_starts_s - position_s, position_s - self.axis_ends_s)
        return self._landing(self._odds(position_s, max(sd_s, float(distances_s.min()))), rng)

    def _odds(self, position_s: float, sd_s: float) -> _Odds:
        first = int(self.axis_ends_s.searchsorted(position_s - _REACH * sd_s))
        near = slice(first, self.axis_starts_s.searchsorted(position_s + _REACH * sd_s))
        below = ndtr((self.axis_starts_s[near] - position_s) / sd_s)
        masses = ndtr((self.axis_ends_s[near] - position_s) / sd_s) - below
        return _Odds(position_s, sd_s, first, below, masses)

    def _landing(self, odds: _Odds, rng: np.random.Generator) -> float:
        totals = odds.masses.cumsum()
        chosen = int(totals.searchsorted(rng.random() * totals[-1]))
        quantile = odds.below[chosen] + rng.random() * odds.masses[chosen]
        span = odds.first + chosen
        into_s = odds.position_s + odds.sd_s * ndtri(min(quantile, 1.0)) - self.axis_starts_s[span]
        return float(min(self.starts_s[span] + max(into_s, 0.0), self.ends_s[span]))


def _spliced(values: Floats, first: int, stop: int, middle: Floats) -> Floats:
    return np.concatenate([values[:first], middle, values[stop:]])


class Search:
    """Finds non-events in one stage. Distances leave out all other time, as SpiSOP's do."""

    def __init__(self, space: Intervals, near_events: Intervals, params: NonEventParameters):
        self._params = params
        self._space = space
        self._axis_s = np.append(0.0, space.durations_s.cumsum())
        self._anywhere = self._room(space)
        self._event_free = self._room(space - near_events)
        self._free = self._room(space - near_events)

    def find(self, event_time_s: float, rng: np.random.Generator) -> tuple[float, str | None]:
        """A non-event's time, and the fallback that it needed."""
        position_s = float(self._positions(np.array([event_time_s]))[0])
        for sd_s, tries in self._rounds():
            if (time_s := self._free.draw(position_s, sd_s, tries, rng)) is not None:
                return time_s, None
        if len(self._event_free.starts_s):
            time_s = self._event_free.draw_surely(position_s, sd_s, rng)
            # The limited search may have given up on room that this one happened to reach.
            return time_s, None if self._free.holds(time_s) else "overlaps_non_event"
        return self._anywhere.draw_surely(position_s, sd_s, rng), "overlaps_event"

    def occupy(self, time_s: float) -> None:
        """Keep later non-events' windows off the window of one at this time."""
        apart_s = self._params.before_s + self._params.after_s + _MARGIN_S
        self._free.remove(time_s - apart_s, time_s + apart_s)

    def _rounds(self) -> Iterator[tuple[float, int]]:
        params = self._params
        for step, spent in enumerate(range(0, params.max_tries, params.tries_per_step)):
            tries = min(params.tries_per_step, params.max_tries - spent)
            yield params.search_sd_s + step * params.search_step_s, tries

    def _room(self, spans: Intervals) -> _Room:
        inner = spans.padded(-_MARGIN_S, -_MARGIN_S)
        positions_s = self._positions(inner.starts)
        return _Room(inner.starts, inner.ends, positions_s, positions_s + inner.durations_s)

    def _positions(self, times_s: Floats) -> Floats:
        """How much of the stage's time has passed by each time."""
        spans = np.maximum(self._space.starts.searchsorted(times_s, "right") - 1, 0)
        starts_s, ends_s = self._space.starts[spans], self._space.ends[spans]
        return self._axis_s[spans] + times_s.clip(starts_s, ends_s) - starts_s
