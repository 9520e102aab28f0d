"""Walk along profile paths, all tasks at once: to a given value, or to where a statistic crosses a level."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Protocol

import numpy as np

from adjscore._types import Bools, Floats, Ints
from adjscore.inference.cornish_fisher import KAPPA2

MOST_STEPS = 150
MOST_FAILURES = 20


@dataclass
class Points:
    """Constrained fits, one for each task. `terms` is NaN where the fit failed."""

    theta: Floats
    value: Floats  # of the target
    terms: Floats  # the columns of `Batch.profile`
    tangent: Floats  # dθ/d(value)
    at_edge: Bools  # of some other parameter
    beyond: Bools  # the data no longer tell values of the target apart

    def __getitem__(self, index: Ints | Bools) -> "Points":
        return Points(*(getattr(self, field.name)[index] for field in fields(self)))

    def __setitem__(self, index: Ints | Bools, other: "Points") -> None:
        for field in fields(self):
            getattr(self, field.name)[index] = getattr(other, field.name)

    @property
    def error(self) -> Floats:
        return self.terms[:, KAPPA2] ** -0.5


class Path(Protocol):
    def step(self, rows: Ints, origin: Points, move: Floats) -> Points:
        """The constrained fits nearest `origin.theta + move`, or less far if the parameter space ends first."""


def walk_to(path: Path, rows: Ints, start: Points, value: Floats) -> Points:
    """The points at `value`: in one stride if that works, and otherwise in shorter ones."""
    here, stride = start[np.arange(len(rows))], np.ones(len(rows))
    close = 1e-9 * start.error + 1e-13 * np.abs(value)
    active = np.flatnonzero(np.abs(value - here.value) > close)
    for _ in range(MOST_STEPS):
        if not len(active):
            break
        origin = here[active]
        new = path.step(rows[active], origin, origin.tangent * (stride * (value - here.value))[active, None])
        good = (new.error > 0) & (new.value != origin.value) & ~new.beyond
        here[active[good]] = new[good]
        stride[active] = np.where(good, np.minimum(2 * stride[active], 1), stride[active] / 4)
        active = active[(np.abs(value - here.value)[active] > close[active]) & (stride[active] > 1e-4)]
    here.terms[~(np.abs(value - here.value) <= close)] = np.nan
    return here


def find_crossing(
    path: Path,
    rows: Ints,
    start: Points,
    gap: Callable[[Ints, Points], Floats],
    direction: Floats,
    reach: float,
    tol: float = 1e-6,
) -> tuple[Floats, Points]:
    """The first value in `direction` where `gap(tasks, points)` falls through 0 as the value rises, and a point near it.

    Steps are at most `reach` standard errors at first. The value is infinite where the path ends without a crossing,
    and NaN where it could not be followed.
    """
    count = len(rows)
    result, here = np.full(count, np.nan), start[np.arange(count)]
    # Along the way, the position s rises and so does the height h. It is inside the interval where h < 0.
    height = -direction * gap(np.arange(count), here)
    slope, chord = 1 / here.error, here.tangent.copy()
    inside, outside = np.where(height < 0, direction * here.value, -np.inf), np.full(count, np.inf)
    stride, caution, failures = reach * here.error, np.ones(count), np.zeros(count, np.int64)
    edge_inside, edge_outside = here.at_edge.copy(), here.at_edge.copy()
    result[start.beyond] = direction[start.beyond] * np.inf
    active = np.flatnonzero(np.isfinite(height) & ~start.beyond)

    for turn in range(MOST_STEPS):
        s, h, low, high = direction[active] * here.value[active], height[active], inside[active], outside[active]
        secant = np.where(slope[active] > 0, -h / slope[active], np.inf)
        # A bracket that closes on a jump holds a root only if the jump is that of another parameter reaching its edge.
        closed = high - low < 1e-9 * here.error[active] + 1e-14 * np.abs(s)
        found = (np.abs(h) < tol) & (np.abs(secant) < 1e3 * tol * here.error[active])
        found |= closed & ((np.abs(h) < 1e3 * tol) | (edge_inside != edge_outside)[active])
        result[active[found]] = (direction[active] * (s + np.where(closed, 0, secant)))[found]
        going = ~(found | closed) & (failures[active] < MOST_FAILURES)
        active, s, h, low, high, secant = (array[going] for array in (active, s, h, low, high, secant))
        if not len(active):
            break

        bracketed = high < np.inf
        trusted = (s + secant > low) & (s + secant < high) & (turn < 12 or turn % 3 > 0)
        # Until the path has been inside, a narrow stretch that is could be stepped over.
        marching = np.where(h < 0, np.minimum(secant, stride[active]), stride[active] / 4)
        distance = caution[active] * np.where(bracketed, np.where(trusted, secant, (low + high) / 2 - s), marching)
        origin = here[active]
        heading = np.where((bracketed | (distance < stride[active]))[:, None], chord[active], origin.tangent)
        new = path.step(rows[active], origin, heading * (direction[active] * distance)[:, None])
        new_h, moved = -direction[active] * gap(active, new), direction[active] * new.value - s

        crossed = (new_h >= 0) & (low > -np.inf)
        flat = (np.abs(new_h - h) < 1e-9) & (moved > 2 * origin.error)
        vague = (new.error > 1e4 * start.error[active]) | (
            np.abs(new.value - start.value[active]) > 1e9 * start.error[active]
        )
        walled = (new.error < 1e-6 * start.error[active]) | ((moved < 1e-9 * distance) & np.isfinite(new_h))
        ended = ~bracketed & (new.beyond | (~crossed & (flat | vague | walled)))
        result[active[ended]] = np.where(walled & ~new.beyond, new.value, direction[active] * np.inf)[ended]

        good = np.isfinite(new_h) & ~new.beyond & ~ended
        failures[active] += ~good
        caution[active] = np.where(good, np.minimum(2 * caution[active], 1), caution[active] / 4)
        tasks, new, new_h, moved, origin = active[good], new[good], new_h[good], moved[good], origin[good]
        slope[tasks] = (new_h - height[tasks]) / moved
        smooth = ~(new.at_edge | origin.at_edge) & (np.abs(moved) > 1e-6 * new.error)
        chord[tasks] = np.where(
            smooth[:, None], (new.theta - origin.theta) / (direction[tasks] * moved)[:, None], new.tangent
        )
        stride[tasks] *= np.minimum(1.3 * new.error / origin.error, 2)
        here[tasks], height[tasks] = new, new_h
        for ends, edges, which in ((inside, edge_inside, new_h < 0), (outside, edge_outside, crossed[good])):
            ends[tasks[which]], edges[tasks[which]] = (direction[tasks] * new.value)[which], new.at_edge[which]
        active = active[~ended]
    return result, here
