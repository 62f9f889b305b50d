"""The attempts of null-event draws: when each comes, and on which site.

Sites come in layers, and every site makes attempts at a constant rate. The attempts of all sites
are then one Poisson process, of a rate Λ. They do not depend on the states, so they are drawn a
batch at a time. For each:

1. Its time. The k-th comes −ln(u₁ u₂ ⋯ u_k) / Λ from now, where the u are uniform numbers. Only the
   product is kept, since a null event never needs its logarithm.
2. A layer, by its rate of attempts, and a site of that layer.
3. Its *chance*: a uniform number between 0 and the layer's bound.
"""

import numpy as np
from numpy.typing import NDArray

from ..compiled import inlined, inner
from ..compiled.bits import never_inline, prefetch, zeros_apart
from .alias import follow_alias
from .random_numbers import below, next_bits, random_bits, uniform
from .switching import ATTEMPT
from .table import Table

BATCH = 64  # so that one word has a bit for each attempt
_POINTS = 2**62  # one whole number below this gives an attempt both its layer and its chance

# The attempts on one layer of the table, in one epoch.
_LAYER = np.dtype(
    [
        ("first", np.int64),  # the first of its sites in force
        ("count", np.int64),
        ("first_point", np.int64),  # it is drawn by the points from this one
        ("limit", np.int64),  # to before this one
        ("scale", np.float64),  # its bound, divided by the number of those points
        ("rate", np.float64),  # of the attempts on it and on the layers before it
    ]
)
_ATTEMPT = np.dtype(
    [
        ("product", np.float64),  # u₁ u₂ ⋯ u_k
        ("chance", np.float64),
        ("layer", np.uint32),
        ("site", np.uint32),
        ("nodes", np.uint32, 3),  # of that site, as they were when it was drawn
        ("cell", np.uint32),  # for the kernel's own use
    ]
)


def bounds_of(table: Table) -> NDArray[np.float64]:
    """Give the most that a column can come to, by regime and layer of the table."""
    return np.column_stack([table.bound[:, np.unique(own)].max(axis=1) for own in table.first_cell])


def make_layers(first: NDArray, count: NDArray, bound: NDArray, strength: NDArray) -> NDArray:
    """Lay out the layers by epoch.

    One makes attempts at the rate `bound` × `strength`, the total weight of its sites.
    """
    rate = (bound * strength).cumsum(axis=1)
    layers = np.zeros(rate.shape, _LAYER)
    layers["first"] = first
    layers["count"] = count
    layers["rate"] = rate
    layers["limit"] = rate / np.where(rate[:, -1:], rate[:, -1:], 1) * _POINTS
    layers["first_point"][:, 1:] = layers["limit"][:, :-1]
    layers["scale"] = bound / np.maximum(layers["limit"] - layers["first_point"], 1)
    return layers


def new_batch() -> NDArray:
    """Make room for the attempts of one thread."""
    return zeros_apart(BATCH, _ATTEMPT)


@inner
def draw_attempts(
    layers: NDArray, alias: NDArray, nodes: NDArray, run: np.record, batch: NDArray
) -> int:
    """Fill a batch with attempts, or draw as many as come before ``run.end``. Count them.

    ``run.time`` moves on past them. `alias` weighs the sites, and `nodes` has their nodes.
    """
    never_inline()
    key = next_bits(run)  # the batch has random numbers of its own
    rate = layers[-1].rate
    least_product = np.exp(-min(rate * (run.end - run.time), 700.0))  # an underflow is slow
    first_limit = layers[0].limit
    product = 1.0
    count = 0
    for number in range(BATCH):
        product *= uniform(random_bits(key, 3 * number))
        if product < least_product:  # its time is past the end
            break
        count += 1
        point = np.int64(random_bits(key, 3 * number + 1) >> np.uint64(2))  # below _POINTS
        which = np.uint64(point >= first_limit)  # without a branch, for two layers
        while point >= layers[which].limit:
            which += np.uint64(1)
        layer = layers[which]
        attempt = batch[number]
        attempt.product = product
        attempt.layer = which
        attempt.chance = (point - layer.first_point) * layer.scale
        attempt.site = layer.first + below(random_bits(key, 3 * number + 2), layer.count)
        prefetch(nodes, attempt.site)  # with that of the alias, this pays where sites differ
        if len(alias):
            prefetch(alias, attempt.site)
    run.time = run.end if count < BATCH else min(run.time - np.log(product) / rate, run.end)
    run.effort += ATTEMPT * count

    # Scattered reads of memory have short loops of their own, so that their delays overlap.
    if len(alias):
        for number in range(count):
            bits = random_bits(key, 3 * BATCH + number)
            batch[number].site = follow_alias(alias, np.uint64(batch[number].site), bits)
    third = np.uint64(2 if nodes.shape[1] == 3 else 0)
    for number in range(count):
        attempt = batch[number]
        site = nodes[attempt.site]
        attempt.nodes[0], attempt.nodes[1], attempt.nodes[2] = site[0], site[1], site[third]
    return count


@inlined
def time_of(attempt: np.record, layers: NDArray, drawn_at: float, run: np.record) -> float:
    """Give the time of an attempt, given the time at which its batch was drawn.

    Where no record could tell the difference, the end of the batch stands for it.
    """
    if run.time <= run.next_record:
        return run.time
    return min(drawn_at - np.log(attempt.product) / layers[-1].rate, run.time)


def chances_of_no_attempt(layers: NDArray, spans: NDArray) -> NDArray[np.float64]:
    """Give the chance that each epoch has no attempt, and a last 0 to end a search.

    The last epoch is given 0, and so is one that begins with an intervention, since neither may
    be skipped.
    """
    chances = np.zeros(len(spans) + 1)
    chances[:-2] = np.exp(-layers["rate"][:-1, -1] * (spans["end"] - spans["clock"])[:-1])
    chances[:-1] *= spans["last_set"] == spans["first_set"]
    return chances


@inlined
def skip_empty_epochs(chances: NDArray, run: np.record) -> None:
    """Pass over the next epochs for as long as `draw_attempts` would find no attempt in them.

    A list of contacts has thousands of such epochs, and this makes it about three times as fast.
    """
    key = run.key
    while uniform(random_bits(next_bits(run), np.int64(0))) < chances[run.epoch + 1]:
        run.epoch += 1
        key = run.key
    run.key = key  # the last of those numbers belongs to an epoch that is still to come
