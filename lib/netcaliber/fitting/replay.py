"""Replay a log, and keep what its likelihood depends on.

An *outcome* is what can befall a kind of column: no change, or one of the interactions. Each event,
and in discrete time each step without one, has a chance (or a rate) that is a sum over the outcomes
that could explain it: Σ_j a_j z_j. Here z_j is the table's entry, which is to be fitted, and a_j
the weight, with its factors, of the sites on which outcome j would have looked the same. The replay
collects the rows a, and how long the sites of each kind were exposed. For that it keeps the
total weight of the sites in each column, so a node that changes must visit its sites.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..caliber.given import Vector
from ..compiled import inlined, inner, kernel
from ..errors import listing
from ..model import Model
from ..model.limits import loads
from ..model.sites import ABSENT
from ..readers.log import FORCED, Indices, Log
from ..readers.table import EMPTY, Table
from ..results.request import TooLargeError
from .arrangement import Layout, arrange

MOST_TERMS = 100_000_000  # of all rows together, at 12 bytes each

_FINE, _WRONG_STATE, _NO_CHANGE, _TWO_CAUSES, _NO_SITE = range(5)
_HIDDEN = -2  # the state that a step gave to a node which an intervention then sets


class Evidence(NamedTuple):
    """All that a log says. Kind k has the outcomes from k × (1 + interactions), no change first."""

    offers: Vector  # by kind and interaction
    exposure: Vector  # by kind: weight × time, or the expected number of draws
    rows: sparse.csr_array  # the distinct rows a, each scaled to sum to 1
    repeats: Vector  # how often each occurred
    constant: float  # the logarithms of the scales, summed


class _Present(NamedTuple):
    """Where the replay stands."""

    state: Indices  # by node; the last is ABSENT, which the index ABSENT finds
    after: Indices  # the same, as the event in hand leaves it
    total: Vector  # the weight of the sites in each column


class _Record(NamedTuple):
    """What the replay has found so far. The rows are laid out as in a CSR matrix."""

    share: Vector  # by term
    outcome: NDArray[np.int32]  # by term
    first: NDArray[np.int32]  # by row
    repeats: Vector  # by row
    filled: Indices  # the numbers of rows and of terms
    latest: Indices  # by outcome: its last term so far, or -1
    exposure: Vector  # by kind
    divisors: Vector  # one number: Σ ln(the weight of all sites), over the steps


def replay(model: Model, table: Table, log: Log, until: float) -> Evidence:
    """Follow every realisation, or refuse the first row that the model could not have produced."""
    layout = arrange(model.chain, len(model.process.values))
    offers = layout.offers
    if model.process.kind == "probabilities":  # these must be valid even where the log never goes
        offers = np.vstack([offers, loads(model)])
    outcomes = offers.size + len(offers)
    # Steps without change may lie between any two events or epochs.
    rows = min(2 * len(log.events) + len(log.repeats) * len(layout.ends), MOST_TERMS) + 1
    terms = min(rows * outcomes, MOST_TERMS) + 1
    record = _Record(
        np.empty(terms),
        np.empty(terms, np.int32),
        np.zeros(rows + 1, np.int32),
        np.empty(rows),
        np.zeros(2, np.int64),
        np.full(outcomes, -1),
        np.zeros(len(offers)),
        np.zeros(1),
    )
    # Under a random start, the log names the nodes that are not in the first state.
    start = np.append(np.where(model.chain.seeds is None, model.initial.argmax(axis=1), 0), ABSENT)
    present = _Present(start.copy(), start.copy(), np.zeros(layout.kind.shape[1:]))
    fault, row = _replay(layout, log, present, record, start, until, not model.process.continuous)
    rows, terms = record.filled
    if terms > MOST_TERMS:
        raise TooLargeError(
            f"The likelihood of this log has more than {MOST_TERMS:,} terms. Fit fewer "
            "realisations or a shorter time."
        )
    if fault:
        raise table.error(_explain(model, log, present.state, fault, row), int(log.origin[row]))

    offers[np.flatnonzero(record.exposure[: len(layout.offers)] == 0)] = 0  # some can never occur
    matrix = sparse.csr_array(
        (record.share, record.outcome, record.first[: rows + 1]), (rows, outcomes)
    )
    repeats = record.repeats[:rows]
    scale = matrix.sum(axis=1)
    matrix.data /= scale.repeat(np.diff(matrix.indptr))
    constant = repeats @ np.log(scale) - record.divisors[0]
    # Most rows recur. Two sums with random coefficients tell them apart, to 30 digits.
    marks = matrix @ np.random.default_rng(0).random((outcomes, 2))
    _, kept, same = np.unique(marks @ [1, 1j], return_index=True, return_inverse=True)
    merged: NDArray = np.bincount(same, repeats)
    return Evidence(offers, record.exposure, matrix[kept], merged, constant)


def _explain(model: Model, log: Log, state: Indices, fault: int, row: int) -> str:
    states = model.process.states
    node = log.node[row]
    when = f"at time {log.time[row]:.15g}"
    if fault in (_WRONG_STATE, _NO_CHANGE):
        claim = f", not {states[log.before[row]]!r}" if fault == _WRONG_STATE else " already"
        return (
            f"Impossible: {when} node {model.nodes[node]!r} is in the state "
            f"{states[state[node]]!r}{claim}. Check the model's initial state, and that no row is "
            "missing or repeated."
        )
    together = "Rows with the same realisation and time are one event, on one site."
    if fault == _TWO_CAUSES:
        return (
            f"Impossible: an earlier row {when} names the same node, or another interaction or "
            f"site. {together}"
        )
    end = log.forced[np.searchsorted(log.events, row, "right") - 1]
    changes = " and ".join(
        f"node {model.nodes[log.node[each]]!r} from {states[state[log.node[each]]]!r} to "
        f"{states[log.after[each]]!r}"
        for each in range(row, min(end, row + 4))
    )
    named = log.interaction[row]
    rule = "no rule" + (f" of {list(model.process.values)[named]!r}" if named >= 0 else "")
    members = [model.nodes[member] for member in log.site[row] if member >= 0]
    site = f"a site with {listing(members)} in the places given" if members else "any site"
    mend = together if end > row + 1 else "Check the network, the rules and the earlier rows."
    if model.factor_summary:
        mend += " A factor of 0 rules a change out."
    if members and log.site[row, 1] == ABSENT:
        site = f"the site of {listing(members)} alone, which is what an empty target means,"
    return f"Impossible: {when}, {rule} on {site} can take {changes}. {mend}"


@kernel(allocates=False)
def _replay(
    layout: Layout,
    log: Log,
    present: _Present,
    record: _Record,
    start: Indices,
    until: float,
    discrete: bool,
) -> tuple[int, int]:
    """Go through the events of each realisation. Give the first fault and its row."""
    epoch = np.int64(0)
    _tally(present, _sites_of(layout, np.int64(ABSENT), epoch), 1.0)
    for run, repeats in enumerate(log.repeats):
        now = 0.0
        last = log.runs[run + 1]
        for event in range(log.runs[run], last + 1):
            begin = log.events[event]
            # The time without change ends at the event, or where the event's own step begins.
            quiet = until if event == last else max(log.time[begin] - discrete, 0.0)
            while True:
                stop = min(quiet, layout.ends[epoch])
                span = (stop - now) * repeats
                if span:
                    _expose(layout, present, record, epoch, span, discrete, discrete)
                    _end_row(record, span)
                now = stop
                if layout.ends[epoch] > quiet:
                    break
                epoch = _enter(layout, present, epoch, epoch + 1)
            if event == last:
                break

            now = log.time[begin]
            seen = log.forced[event] > begin  # or else it is all interventions
            if now > 0 and (seen or discrete):
                fault, row = _read_event(log, present, event)
                if fault:
                    return fault, row
                if discrete:
                    _expose(layout, present, record, epoch, repeats, discrete, not seen)
                # A step that ends in an intervention may have changed any node that is set.
                node = ABSENT if log.forced[event] < log.events[event + 1] else log.node[begin]
                for sites in _sites_of(layout, node, epoch):
                    for site in sites:
                        _add_causes(layout, log, present, record, epoch, event, site)
                if not _end_row(record, repeats) and seen:
                    return _NO_SITE, begin
            for row in range(begin, log.events[event + 1]):
                _change(layout, present, epoch, log.node[row], log.after[row])
        # Undoing the changes costs less than starting afresh, when few nodes of many have changed.
        for node in log.node[log.events[log.runs[run]] : log.events[last]]:
            _change(layout, present, epoch, node, start[node])
        epoch = _enter(layout, present, epoch, np.int64(0))
    return _FINE, 0


@inlined
def _column(state: Indices, site: np.void) -> tuple[int, int, int, int]:
    nodes = site["nodes"]
    return site["table"], state[nodes[0]], state[nodes[1]], state[nodes[2]]


@inner
def _sites_of(layout: Layout, node: int, epoch: int) -> tuple[NDArray, NDArray]:
    """Give a node's sites that are always in force, and those of this epoch. ABSENT has all."""
    own = slice(layout.first[:-1][node], layout.first[1:][node])
    sites = layout.sites[own]
    numbers = layout.numbers[own]
    always = np.searchsorted(numbers, layout.bounds[0])
    begin = np.searchsorted(numbers, layout.bounds[layout.network[epoch]])
    end = np.searchsorted(numbers, layout.bounds[layout.network[epoch] + 1])
    return sites[:always], sites[begin:end]


