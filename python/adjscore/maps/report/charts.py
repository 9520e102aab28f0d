"""Small charts, laid out here and drawn as inline SVG by the template."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adjscore.base.arrays import Floats, Ints
from adjscore.maps.observations import Variable
from adjscore.maps.report.wording import shortened

WIDTH, HEIGHT = 300, 220
LEFT, RIGHT, TOP, BOTTOM = 52, 290, 10, 172

# More dots than this hide each other, and only make the file larger.
MOST_DOTS = 400
_MOST_TICKS = 6
_PADDING = 0.05
_TITLE_LETTERS, _AXIS_LETTERS = 30, 40
# How far a dot may stray from the middle of its strip, in strips.
_JITTER = 0.25
_SMALLEST_P = 1e-300


@dataclass(frozen=True)
class Tick:
    at: float
    text: str
    note: str = ""


@dataclass(frozen=True)
class Line:
    x1: float
    y1: float
    x2: float
    y2: float


@dataclass(frozen=True)
class Chart:
    """All places are in the units of the picture, with y downwards. A bar is the `Line` across its diagonal."""

    description: str
    x_title: str
    y_title: str
    x_ticks: list[Tick]
    y_ticks: list[Tick]
    dots: list[list[float]] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)
    bars: list[Line] = field(default_factory=list)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Chart":
        kinds = {"x_ticks": Tick, "y_ticks": Tick, "lines": Line, "bars": Line}
        parts: dict[str, Any] = {key: [kind(**one) for one in stored[key]] for key, kind in kinds.items()}
        return cls(**stored | parts)


@dataclass(frozen=True)
class _Axis:
    """Puts the values from `low` to `high` at the places from `start` to `end`."""

    low: float
    high: float
    start: float
    end: float

    @classmethod
    def around(cls, values: Floats, start: float, end: float) -> "_Axis":
        low, high = float(values.min()), float(values.max())
        padding = _PADDING * (high - low) or abs(high) or 1.0
        return cls(low - padding, high + padding, start, end)

    def __call__(self, values: Floats | float) -> Floats:
        share = (np.asarray(values) - self.low) / (self.high - self.low)
        return np.asarray(np.round(self.start + share * (self.end - self.start), 1))

    def ticks(self) -> list[Tick]:
        """At round numbers."""
        least = (self.high - self.low) / _MOST_TICKS
        power = 10.0 ** math.floor(math.log10(least))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
        values = step * np.arange(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return [Tick(float(self(value)), f"{value:.6g}".replace("-", "−")) for value in values]


def qq_chart(pvalues: Floats) -> Chart | None:
    """Sorted p-values against those expected with no effect, both as −log₁₀. None if all are NaN."""
    ordered = np.sort(pvalues[~np.isnan(pvalues)])
    if not len(ordered):
        return None
    # Evenly spaced in the logarithm, which keeps every one of the smallest.
    ranks = np.unique(np.rint(np.geomspace(1, len(ordered), MOST_DOTS // 2)).astype(np.int64))
    expected = -np.log10(ranks / (len(ordered) + 1))
    observed = -np.log10(np.maximum(ordered[ranks - 1], _SMALLEST_P))
    reach = float(expected[0])
    x = _Axis(0, reach * (1 + _PADDING), LEFT, RIGHT)
    y = _Axis(0, max(reach, observed[0]) * (1 + _PADDING), BOTTOM, TOP)
    return Chart(
        "QQ plot of the p-values. With no effect the dots lie near the line, or below it if events are few.",
        "Expected −log₁₀ p",
        "Observed −log₁₀ p",
        x.ticks(),
        y.ticks(),
        dots=np.column_stack([x(expected), y(observed)]).tolist(),
        lines=[Line(LEFT, BOTTOM, float(x(reach)), float(y(reach)))],
    )


def data_chart(predictor: Variable, response: Variable) -> Chart | None:
    """The subjects' values, in the form that suits their types. None if no subject has both."""
    present = np.isfinite(predictor.values) & np.isfinite(response.values)
    if not present.any():
        return None
    x, y = (Variable(one.name, one.values[present], one.levels) for one in (predictor, response))
    if x.levels and y.levels:
        return _bars(x, y)
    if x.levels or y.levels:
        return _strips(x, y) if x.levels else _strips(y, x)
    return _scatter(x, y)


