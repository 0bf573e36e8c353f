"""A chart as plain shapes in a square from 0 to 100, which the page stretches to fit."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from edge_agent.models.base import Floats


class Tick(NamedTuple):
    at: float
    label: str


class Shape(NamedTuple):
    style: str
    path: str


class Label(NamedTuple):
    style: str
    x: float
    y: float
    text: str


@dataclass
class Axis:
    title: str
    low: float
    high: float

    def __post_init__(self) -> None:
        if not self.high - self.low > 1e-9 * abs(self.low):
            self.high = self.low + (abs(self.low) or 1.0) / 100

    def place(self, values: ArrayLike) -> Floats:
        """Far-off values are brought near, where the page cuts them off."""
        shares = (np.asarray(values, dtype=float) - self.low) / (self.high - self.low)
        return np.asarray(100 * np.clip(shares, -10, 10))

    def ticks(self) -> list[Tick]:
        """
        >>> [tick.label for tick in Axis("", 0.05, 0.7).ticks()]
        ['0.2', '0.4', '0.6']
        """
        least = (self.high - self.low) / 5.5
        power = math.floor(math.log10(least))
        step = next(size * 10.0**power for size in (1, 2, 5, 10) if size * 10.0**power >= least)
        values = np.arange(math.ceil(self.low / step), math.floor(self.high / step) + 1) * step
        decimals = max(-math.floor(math.log10(step) + 1e-9), 0)
        form = f",.{decimals}f" if decimals < 5 and step < 1e6 else ".6g"
        return [Tick(round(float(self.place(value)), 2), format(value + 0.0, form)) for value in values]


@dataclass
class Plot:
    x: Axis
    y: Axis
    shapes: list[Shape] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)

    def line(self, style: str, xs: ArrayLike, ys: ArrayLike) -> None:
        self._add(style, ["M" + "L".join(self._points(xs, ys))])

    def dots(self, style: str, xs: ArrayLike, ys: ArrayLike) -> None:
        self._add(style, (f"M{point}h0" for point in dict.fromkeys(self._points(xs, ys))))

    def band(self, style: str, xs: ArrayLike, lows: ArrayLike, highs: ArrayLike) -> None:
        self._add(style, ["M" + "L".join(self._points(xs, lows) + self._points(xs, highs)[::-1]) + "Z"])

    def label(self, style: str, x: float, y: float, text: str) -> None:
        self.labels.append(
            Label(style, round(float(self.x.place(x)), 2), round(100 - float(self.y.place(y)), 2), text)
        )

    def _points(self, xs: ArrayLike, ys: ArrayLike) -> list[str]:
        pairs = zip(self.x.place(xs).tolist(), (100 - self.y.place(ys)).tolist(), strict=True)
        return [f"{x:.1f} {y:.1f}" for x, y in pairs if not math.isnan(x + y)]

    def _add(self, style: str, parts: Iterable[str]) -> None:
        if len(path := "".join(parts)) > len("MZ"):
            self.shapes.append(Shape(style, path))