@inlined
def _tally(present: _Present, lists: tuple[NDArray, ...], sign: float) -> None:
    """Add the weights of some lists of sites to their columns, or take them away."""
    for sites in lists:
        for site in sites:
            present.total[_column(present.state, site)] += sign * site["rounded"]


@inner
def _change(layout: Layout, present: _Present, epoch: int, node: int, new: int) -> None:
    """Put a node in a state."""
    present.after[node] = new
    if present.state[node] != new:
        own = _sites_of(layout, node, epoch)
        _tally(present, own, -1.0)
        present.state[node] = new
        _tally(present, own, 1.0)


@inner
def _enter(layout: Layout, present: _Present, old: int, new: int) -> int:
    """Go from one epoch to another, and give that."""
    if layout.network[old] != layout.network[new]:
        for epoch, sign in ((old, -1.0), (new, 1.0)):
            _tally(present, _sites_of(layout, np.int64(ABSENT), epoch)[1:], sign)
    return new


@inner
def _expose(
    layout: Layout,
    present: _Present,
    record: _Record,
    epoch: int,
    span: float,
    discrete: bool,
    unchanged: bool,
) -> None:
    """Let time pass. If a step may have left all `unchanged`, put that outcome into the row."""
    divisor = 1.0
    if discrete:  # a step draws one site, by its share of all the weight
        divisor = 0.0
        for column, total in np.ndenumerate(present.total):
            divisor += float(total * layout.activity[column[1]])
        if divisor:
            record.divisors[0] += span * np.log(divisor)
    for column, kind in np.ndenumerate(layout.kind[layout.phase[epoch]]):
        weight = present.total[column] * layout.activity[column[1]]
        if weight:
            record.exposure[kind] += span * weight / divisor
            if unchanged:
                _add_term(record, kind * (1 + layout.offers.shape[1]), weight)