def _scatter(x: Variable, y: Variable) -> Chart:
    across, up = _Axis.around(x.values, LEFT, RIGHT), _Axis.around(y.values, BOTTOM, TOP)
    drawn = _thinned(x.values, MOST_DOTS)
    return Chart(
        f"Each dot is a subject{_thinning_note(len(drawn), len(x.values))}: {y.name} against {x.name}.",
        shortened(x.name, _AXIS_LETTERS),
        shortened(y.name, _TITLE_LETTERS),
        across.ticks(),
        up.ticks(),
        dots=np.column_stack([across(x.values[drawn]), up(y.values[drawn])]).tolist(),
    )


def _strips(groups: Variable, measure: Variable) -> Chart:
    across, up = _level_axis(groups), _Axis.around(measure.values, BOTTOM, TOP)
    dots: list[list[float]] = []
    means, ticks = [], []
    for level in range(len(groups.levels)):
        values = measure.values[groups.values == level]
        ticks.append(_level_tick(groups, level, f"n = {len(values):,}"))
        if len(values):
            drawn = values[_thinned(values, MOST_DOTS // len(groups.levels))]
            jitter = _JITTER * np.random.default_rng(level).permutation(np.linspace(-1, 1, len(drawn) + 2)[1:-1])
            dots += np.column_stack([across(level + jitter), up(drawn)]).tolist()
            mean = float(up(values.mean()))
            means.append(Line(float(across(level - 0.33)), mean, float(across(level + 0.33)), mean))
    note = _thinning_note(len(dots), len(measure.values))
    return Chart(
        f"Each dot is a subject{note}: {measure.name}, by {_grouping(groups)}. A line is the mean.",
        shortened(groups.name, _AXIS_LETTERS),
        shortened(measure.name, _TITLE_LETTERS),
        ticks,
        up.ticks(),
        dots=dots,
        lines=means,
    )


def _bars(groups: Variable, outcome: Variable) -> Chart:
    """The percentage of each group that has one level of the outcome."""
    across, up, shown = _level_axis(groups), _Axis(0, 100, BOTTOM, TOP), _telling_level(groups, outcome)
    bars, ticks = [], []
    for level in range(len(groups.levels)):
        events = outcome.values[groups.values == level] == shown
        ticks.append(_level_tick(groups, level, f"{events.sum():,}/{len(events):,}"))
        if len(events):
            top = float(up(100 * events.mean()))
            bars.append(Line(float(across(level - 0.3)), top, float(across(level + 0.3)), BOTTOM))
    return Chart(
        f"The percentage of subjects in whom {outcome.name} is {outcome.levels[shown]}, by {_grouping(groups)}.",
        shortened(groups.name, _AXIS_LETTERS),
        shortened(f"{outcome.name}: {outcome.levels[shown]}", _TITLE_LETTERS - 4) + " (%)",
        ticks,
        up.ticks(),
        bars=bars,
    )


def _telling_level(groups: Variable, outcome: Variable) -> int:
    """The last of two. Of more, the one whose share differs most between the groups."""
    if len(outcome.levels) <= 2:
        return len(outcome.levels) - 1
    has_level = outcome.values[:, None] == np.arange(len(outcome.levels))
    members = (groups.values == level for level in range(len(groups.levels)))
    return int(np.ptp([has_level[rows].mean(axis=0) for rows in members if rows.any()], axis=0).argmax())


def _level_axis(groups: Variable) -> _Axis:
    return _Axis(-0.5, len(groups.levels) - 0.5, LEFT, RIGHT)


def _level_tick(groups: Variable, level: int, note: str) -> Tick:
    text = shortened(groups.levels[level], _AXIS_LETTERS // len(groups.levels))
    return Tick(float(_level_axis(groups)(level)), text, note)


def _thinned(values: Floats, most: int) -> Ints:
    """Positions of up to `most` values, evenly spaced in rank from the least to the greatest."""
    ranks = np.rint(np.linspace(0, len(values) - 1, min(most, len(values)))).astype(np.int64)
    return np.argsort(values, kind="stable")[ranks]


def _thinning_note(drawn: int, total: int) -> str:
    return f" ({drawn:,} of the {total:,} are drawn)" if drawn < total else ""


def _grouping(groups: Variable) -> str:
    return f"whether {groups.name} is {' or '.join(groups.levels)}" if len(groups.levels) == 2 else groups.name
