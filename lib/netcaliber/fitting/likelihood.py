"""The likelihood of a log, its maximum and its profiles.

With the rows a and the exposures X of the replay, and the table's entries z(θ),

    ln L = Σ_rows count × ln(a · z)     (− Σ_kinds X × the rate of leaving, in continuous time).

For rates and probabilities this is concave in θ; weights are searched by their multipliers. The
maximum often lies on an edge: a value of 0, an infinite weight, probabilities that sum to 1. So
each outcome is credited with a fraction of an event, which keeps Newton's method inside, and the
fraction is then shrunk to nothing. That is a logarithmic barrier. Where many values are equally
good it ends in their midst, so a ridge is not mistaken for an edge.
"""

from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..caliber.given import Vector
from ..progress import report
from .intervals import tightest
from .replay import Evidence

MOST_STEPS = 200
_CREDITS = (1.0, 3e-2, 1e-3, 3e-5, 1e-6)
_PROFILE_CREDIT = 1e-3


class Point(NamedTuple):
    """The likelihood at some values."""

    values: Vector
    entries: Vector  # z, by kind and outcome
    chances: Vector  # a · z, by row
    log_likelihood: float
    barrier: float  # what one whole credit adds to that


class Likelihood:
    """The likelihood as a function of the weights, probabilities or rates."""

    def __init__(self, kind: str, evidence: Evidence) -> None:
        self.kind = kind
        self.offers, self._exposure, rows, repeats, self._constant = evidence
        self.opportunity = self._exposure @ self.offers
        self.possible = self.opportunity > 0
        # By interaction: the events that it could have caused, shared out at equal values.
        self.suspected = (repeats @ rows).reshape(len(self.offers), -1).sum(axis=0)[1:]
        # Each interaction has one credit in all, and so has staying unchanged. An outcome's part
        # is one more row, in which that outcome stands alone.
        offered = (self.offers > 0) & self.possible
        credited = np.c_[offered.any(axis=1), offered]
        credits = (credited / np.maximum(credited.sum(axis=0), 1))[credited]
        alone = sparse.eye_array(credited.size, format="csr")[credited.ravel()]
        self._rows = sparse.vstack([rows, alone], "csr")
        self._columns = self._rows.T
        self._repeats = np.append(repeats, 0 * credits)
        self._credits = np.append(0 * repeats, credits)
        self._found: dict[float, Point] = {}  # by credit
        self._last_held: dict[int, Point] = {}  # by value: the latest point of its profile
        self._evaluations = count(1)

    def at(self, values: Vector) -> Point | None:
        """Evaluate, unless the values are out of bounds."""
        report(next(self._evaluations))
        leaving = self.offers @ values
        entries = np.ones((len(leaving), 1 + len(values)))
        entries[:, 1:] = values
        total = self._constant
        if self.kind == "weights":
            entries /= 1 + leaving[:, None]
        elif self.kind == "probabilities":
            entries[:, 0] -= leaving
        else:
            total -= float(self.opportunity @ values)
        chances = self._rows @ entries.ravel()
        if (chances <= 0).any():
            return None
        logs = np.log(chances)
        total += (self._repeats * logs).sum()
        return Point(values, entries, chances, total, self._credits @ logs)

    def counts(self, point: Point, credit: float = 0.0) -> Vector:
        """Give how often each outcome befell each kind, with doubtful cases shared out."""
        shares = (self._repeats + credit * self._credits) / point.chances
        return point.entries * (self._columns @ shares).reshape(point.entries.shape)

    def observed(self, point: Point) -> Vector:
        """Give the count of each interaction, with doubtful events shared out."""
        return self.counts(point).sum(axis=0)[1:]

    def expected(self, point: Point) -> Vector:
        """Give the count of each interaction that the table expects of the sites that it met."""
        draws = self._exposure if self.kind == "rates" else self.counts(point).sum(axis=1)
        return draws @ (self.offers * point.entries[:, 1:])

    def derivatives(self, point: Point, credit: float = 0.0) -> tuple[Vector, Vector]:
        """Give the gradient and the information, which is the second derivatives negated.

        They are by the logarithms of weights, and otherwise by relative changes of the values.
        """
        values, entries, chances, *_ = point
        fires = self.offers * entries[:, 1:]  # by kind: the chance or rate of each interaction
        slopes = entries[..., None] * np.eye(1 + len(values))[:, 1:]  # of z, by interaction
        if self.kind == "weights":
            slopes -= entries[..., None] * fires[:, None]
        elif self.kind == "probabilities":
            slopes[:, 0] = -fires
        by_row = self._rows @ slopes.reshape(entries.size, -1) / chances[:, None]  # of ln(a · z)
        repeats = self._repeats + credit * self._credits
        gradient = repeats @ by_row
        information = (by_row.T * repeats) @ by_row
        if self.kind == "rates":
            gradient -= self.opportunity * values
        elif self.kind == "weights":  # only here is z not linear in the values
            counts = self.counts(point, credit)
            surplus = counts[:, 1:] - counts.sum(axis=1, keepdims=True) * fires
            information += surplus.T @ fires + fires.T @ surplus - np.diag(gradient)
        return gradient, information

    def maximise(self) -> tuple[Point, bool]:
        """Find the maximum, from a start that owes nothing to the model's own values."""
        values = (self.suspected + 1) / np.where(self.possible, self.opportunity, np.inf)
        if self.kind != "rates":
            values = np.minimum(values, 0.9)
            values *= 0.9 / max(0.9, (self.offers @ values).max())
        point = self.at(values)
        assert point is not None
        for credit in _CREDITS:
            point, converged = self.climb(point, self.possible, credit, 1e-2 * credit)
            self._found[credit] = point
        return point, converged

    def climb(
        self, point: Point, free: NDArray[np.bool_], credit: float, tolerance: float
    ) -> tuple[Point, bool]:
        """Take Newton's steps in the free values, and say whether they came to rest.

        They do so once what is left to gain is about the `tolerance`.
        """
        round_off = 1e-14 * (self._repeats.sum() + abs(point.log_likelihood) + 1)
        for _ in range(MOST_STEPS):
            gradient, information = self.derivatives(point, credit)
            step = np.zeros(len(free))
            step[free] = _uphill(gradient[free], information[free][:, free])
            gain = gradient @ step
            longest = np.abs(step).max()
            length = 5 / max(longest, 5) if self.kind == "weights" else 1.0
            height = point.log_likelihood + credit * point.barrier - round_off
            while True:
                factor = np.exp(length * step) if self.kind == "weights" else 1 + length * step
                trial = self.at(point.values * factor)
                enough = height + 0.1 * length * gain
                if trial and trial.log_likelihood + credit * trial.barrier >= enough:
                    break
                if (length := length / 2) < 1e-12:
                    return point, False
            point = trial
            # A short step that is taken in full leaves far less than it gains.
            if gain * (min(longest, 1) ** 2 if length == 1 else 1) < tolerance:
                return point, True
        return point, False

    def profile(self, which: int, value: float) -> float:
        """Give the greatest ln L when one value is held."""
        centre = self._found[_PROFILE_CREDIT]
        values = self._last_held.get(which, centre).values.copy()
        if self.kind == "probabilities":  # the others in its columns make room
            own = self.offers[:, which]
            values *= tightest(self.offers, (1 - own * value) / (1 - own * values[which]))
        values[which] = value
        point = self.at(values)
        if point is None:  # round-off has filled a column, where ln L falls away
            return centre.log_likelihood - 100
        free = self.possible & (np.arange(len(values)) != which)
        self._last_held[which], _ = self.climb(point, free, _PROFILE_CREDIT, _PROFILE_CREDIT / 4)
        return self._last_held[which].log_likelihood


def _uphill(gradient: Vector, information: Vector) -> Vector:
    """Give Newton's step, turned uphill in any direction that curves the wrong way."""
    scale = np.sqrt(np.abs(information.diagonal()) + 1e-300)
    curvature, axes = np.linalg.eigh(information / scale / scale[:, None])
    return axes @ ((gradient / scale) @ axes / np.maximum(np.abs(curvature), 1e-15)) / scale
