"""The likelihood of a log, its maximum and its profiles.

With the rows a and the exposures X of the replay, and the table's entries z(θ),

    ln L = Σ_rows count × ln(a · z)     (− Σ_kinds X × the rate of leaving, in continuous time).

For rates and probabilities this is concave in θ; weights are searched by their multipliers. The
maximum often lies on an edge: a value of 0, an infinite weight, probabilities that sum to 1. So
each outcome is credited with a fraction of an event, which keeps Newton's method inside, and the
fraction is then shrunk to nothing. That is a logarithmic barrier. Where many values are equally
good it ends in their midst, so a ridge is not mistaken for an edge.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from ..compiled import kernel
from .layout import Tables
from .replay import Evidence, Vector

Mask = NDArray[np.bool_]

MOST_STEPS = 200
_CREDITS = (1.0, 3e-2, 1e-3, 3e-5, 1e-6)
_PROFILE_CREDIT = 1e-3


class Point(NamedTuple):
    """The likelihood at some values. Derivatives are by relative changes of the values."""

    values: Vector
    entries: Vector  # z, by outcome
    log_likelihood: float
    counts: Vector  # by outcome: how often it happened, with doubtful cases shared out
    overlap: Vector  # by two outcomes: Σ count × share of one × share of the other


@kernel(allocates=False)
def _share_out(evidence: Evidence, entries: Vector, counts: Vector, overlap: Vector) -> float:
    total, lost = 0.0, 0.0
    for row in range(len(evidence.repeats)):
        begin, end = evidence.first[row], evidence.first[row + 1]
        chance = 0.0
        for term in range(begin, end):
            chance += evidence.share[term] * entries[evidence.outcome[term]]
        # Kahan's sum: the search compares totals of millions of terms that differ by little.
        added = evidence.repeats[row] * np.log(chance) - lost
        lost, total = ((total + added) - total) - added, total + added
        for term in range(begin, end):
            outcome, part = evidence.outcome[term], evidence.share[term] / chance
            counts[outcome] += evidence.repeats[row] * part
            part *= evidence.repeats[row] / chance
            for other in range(begin, term + 1):
                overlap[outcome, evidence.outcome[other]] += part * evidence.share[other]
    return total


class Likelihood:
    """The likelihood as a function of the weights, probabilities or rates."""

    def __init__(self, kind: str, tables: Tables, evidence: Evidence) -> None:
        self.kind, self.tables, self.evidence = kind, tables, evidence
        self.opportunity = evidence.exposure @ tables.offers
        self.possible = self.opportunity > 0
        # By outcome and interaction: whether it is that interaction.
        self.member = tables.outcome_interaction[:, None] == np.arange(len(self.possible))
        self._credited = self.member @ self.possible
        if kind != "rates":
            self._credited[: len(tables.offers)] = tables.offers @ self.possible > 0
        self._steps = float(evidence.repeats.sum())
        self._path: dict[float, Point] = {}

    def at(self, values: Vector) -> Point | None:
        """Evaluate, unless the values are out of bounds."""
        leaving = self.tables.offers @ values
        changes = (self.member @ values)[len(leaving) :]
        if self.kind == "weights":
            entries = np.append(np.ones(len(leaving)), changes)
            entries /= (1 + leaving)[self.tables.outcome_kind]
        else:
            entries = np.append(1 - leaving * (self.kind != "rates"), changes)
        if not (entries[self._credited] > 0).all():
            return None
        counts, overlap = np.zeros(len(entries)), np.zeros((len(entries), len(entries)))
        total = _share_out(self.evidence, entries, counts, overlap) + self.evidence.constant[0]
        if self.kind == "rates":
            total -= self.opportunity @ values
        overlap = (overlap + np.tril(overlap, -1).T) * np.outer(entries, entries)
        return Point(values, entries, total, counts * entries, overlap)

    def derivatives(self, point: Point, credit: float = 0.0) -> tuple[Vector, Vector]:
        """Give the gradient, and the information: the second derivatives, negated."""
        kinds, credits = len(self.tables.offers), credit * self._credited
        counts, overlap = point.counts + credits, point.overlap + np.diag(credits)
        offered = self.tables.offers * point.values
        slopes = self.member.astype(float)  # of ln z
        if self.kind == "weights":
            chances = offered * point.entries[:kinds, None]
            slopes -= chances[self.tables.outcome_kind]
            draws = np.bincount(self.tables.outcome_kind, counts)
            if_all_seen = np.diag(draws @ chances) - (chances.T * draws) @ chances
            return counts @ slopes, if_all_seen - slopes.T @ (np.diag(counts) - overlap) @ slopes
        if self.kind == "probabilities":
            slopes[:kinds] = -offered / point.entries[:kinds, None]
        waiting = self.opportunity * point.values * (self.kind == "rates")
        return counts @ slopes - waiting, slopes.T @ overlap @ slopes

    def expected(self, point: Point) -> Vector:
        """Give the count of each interaction that the table expects of the sites that it met."""
        if self.kind == "rates":
            return self.opportunity * point.values
        draws = np.bincount(self.tables.outcome_kind, point.counts)
        return (draws[self.tables.outcome_kind] * point.entries) @ (
            self.member * self.tables.offers[self.tables.outcome_kind]
        )

    def maximise(self) -> tuple[Point, bool]:
        """Find the maximum, from a start that owes nothing to the model's own values."""
        rows = np.repeat(self.evidence.repeats, np.diff(self.evidence.first))
        terms = slice(len(rows))
        seen = np.bincount(
            self.evidence.outcome[terms], rows * self.evidence.share[terms], len(self.member)
        )
        values = np.zeros(len(self.possible))
        np.divide(seen @ self.member + 1, self.opportunity, values, where=self.possible)
        if self.kind != "rates":
            values = np.minimum(values, 0.9)
            values *= 0.9 / max(0.9, (self.tables.offers @ values).max())
        point = self.at(values)
        assert point is not None
        for credit in _CREDITS:
            point, converged = self.climb(point, self.possible, credit)
            self._path[credit] = point
        return point, converged

    def climb(
        self, point: Point, free: Mask, credit: float, enough: float = 0.0
    ) -> tuple[Point, bool]:
        """Take Newton's steps in the free values, and say whether they came to rest."""

        def height(point: Point) -> float:
            return point.log_likelihood + credit * np.log(point.entries[self._credited]).sum()

        noise = 1e-14 * (self._steps + abs(point.log_likelihood) + 1)
        for _ in range(MOST_STEPS):
            gradient, information = self.derivatives(point, credit)
            step = np.zeros(len(free))
            step[free] = _uphill(gradient[free], information[np.ix_(free, free)])
            gain = gradient @ step
            if gain < 1e-20:
                return point, True
            length = min(1, 5 / np.abs(step).max()) if self.kind == "weights" else 1.0
            while True:
                factor = np.exp(length * step) if self.kind == "weights" else 1 + length * step
                trial = self.at(point.values * factor)
                if trial and height(trial) >= height(point) + 0.1 * length * gain - noise:
                    break
                if (length := length / 2) < 1e-12:
                    return point, False
            point = trial
            if gain < max(enough, 1e-2 * credit, 1e-2 * _CREDITS[-1]):
                return point, True
        return point, False

    def ceiling(self, which: int) -> float:
        """Give the largest value that an interaction can have."""
        return 1 / self.tables.offers[:, which].max() if self.kind == "probabilities" else math.inf

    def bound(self, best: Point, which: int, drop: float, stride: float) -> float:
        """Find where one value lowers ln L by `drop`, with the others at their best.

        The search goes outwards by `stride` in the logarithm of the value, doubling it each time.
        """
        centre, free = self._path[_PROFILE_CREDIT], self.possible.copy()
        free[which] = False
        offers, ceiling = self.tables.offers, self.ceiling(which)

        visited = {math.log(centre.values[which]): centre}

        @cache
        def excess(logarithm: float) -> float:
            nearest = visited[min(visited, key=lambda each: abs(each - logarithm))]
            values, value = nearest.values.copy(), math.exp(logarithm)
            if self.kind == "probabilities":  # the others in its columns make room
                room = (1 - offers[:, which] * value) / (1 - offers[:, which] * values[which])
                values *= np.where(offers > 0, room[:, None], 1).min(axis=0, initial=1)
            values[which] = value
            if (point := self.at(values)) is None:
                return math.sqrt(drop)
            point = self.climb(point, free, _PROFILE_CREDIT, enough=1e-4)[0]
            if self.kind != "probabilities":  # those are safest scaled from well inside
                visited[logarithm] = point
            loss = best.log_likelihood - point.log_likelihood
            return math.sqrt(max(loss, 0)) - math.sqrt(drop)

        inner = math.log(centre.values[which])
        lowest = min(inner, math.log(1e-4 / self.opportunity[which]))
        highest = min(inner + 30, math.log(ceiling) - 1e-9)
        while True:
            outer = min(max(inner + stride, lowest), highest)
            if excess(outer) > 0:
                return math.exp(brentq(excess, inner, outer, xtol=1e-3 * min(abs(stride), 1)))
            if outer == (highest if stride > 0 else lowest):
                return ceiling if stride > 0 else 0.0
            inner, stride = outer, 2 * stride


def _uphill(gradient: Vector, information: Vector) -> Vector:
    """Give Newton's step, turned uphill in any direction that curves the wrong way."""
    scale = np.sqrt(np.abs(np.diag(information)) + 1e-300)
    curvature, axes = np.linalg.eigh(information / np.outer(scale, scale))
    return axes @ ((gradient / scale) @ axes / np.maximum(np.abs(curvature), 1e-15)) / scale
