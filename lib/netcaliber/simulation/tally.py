"""Counts over realisations, made from their changes, and the averages that the counts give.

Counts are whole numbers, so they add up to the same result however the realisations are shared out.
A path adds only its changes, each to the first recorded time that shows it. Its cost then does not
depend on the size of the network, and :meth:`Recorder.accumulate` sums over time once, at the end.

The *reference* is the fixed state from which ``start`` draws each initial one, and the *baseline*
is its populations. Here a *row* is a recorded time, and a *column* is a recorded node.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiled import kernel
from ..compiled.bits import zeros_apart
from ..model.chain import Chain
from ..results.request import Request
from .changes import END
from .link_tally import count_links, list_links

# Counts, named and shaped like the variables of a result, with these exceptions:
# - "totals" has the populations and then any firings. They, their "squares" and "path" are of the
#   difference from the baseline, which keeps the squares small.
# - "pair" holds half of its counts, whose other half is the transpose.
# - "successive" holds the steps in which the state changes.
Tally = dict[str, NDArray]

_NOT_RECORDED = -1
_NO_ROW = -1
# A recorded node: its state, the row of the last step that changed it, and its state before that.
_NODE = np.dtype([("state", np.uint8), ("earlier", np.uint8), ("row", np.int32)], align=True)


class Cursor(NamedTuple):
    """How far one thread has counted, since the buffer can end in mid-realisation."""

    row: NDArray[np.int64]  # one number: the row that it has reached
    totals: NDArray[np.int64]  # now
    counted: NDArray[np.int64]  # the totals at the row before
    nodes: NDArray  # the recorded ones
    links: tuple | None  # for ``link_tally``


class Recorder:
    """What to count, in the user's states."""

    def __init__(self, chain: Chain, request: Request, reference: NDArray[np.uint8]) -> None:
        self.times = np.array(request.times)
        self.nodes = np.array(request.nodes, np.int64)
        self.shapes = dict(request.shapes)
        _, states = self.shapes.pop("population")
        _, interactions = self.shapes.pop("firings", (0, 0))
        self.shapes["totals"] = self.shapes["squares"] = len(self.times), states + interactions
        self.baseline = np.bincount(reference, minlength=states)
        self.column = np.full(len(reference) if len(self.nodes) else 0, _NOT_RECORDED, np.int32)
        self.column[self.nodes] = np.arange(len(self.nodes))
        self.initial = np.full(len(self.nodes), _NO_ROW, _NODE)
        self.initial["state"] = reference[self.nodes]
        self.links = list_links(chain, self.times, reference) if "links" in self.shapes else None

    def new_tally(self, paths: int) -> Tally:
        """Make zero counts, with room for so many paths if those are recorded."""
        return {
            name: zeros_apart(
                (paths, *shape[1:]) if name == "path" else shape,
                float if name == "squares" else np.int64,  # which could overflow
            )
            for name, shape in self.shapes.items()
        }

    def new_cursor(self) -> Cursor:
        """Make the working arrays of one thread."""
        totals, counted = zeros_apart((2, self.shapes["totals"][1]), np.int64)
        links = self.links and self.links.new_cursor()
        return Cursor(zeros_apart(1, np.int64), totals, counted, self.initial.copy(), links)

    def count(self, cursor: Cursor, tally: Tally, changes: NDArray, path: int) -> None:
        """Count some changes, whose first realisation has this row in ``tally["path"]``."""
        _count_changes(
            changes,
            self.times,
            self.column,
            self.baseline,
            self.initial,
            path,
            *cursor[:-1],
            *map(tally.get, ["probability", "totals", "squares"]),
            *map(tally.get, ["census", "path", "pair", "successive"]),
        )
        if cursor.links:
            count_links(changes, self.times, self.links, *cursor.links, tally["links"])

    def accumulate(self, tally: Tally, realisations: int) -> None:
        """Turn counts of changes into counts of states, in place."""
        columns = np.arange(len(self.nodes))
        states = self.initial["state"]
        tally["probability"][0, columns, states] += realisations
        if "pair" in tally:
            first, second = np.triu_indices(len(columns), 1)
            tally["pair"][0, first, states[first], second, states[second]] += realisations
        if "census" in tally:
            tally["census"][0, np.arange(len(self.baseline)), self.baseline] += realisations
        for name in tally.keys() - {"successive", "links"}:
            tally[name].cumsum(axis=int(name == "path"), out=tally[name])

    def averages(self, tally: Tally, realisations: int) -> dict[str, NDArray]:
        """Give the variables of a result, with standard errors, from counts of states."""
        columns = np.arange(len(self.nodes))[:, None]
        states = np.arange(len(self.baseline))
        single = tally["probability"]
        probability = single / realisations
        means = tally["totals"] / realisations
        errors = standard_error(tally["squares"] / realisations - means**2, realisations)
        arrays = {
            "probability": probability,
            "probability_error": standard_error(probability * (1 - probability), realisations),
            "population": self.baseline + means[:, states],
            "population_error": errors[:, states],
        }
        if means.shape[1] > len(states):
            arrays["firings"] = means[:, len(states) :]
            arrays["firings_error"] = errors[:, len(states) :]
        if "pair" in tally:
            pair = np.add(tally["pair"], tally["pair"].transpose(0, 3, 4, 1, 2), dtype=float)
            pair[:, columns, states, columns, states] = single
            arrays["pair"] = np.divide(pair, realisations, out=pair)
        if "successive" in tally:
            tally["successive"][..., states, states] += single[:-1] - tally["successive"].sum(-1)
        for name in tally.keys() & {"successive", "census", "links"}:
            arrays[name] = tally[name] / realisations
        if "path" in tally:
            arrays["path"] = np.add(tally["path"], self.baseline, out=tally["path"])
        return arrays


