"""Steps with activity, which multiplies a site's chance by a number for its source's state.

A node's *draw weight* is its activity times the total weight of the sites in which it comes first.
The draw weights are kept in a tree of sums. In each step:

1. Draw a node by its draw weight, and one of its sites by weight.
2. Draw a cell from the column of the site's states, and give the site's nodes their new states.
3. Set the draw weights of the nodes that changed. No other node's depends on them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compiled import inlined
from ...model.chain import Chain
from ..alias import alias_table, draw_row
from ..changes import MOST_IN_A_CALL, fire
from ..contract import advance
from ..epochs import Epochs
from ..neighbours import new_counts
from ..random_numbers import next_bits, uniform
from ..site_lists import SiteLists, make_lists, places_between
from ..sum_tree import SumTree, clear, draw_item, new_tree, set_rate, total_rate
from ..switching import EVENT
from .columns import Columns, draw_cell, make_columns

_STEPS_IN_A_CALL = MOST_IN_A_CALL // 3


class ActivityArrays(NamedTuple):
    """The sites, sorted by first node and network. Those that share both are a *bundle*."""

    columns: Columns
    activity: NDArray[np.float64]  # by state
    bounds: NDArray[np.int64]  # as in the chain's sites: where each network's begin
    led: SiteLists  # the chain's numbers for the sites, listed by first node
    alias: NDArray  # for drawing a site of a bundle
    strength: NDArray[np.float64]  # at the first site of a bundle: the total weight of them all

    def new_work(self, nodes: int) -> tuple[SumTree, NDArray[np.uint32]]:
        """Make the tree, and the counts of neighbours, of which these steps have none."""
        return new_tree(nodes), new_counts(None)


def lay_out(chain: Chain, epochs: Epochs) -> ActivityArrays:
    """Lay out a model with activity."""
    sites = chain.sites
    network = np.repeat(np.arange(len(sites.bounds) - 1), np.diff(sites.bounds))
    numbers = np.arange(len(network))
    led = make_lists(sites.nodes[:, 0], numbers, len(chain.initial), len(sites.bounds) > 2)
    bundle = (sites.nodes[:, 0] * np.int64(len(sites.bounds)) + network)[led.sites]
    firsts = np.flatnonzero(np.diff(bundle, prepend=-1))
    weight = sites.weight[led.sites]
    strength = np.zeros(len(weight))
    strength[firsts] = np.add.reduceat(weight, firsts)
    return ActivityArrays(
        make_columns(chain, epochs, led.sites),
        np.array(chain.activity),
        np.array(sites.bounds),
        led,
        alias_table(weight, np.append(firsts, len(weight))),
        strength,
    )


@advance.register(ActivityArrays)
def take_steps_with_activity(
    arrays: ActivityArrays,
    work: tuple,
    run: np.record,
    state: NDArray,
    changes: NDArray,
    candidates: NDArray,
) -> None:
    """Take some hundreds of steps, or as many as come before ``run.end``."""
    columns = arrays.columns
    tree, counts = work
    if run.new_epoch:
        clear(tree)
        for node in candidates:
            _set_draw_weight(arrays, tree, run, state, node)
        run.effort += len(candidates)

    for _ in range(int(min(_STEPS_IN_A_CALL, run.end - run.time))):
        if total_rate(tree) == 0:  # no site can be drawn
            run.time = run.end
            return
        first, last = _bundle_of(arrays, run, draw_item(tree, uniform(next_bits(run))))
        site = draw_row(arrays.alias, first, last - first, next_bits(run))
        chance = uniform(next_bits(run))
        cell = columns.table.cells[draw_cell(columns, counts, run.regime, state, site, chance)]
        run.time += 1
        fire(changes, run, run.time, state, cell, columns.nodes[site])
        for place in cell.places[: cell.changing]:
            _set_draw_weight(arrays, tree, run, state, columns.nodes[site, place])
        run.effort += EVENT


@inlined
def _bundle_of(arrays: ActivityArrays, run: np.record, node: int) -> tuple[int, int]:
    """Give the first site that a node leads in the network in force, and the one after its last."""
    return places_between(arrays.led, node, arrays.bounds[run.network :])


@inlined
def _set_draw_weight(
    arrays: ActivityArrays, tree: SumTree, run: np.record, state: NDArray, node: int
) -> None:
    weight = arrays.activity[state[node]]
    if weight > 0:
        first, last = _bundle_of(arrays, run, node)
        weight = weight * arrays.strength[first] if first < last else 0.0
    set_rate(tree, node, weight, weight > 0)
