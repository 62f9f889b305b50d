"""The general kernel: one realisation after another, for any model.

A realisation costs what its draws cost, and nothing for the nodes that it never touches.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiled import kernel
from .bits import inlined, is_raised
from .channels import Channels, Levels, add_up, bound_of, clear, refresh, refresh_around, seat
from .draws import below, choose, initial_state, random_bits, uniform
from .plan import Plan, encode, outcome_of
from .tally import Probe, Tally, count_change

ENTRY = np.dtype(
    [
        ("realisation", np.int64),
        ("time", np.float64),
        ("site", np.int64),  # -1 for a drawn initial state, as is the outcome
        ("outcome", np.int32),
        ("node", np.uint32),
        ("before", np.uint8),
        ("after", np.uint8),
    ],
    align=True,
)
_CHANGED, LOGGED = 0, 1


class Path(NamedTuple):
    """The working arrays of one thread. Between realisations they hold the reference state."""

    state: NDArray[np.uint8]
    excess: NDArray[np.int64]  # populations less the baseline
    trail: NDArray[np.uint32]  # the nodes that changed, as many as fit
    log: NDArray  # empty unless the changes are wanted
    length: NDArray[np.int64]  # of the trail and of the log


def new_path(plan: Plan, log_rows: int = 0) -> Path:
    """Make the working arrays of one thread."""
    return Path(
        plan.reference.copy(),
        np.zeros(plan.radix, np.int64),
        np.zeros(len(plan.reference) // 8 + 1, np.uint32),
        np.empty(log_rows, ENTRY),
        np.zeros(16, np.int64),  # long enough not to share a cache line with another thread's
    )


@kernel(allocates=False)
def run_paths(
    plan: Plan,
    channels: Channels,
    probe: Probe,
    tally: Tally,
    path: Path,
    levels: Levels,
    seed: np.uint64,
    first: int,
    last: int,
    stop: NDArray[np.int64],
) -> None:
    """Run the realisations from `first` up to `last`, unless `stop` is raised."""
    for realisation in range(first, last):
        key = random_bits(seed, realisation)
        for number, node in enumerate(plan.uncertain):
            drawn = np.uint8(initial_state(plan.chances, key, number))
            _log(path, stop, realisation, 0.0, -1, -1, node, drawn)
            if drawn != path.state[node]:
                _change(probe, tally, path, np.uint64(0), False, node, drawn)
        if len(channels.ceiling):
            _jump(plan, channels, probe, tally, path, levels, key, realisation, stop)
        else:
            _step(plan, probe, tally, path, key, realisation, stop)
        _rewind(plan, path)
        if is_raised(stop):
            return


@inlined
def _step(
    plan: Plan,
    probe: Probe,
    tally: Tally,
    path: Path,
    key: np.uint64,
    realisation: int,
    stop: NDArray[np.int64],
) -> None:
    """Discrete time, with sites drawn whatever the states. Step t uses counters 2t and 2t + 1."""
    horizon, row = probe.times[-1], 0
    for epoch in range(len(plan.starts) - 1):
        if plan.starts[epoch] >= horizon:
            return
        first, count = plan.bounds[epoch], plan.bounds[epoch + 1] - plan.bounds[epoch]
        if not count:
            continue
        for step in range(int(plan.starts[epoch]), int(min(plan.starts[epoch + 1], horizon))):
            site = choose(plan.alias, first, count, random_bits(key, 2 * step))
            code = _code_of(plan, path.state, site)
            chance = uniform(random_bits(key, 2 * step + 1))
            if chance < plan.leaving[code]:
                time, outcome = step + 1.0, outcome_of(plan, code, chance)
                while probe.times[row] < time:
                    row += 1
                for position in range(3):
                    _fire(
                        plan,
                        probe,
                        tally,
                        path,
                        stop,
                        realisation,
                        time,
                        row,
                        site,
                        outcome,
                        position,
                    )
            if is_raised(stop):
                return


@inlined
def _jump(
    plan: Plan,
    channels: Channels,
    probe: Probe,
    tally: Tally,
    path: Path,
    levels: Levels,
    key: np.uint64,
    realisation: int,
    stop: NDArray[np.int64],
) -> None:
    """Sites drawn by state: in continuous time, or in discrete time with activity."""
    state, horizon, row, counter = path.state, probe.times[-1], 0, 0
    for number in channels.awake:
        refresh(plan, channels, levels, state, number)
    for epoch in range(len(plan.starts) - 1):
        time, end = plan.starts[epoch], min(plan.starts[epoch + 1], horizon)
        if time >= horizon:
            break
        if epoch:
            for number in range(channels.bounds[epoch - 1], channels.bounds[epoch]):
                seat(channels, levels, np.uint32(number), np.uint32(0))
            for number in range(channels.bounds[epoch], channels.bounds[epoch + 1]):
                refresh(plan, channels, levels, state, np.uint32(number))
        total = add_up(channels, levels)
        while total > 0 and time < end and not is_raised(stop):
            counter += 4
            if plan.continuous:
                time -= np.log(uniform(random_bits(key, counter)) + 2.0**-54) / total
                if time > end:
                    break
            # Below the total even after rounding, so the level is one with members.
            point, level = uniform(random_bits(key, counter + 1)) * (1 - 2.0**-52) * total, 1
            for lower in range(1, len(levels.filled) - 1):
                level += point >= levels.cumulative[lower]
            offset, rest = below(random_bits(key, counter + 2), levels.filled[np.uint64(level)])
            member = levels.members[np.uint64(channels.first_seat[np.uint64(level)] + offset)]
            channel = channels.channel[member]
            chance = rest * channels.ceiling[np.uint64(level)] / channel.weight
            if chance >= bound_of(plan, channels, state, channel):
                continue
            if not plan.continuous:
                time += 1
            site = choose(
                channels.alias, channel.first, channel.count, random_bits(key, counter + 3)
            )
            code = _code_of(plan, state, site)
            if chance < plan.leaving[code]:
                outcome = outcome_of(plan, code, chance)
                while probe.times[row] < time:
                    row += 1
                for position in range(3):
                    if _fire(
                        plan,
                        probe,
                        tally,
                        path,
                        stop,
                        realisation,
                        time,
                        row,
                        site,
                        outcome,
                        position,
                    ):
                        refresh_around(
                            plan, channels, levels, state, plan.sites[site, position], epoch
                        )
                total = add_up(channels, levels)
    clear(channels, levels)


@inlined
def _code_of(plan: Plan, state: NDArray[np.uint8], site: np.uint64) -> np.uint64:
    sites = plan.sites
    return encode(plan.radix, state[sites[site, 0]], state[sites[site, 1]], state[sites[site, 2]])


@inlined
def _fire(
    plan: Plan,
    probe: Probe,
    tally: Tally,
    path: Path,
    stop: NDArray[np.int64],
    realisation: int,
    time: float,
    row: int,
    site: np.uint64,
    outcome: np.uint64,
    position: int,
) -> bool:
    """Give one node of a site its new state, and tell whether that changed it."""
    node, new = plan.sites[site, position], plan.after[outcome, position]
    if path.state[node] == new:
        return False
    in_recorded_step = len(tally.successive) > 0 and row > 0 and probe.times[row - 1] == time - 1
    _log(path, stop, realisation, time, site, outcome, node, new)
    _change(probe, tally, path, np.uint64(row), in_recorded_step, node, new)
    return True


@inlined
def _change(
    probe: Probe,
    tally: Tally,
    path: Path,
    row: np.uint64,
    in_recorded_step: bool,
    node: int,
    new: np.uint8,
) -> None:
    count_change(probe, tally, path.state, path.excess, row, in_recorded_step, node, new)
    path.state[node] = new
    path.trail[np.uint64(min(path.length[_CHANGED], len(path.trail) - 1))] = node
    path.length[_CHANGED] += 1


@inlined
def _log(
    path: Path,
    stop: NDArray[np.int64],
    realisation: int,
    time: float,
    site: int,
    outcome: int,
    node: int,
    new: np.uint8,
) -> None:
    if not len(path.log):
        return
    if path.length[LOGGED] == len(path.log):
        stop[0] = 1
        return
    entry = path.log[path.length[LOGGED]]
    entry.realisation, entry.time, entry.site, entry.outcome = realisation, time, site, outcome
    entry.node, entry.before, entry.after = node, path.state[node], new
    path.length[LOGGED] += 1


@inlined
def _rewind(plan: Plan, path: Path) -> None:
    if path.length[_CHANGED] > len(path.trail):
        for node in range(len(path.state)):
            path.state[node] = plan.reference[node]
    else:
        for node in path.trail[: path.length[_CHANGED]]:
            path.state[node] = plan.reference[node]
    path.length[_CHANGED] = 0
    path.excess[:] = 0