def standard_error(variance: NDArray[np.float64], realisations: int) -> NDArray[np.float64]:
    """Turn variances, in place, into the errors of means. One realisation shows no spread."""
    variance /= realisations if realisations > 1 else np.nan
    return np.sqrt(np.maximum(variance, 0, out=variance), out=variance)


@kernel(allocates=False)
def _count_changes(
    changes: NDArray,
    times: NDArray[np.float64],
    column: NDArray[np.int32],
    baseline: NDArray[np.int64],
    initial: NDArray,
    realisation: int,
    reached: NDArray[np.int64],
    now: NDArray[np.int64],
    counted: NDArray[np.int64],
    nodes: NDArray,
    probability: NDArray[np.int64],
    totals: NDArray[np.int64],
    squares: NDArray[np.float64],
    census: NDArray[np.int64] | None,
    path: NDArray[np.int64] | None,
    pair: NDArray[np.int64] | None,
    successive: NDArray[np.int64] | None,
) -> None:
    """Add changes to the counts. The code for a variable that is None is not compiled."""
    row = reached[0]
    for change in changes:
        if change.time > times[row]:  # the totals of this row are final
            for state in range(len(baseline)):
                if census is not None:
                    census[row, state, baseline[state] + counted[state]] -= 1
                    census[row, state, baseline[state] + now[state]] += 1
                if path is not None:
                    path[realisation, row, state] = now[state] - counted[state]
            ends = change.effect.interaction == END
            for total in range(len(now)):
                gain = now[total] - counted[total]
                totals[row, total] += gain
                squares[row, total] += float(gain) * (now[total] + counted[total])
                now[total] = counted[total] = 0 if ends else now[total]
            if ends:
                row = 0
                realisation += 1
                if pair is not None or successive is not None:
                    for own in range(len(nodes)):
                        nodes[own] = initial[own]
                continue
            while change.time > times[row]:
                row += 1

        old = change.effect.before
        new = change.effect.after
        now[old] -= 1
        now[new] += 1
        if len(now) > len(baseline) and change.effect.firing:
            now[len(baseline) + change.effect.interaction] += 1
        if len(column) == 0 or column[change.node] == _NOT_RECORDED or old == new:
            continue

        own = column[change.node]
        probability[row, own, old] -= 1
        probability[row, own, new] += 1
        node = nodes[own]
        if pair is not None:
            node.state = new
            for other in range(len(nodes)):
                pair[row, own, old, other, nodes[other].state] -= other != own
                pair[row, own, new, other, nodes[other].state] += other != own
        if successive is not None and row > 0 and times[row - 1] == change.time - 1:
            if node.row == row:  # an intervention follows a change at the same time
                successive[row - 1, own, node.earlier, old] -= 1
            else:
                node.row = row
                node.earlier = old
            successive[row - 1, own, node.earlier, new] += 1
    reached[0] = row