@inner
def _read_event(log: Log, present: _Present, event: int) -> tuple[int, int]:
    """Note the states that an event leaves. Give the first fault among its rows, and that row."""
    state, after, _ = present
    begin = log.events[event]
    for row in range(begin, log.forced[event]):
        node = log.node[row]
        clash = after[node] != state[node] or log.interaction[row] != log.interaction[begin]
        for place in range(3):
            clash |= log.site[row, place] != log.site[begin, place]
        if clash:
            return _TWO_CAUSES, row
        if log.before[row] not in (EMPTY, state[node]):
            return _WRONG_STATE, row
        if log.after[row] == state[node]:
            return _NO_CHANGE, row
        after[node] = log.after[row]
    for node in log.node[log.forced[event] : log.events[event + 1]]:
        after[node] = _HIDDEN
    return _FINE, begin


@inlined
def _add_causes(
    layout: Layout,
    log: Log,
    present: _Present,
    record: _Record,
    epoch: int,
    event: int,
    site: np.void,
) -> None:
    """Add a site's weight to the row, for each of its cells that explains the event."""
    state, after, _ = present
    row = log.events[event]
    unexplained = log.forced[event] - row
    for place, node in enumerate(site["nodes"]):
        if log.site[row, place] not in (EMPTY, np.int64(node)):
            return
        unexplained -= after[node] not in (_HIDDEN, state[node])
    if unexplained:
        return
    phase = layout.phase[epoch]
    column = _column(state, site)
    no_change = layout.kind[phase][column] * (1 + layout.offers.shape[1])
    weight = site["weight"] * layout.activity[column[1]]
    for cell in layout.cells:
        fits = log.interaction[row] in (EMPTY, FORCED, cell["interaction"])
        for place, node in enumerate(site["nodes"]):
            fits &= state[node] == cell["before"][place]
            fits &= after[node] in (_HIDDEN, cell["after"][place])
        if fits:
            factor = layout.factor[phase, site["table"], cell["term"]]
            _add_term(record, no_change + 1 + cell["interaction"], weight * factor)


@inlined
def _add_term(record: _Record, outcome: int, share: float) -> None:
    """Add to the row that is being made, as long as there is room."""
    row, term = record.filled
    if record.latest[outcome] >= record.first[row]:
        record.share[record.latest[outcome]] += share
    elif share > 0 and term < len(record.share):
        record.latest[outcome] = term
        record.outcome[term] = outcome
        record.share[term] = share
        record.filled[1] += 1


@inlined
def _end_row(record: _Record, repeats: float) -> bool:
    """Keep the row that is being made, and tell whether it has any term."""
    row, end = record.filled
    if end == record.first[row]:
        return False
    record.first[row + 1] = end
    record.repeats[row] = repeats
    record.filled[0] += 1
    return True
