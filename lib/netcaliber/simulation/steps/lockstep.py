"""The paper's ensemble, faster: thousands of realisations of a small network, stepping together.

The paths are those of ``one_site``, draw for draw, and a test holds the two to the same counts. So
a reader who trusts that test can skip this file. It gains its speed in two ways:

- The leading byte of a step's chance mostly settles the cell. A *lookup table* remembers the new
  states that it then gives. A column is searched only if the entry is *open*: the first time, or
  where the byte does not settle the cell.
- States are counted 64 to a word. One bit says whether a node is in a state in one realisation, so
  a pair of states takes an AND and a count of ones.

A *block* is the realisations that step together, and a *lane* is one of them. This is no kernel of
the driver's: ``job`` uses it in place of the driver and the tally's counting, wherever it `suits`.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compiled import inlined, inner, kernel
from ...compiled.bits import WORDS, count_shared, match_bytes, never_inline, zeros_apart
from ...model.chain import Chain
from ...results.request import Request
from ..alias import draw_row
from ..changes import CHANGE
from ..contract import RUN
from ..driver import Prepared, Task
from ..random_numbers import random_bits, realisation_key
from ..start import Start, draw_start
from ..tally import Recorder, Tally
from .columns import Columns, draw_cell
from .one_site import StepArrays, step_chance

LANES = 64 * WORDS
_FEWEST = 256  # realisations, below which most of a block's work would be wasted

_ROW = LANES + 64  # bytes for a node in Block.state; a power of two would crowd the cache
_STEPS_IN_A_CALL = 512
_OPEN = 2**16 - 1  # in the lookup table, where the column must be searched
# `rows` packs the offsets in Block.state of a site's two nodes, the second's in its high half.
_DRAW = np.dtype([("rows", np.uint64), ("site", np.uint32), ("byte", np.uint8)], align=True)


def suits(chain: Chain, prepared: Prepared, request: Request, realisations: int) -> bool:
    """Tell whether a run takes the paper's steps, with no triples, factors or interventions.

    A population must also fit a byte, and a state four bits.
    """
    if not isinstance(prepared.arrays, StepArrays):
        return False
    if realisations < _FEWEST or request.record - {"pair", "successive", "census"} or chain.maps:
        return False
    alike = (chain.site_factor == 1).all() and (chain.time_factor == chain.time_factor[0]).all()
    small = len(chain.initial) <= 255 and len(chain.shown) <= 15
    return bool(alike and small and (chain.sites.size < 3).all())


class Block(NamedTuple):
    """The working arrays of one thread.

    The second place of a site of one node holds an extra node, whose state is one past the last.
    """

    state: NDArray[np.uint8]  # by node, the extra one too, and then lane
    keys: NDArray[np.uint64]  # by lane
    lookup: NDArray[np.uint16]  # two new states, a byte each, by the old ones and the leading byte
    masks: NDArray[np.uint64]  # for even and odd steps, by recorded node and state, then word
    population: NDArray[np.uint8]  # of one state, by lane
    rows: NDArray[np.uint64]  # by site, as in _DRAW
    draws: NDArray  # of a few lanes
    counts: NDArray  # of neighbours, of which these steps have none


class BlockCounter:
    """Counts a range of realisations, a block at a time. It is used as ``job.Counter`` is."""

    def __init__(self, prepared: Prepared, recorder: Recorder, task: Task) -> None:
        node_count = len(prepared.start.nodes)
        source, target, _ = prepared.arrays.columns.nodes.T.astype(np.uint64)
        target[target == source] = node_count
        self._block = Block(
            zeros_apart((node_count + 1) * _ROW, np.uint8),
            zeros_apart(LANES, np.uint64),
            np.full(16 * 16 * 256, _OPEN, np.uint16),
            zeros_apart((2, len(recorder.nodes) * len(recorder.baseline), WORDS), np.uint64),
            zeros_apart(LANES, np.uint8),
            (source + target * 2**32) * _ROW,
            zeros_apart(256, _DRAW),
            prepared.arrays.new_work(node_count),
        )
        self._step = 0

    def count(
        self, job: Any, tally: Tally, first_path: int, first: int, last: int
    ) -> Iterator[float]:
        """Count a range of realisations in turns, and yield the position after each."""
        block, prepared, recorder = self._block, job.prepared, job.recorder
        self.next = first
        while True:
            lanes = min(LANES, last - self.next)
            if self._step == 0:
                block.state[:] = len(recorder.baseline)  # an unused lane is in no counted state
                states = block.state.reshape(-1, _ROW)[:-1, :lanes].T
                states[:] = prepared.start.reference
                spare = np.zeros(1, RUN), np.empty(states.shape[1], CHANGE)
                _start_lanes(prepared.start, job.task.key, self.next, block.keys, states, *spare)
            _take_steps(
                prepared.arrays,
                prepared.epochs.spans,
                block,
                lanes,
                self._step,
                recorder.times,
                np.searchsorted(recorder.times, self._step),
                recorder.nodes,
                recorder.baseline,
                not _pairs_give_populations(recorder, tally),
                *map(tally.get, ["probability", "totals", "squares"]),
                *map(tally.get, ["census", "pair", "successive"]),
            )
            self._step += _STEPS_IN_A_CALL
            if self._step > recorder.times[-1] or lanes == 0:
                self._step = 0
                self.next += lanes
            yield self.next + lanes * self._step / (recorder.times[-1] + 1)
            if self.next == last:
                return


@kernel(allocates=False)
def _start_lanes(
    start: Start,
    key: np.uint64,
    first: int,
    keys: NDArray,
    states: NDArray,
    runs: NDArray,
    changes: NDArray,
) -> None:
    for lane in range(len(states)):
        runs[0].filled = 0
        draw_start(start, key, first + lane, runs[0], states[lane], changes)
        keys[lane] = realisation_key(key, first + lane)


@kernel(allocates=False)
def _take_steps(
    arrays: StepArrays,
    epochs: NDArray,
    block: Block,
    lanes: int,
    first_step: int,
    times: NDArray[np.float64],
    row: int,  # of the next time to record
    nodes: NDArray[np.int64],
    baseline: NDArray[np.int64],
    counts_populations: bool,
    probability: NDArray[np.int64],
    totals: NDArray[np.int64],
    squares: NDArray[np.float64],
    census: NDArray[np.int64] | None,
    pair: NDArray[np.int64] | None,
    successive: NDArray[np.int64] | None,
) -> None:
    """Take some steps in all lanes, and count the recorded ones."""
    states = len(baseline)
    epoch = 0
    for step in range(first_step, first_step + _STEPS_IN_A_CALL):
        follows_record = row > 0 and times[row - 1] == step - 1
        masks = block.masks[step % 2]
        if times[row] == step or follows_record:
            for column in range(len(nodes)):
                for word in range(WORDS):
                    for state in range(states):
                        mask = match_bytes(block.state, nodes[column] * _ROW + 64 * word, state)
                        masks[np.uint64(column * states + state), word] = mask
        if successive is not None and follows_record:
            _count_successive(block.masks[1 - step % 2], masks, successive[row - 1])
        if times[row] == step:
            _count_nodes_and_pairs(masks, probability, pair, row)
            if counts_populations:
                _count_populations(block, lanes, baseline, totals, squares, census, row)
            row += 1
            if row == len(times):
                return
        while epochs[epoch].end <= step:
            epoch += 1
        _step(arrays, epochs[epoch].network, block, step, lanes)


@inlined
def _step(arrays: StepArrays, network: int, block: Block, step: int, lanes: int) -> None:
    """Take one step in all lanes, a few hundred at a time."""
    first = arrays.bounds[network]
    count = arrays.bounds[network + 1] - first
    if count == 0:
        return
    for start in range(0, lanes, len(block.draws)):
        keys = block.keys[start:]
        state = block.state[start:]
        draws = block.draws[: lanes - start]
        _draw_sites(arrays.alias, block.rows, first, count, keys, step, draws)
        lane = _look_up(block.lookup, state, draws)
        while lane < len(draws):
            _search(arrays.columns, block, state[lane:], draws[lane], step_chance(keys[lane], step))
            lane += 1
            lane += _look_up(block.lookup, state[lane:], draws[lane:])


@inner
def _draw_sites(
    alias: NDArray, rows: NDArray, first: int, count: int, keys: NDArray, step: int, draws: NDArray
) -> None:
    """Draw the sites in a loop of their own, which writes to the states would otherwise stall."""
    never_inline()
    for lane in range(len(draws)):
        bits = random_bits(keys[lane], 2 * step)
        site = draw_row(alias, first, count, bits)
        draws[lane].rows = rows[site]
        draws[lane].site = site
        draws[lane].byte = bits


@inlined
def _place_of(draw: np.record, state: NDArray) -> tuple[int, int, int]:
    """Give where a draw's two nodes lie in a lane's states, and its entry in the lookup table."""
    i = np.uint32(draw.rows)
    j = np.uint32(draw.rows >> np.uint64(32))
    return i, j, 256 * (state[i] + 16 * state[j]) + draw.byte  # type: ignore[return-value]


@inner
def _look_up(lookup: NDArray, state: NDArray[np.uint8], draws: NDArray) -> int:
    """Step one lane after another, up to one whose entry is open. Give how many have stepped."""
    never_inline()
    for lane in range(len(draws)):
        own = state[lane:]
        i, j, entry = _place_of(draws[lane], own)
        new = lookup[entry]
        if new == _OPEN:
            return lane
        own[i] = new
        own[j] = new >> 8
    return len(draws)


@inlined
def _search(columns: Columns, block: Block, own: NDArray, draw: np.record, chance: float) -> None:
    """Step one lane as ``one_site`` does. Remember the outcome if the byte alone settles it."""
    i, j, entry = _place_of(draw, own)
    state = own[::_ROW]
    cell = draw_cell(columns, block.counts, 0, state, draw.site, chance)
    lowest = draw_cell(columns, block.counts, 0, state, draw.site, draw.byte / 256)
    highest = draw_cell(columns, block.counts, 0, state, draw.site, (draw.byte + 1) / 256)
    own[i] += columns.table.cells[cell].difference[0]
    own[j] += columns.table.cells[cell].difference[1]
    if lowest == highest:
        block.lookup[entry] = own[i] + 256 * own[j]


@inlined
def _count_successive(before: NDArray, after: NDArray, successive: NDArray) -> None:
    columns, states, _ = successive.shape
    for column in range(columns):
        first = column * states
        for old in range(states):
            for new in range(states):
                if new != old:
                    shared = count_shared(before, first + old, after, first + new)
                    successive[column, old, new] += shared


@inlined
def _count_nodes_and_pairs(
    masks: NDArray, probability: NDArray, pair: NDArray | None, row: int
) -> None:
    """Count all states but the last, which :func:`complete` finds from the others."""
    _, columns, states = probability.shape
    for column in range(columns):
        for state in range(states - 1):
            mask = column * states + state
            probability[row, column, state] += count_shared(masks, mask, masks, mask)
            if pair is not None:
                counts = pair[row, column, state].flat
                for other in range(column + 1, columns):
                    first = np.uint64(other * states)
                    for other_mask in range(first, first + np.uint64(states - 1)):
                        counts[other_mask] += count_shared(masks, mask, masks, other_mask)


@inlined
def _count_populations(
    block: Block,
    lanes: int,
    baseline: NDArray,
    totals: NDArray,
    squares: NDArray,
    census: NDArray | None,
    row: int,
) -> None:
    counts = block.population
    for state in range(len(baseline)):
        for lane in range(LANES):
            counts[lane] = 0
        for node in range(len(block.state) // _ROW - 1):
            states = block.state[node * _ROW :]
            for lane in range(LANES):
                counts[lane] += states[lane] == np.uint8(state)
        total = square = np.int32(0)  # narrow sums take more lanes at a time
        for lane in range(lanes):
            excess = np.int16(counts[lane] - baseline[state])
            total = np.int32(total + excess)
            square = np.int32(square + excess * excess)
        totals[row, state] += total
        squares[row, state] += square
        if census is not None:
            for lane in range(lanes):
                census[row, state, counts[lane]] += 1


def _pairs_give_populations(recorder: Recorder, tally: Tally) -> bool:
    all_nodes = len(recorder.nodes) == recorder.baseline.sum()
    return all_nodes and "pair" in tally and "census" not in tally


def complete(recorder: Recorder, tally: Tally, realisations: int) -> None:
    """Fill in the counts that follow from the others, as those of the last state do."""
    single = tally["probability"]
    single[..., -1] = realisations - single.sum(axis=2)
    if "pair" in tally:
        for column in range(single.shape[1]):
            joint = tally["pair"][:, column, :, column + 1 :]  # by time, state, other and its state
            others = np.einsum("tsor->tso", joint[:, :-1])
            joint[:, :-1, :, -1] = single[:, column, :-1, None] - others
            joint[:, -1] = single[:, column + 1 :] - joint.sum(axis=1)
    if _pairs_give_populations(recorder, tally):
        totals, baseline = single.sum(axis=1), recorder.baseline
        squares = totals + 2 * np.einsum("tisjs->ts", tally["pair"])
        tally["totals"] = totals - realisations * baseline
        tally["squares"][:] = squares - 2 * baseline * totals + realisations * baseline**2
