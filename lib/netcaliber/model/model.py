"""A model: a process, a network and an initial state, checked once and compiled to a chain."""

import copy
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import check_type, listing
from .chain import Chain, Moving
from .display import clock, model_html
from .factors import Factor, link_factors, read_factors, share_tables
from .fixed import Fixed, read_only
from .initial import check_initial, check_interventions
from .labels import index_of, numbers_by_state, positions, with_defaults
from .limits import check_columns
from .links import is_directed, read_links
from .numbers import non_negative
from .process import Process
from .responses import portable, tabulate
from .sites import Sites, build_sites


class Model(Fixed):
    """A process on a network, from an initial state.

    In discrete time each step draws one link, in proportion to its weight, and the table changes
    the states of its ends. A self-loop uses the one-node table. If the process has three-node
    rules, a second link is drawn among those that leave the first one's target, and the distinct
    nodes of that path are the site. A step in which no link can be drawn changes nothing.

    In continuous time a two-node rule fires on each link at its rate times the link's weight, a
    one-node rule at each node, and a three-node rule on each group. Self-loops play no part.
    In synchronous steps all nodes and all links draw at once, and self-loops play no part either.

    Parameters
    ----------
    process : Process
    network : graph, matrix or list
        A networkx graph, in which an undirected edge is two links; an adjacency matrix (dense,
        sparse or a DataFrame) whose entry i, j is the weight of the link from i to j; or
        ``[(0, g0), (t1, g1), ...]``, where ``g1`` is in force from time ``t1`` on. The first graph
        holds every node and fixes their order.
    initial : mapping, sequence, array or RandomStart
        ``{node: state}`` or ``{state: [nodes]}``, with nodes left out in the first state; the
        states in node order; independent probabilities, with a row for each node and a column for
        each state; or a `RandomStart`. A DataFrame or DataArray is matched by its labels.
    weight : str, optional
        The edge attribute that holds the weights. Without it every edge weighs 1.
    activity : mapping, optional
        In discrete time, a link's chance is multiplied by ``activity[state of its source]``.
        States left out have 0.
    groups : sequence of triples, optional
        Ordered triples of nodes for three-node rules: sites of weight 1 beside the links.
    factors : mapping, optional
        A `Factor` for each interaction whose value differs by node, by link or in time.
    interventions : sequence, optional
        ``[(t, {node: state}), ...]`` sets those states at the time t, and a record at t shows
        them. A node that is in its state already is left alone, and so is its clock.

    Attributes
    ----------
    process : Process
    nodes : tuple
        The nodes' labels, in order.
    initial : numpy.ndarray
        The initial probabilities, by node and state.

    Notes
    -----
    A model cannot be changed once it is made. Call `with_values`, or make another.

    Examples
    --------
    >>> import networkx as nx
    >>> import netcaliber as nc
    >>> nc.Model(nc.processes.sis(0.5, 1), nx.karate_club_graph(), {0: "I", 33: "I"})
    <Model: 2 states on 34 nodes and 156 links, in continuous time>
    """

    def __init__(
        self,
        process: Process,
        network: Any,
        initial: Any,
        *,
        weight: Hashable | None = None,
        activity: Mapping[Hashable, float] | None = None,
        groups: Iterable[Sequence[Hashable]] | None = None,
        factors: Mapping[str, Factor] | None = None,
        interventions: Iterable[tuple[float, Mapping]] | None = None,
    ) -> None:
        check_type(
            process,
            Process,
            "process must be a Process, such as processes.sis()",
            " For a file, call read_process first.",
        )
        self.process = process

        # The network gives the sites.
        links = read_links(network, weight, process.continuous)
        self.node_index = links.index
        self.state_index = index_of(process.states)
        sites = build_sites(links, self._check_groups(groups), process)
        link_count = sum(links.weights[network].nnz for network in links.network)
        if not link_count and not len(sites.weight):
            raise ValueError(
                "The network has no links (of weight above 0), so no nodes can interact. "
                "Add edges to it."
            )
        if process.synchronous and (sites.weight != 1).any():
            raise ValueError(
                "In synchronous steps every link draws once, so its weight has no meaning for a "
                "two-node rule. Give a network without weights or parallel edges, and scale the "
                "rule's chance on each link by Factor(link=)."
            )
        self.network_summary = f"{len(links.index)} nodes and {link_count} links"
        if len(links.network) > 1:
            self.network_summary += f" over {len(links.network)} networks"

        # The start, and what differs by node, by link and in time.
        self.initial, seeds = check_initial(initial, links.index, self.state_index)
        read_only(self.initial)
        self.activity = None if activity is None else self._check_activity(activity)
        terms, self.factor_summary = read_factors(factors, process, links)
        maps = check_interventions(interventions, links.index, self.state_index, process)

        # An epoch begins whenever the network or a factor changes, or states are set.
        starts = np.unique([*links.starts, *maps, *(t for term in terms for t in term.times)])
        network = links.network[links.starts.searchsorted(starts, "right") - 1]
        table, site_factor = sites.table, np.ones((1, len(terms)))
        if len(table) and any(parts.keys() - {"time"} for parts in self.factor_summary.values()):
            table, site_factor = share_tables(terms, sites)
        moving = None
        if process.adaptive:
            ends = np.dstack([(term.source, term.target) for term in terms])
            weights = links.weights[0].data.copy()
            moving = Moving(is_directed(links), weights, ends, link_factors(terms, sites))
        stages = len(process.shown) - len(process.states)
        self.chain = Chain(
            kind=process.kind,
            shown=process.shown,
            initial=np.pad(self.initial, ((0, 0), (0, stages))) if stages else self.initial,
            seeds=None if seeds is None else np.pad(seeds, (0, stages)),
            activity=self.activity,
            sites=replace(sites, starts=starts, network=network, table=table),
            cells=process.cells,
            site_factor=site_factor,
            time_factor=np.column_stack([term.at(starts) for term in terms]),
            maps={int(starts.searchsorted(time)): each for time, each in maps.items()},
            adjacency=[
                (each.indptr.astype(np.int32), each.indices.astype(np.int32))
                for each in links.weights
            ],
            moving=moving,
            synchronous=process.synchronous,
            responses=tabulate(process, links) if process.responses else None,
        )
        check_columns(self)
        self._warn_of_idle_rules()
        self._fix()

    def __getstate__(self) -> dict[str, Any]:
        process = copy.copy(self.process)
        vars(process)["_responses"] = {name: portable(r) for name, r in process.responses.items()}
        return {**vars(self), "process": process}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        read_only(self.initial)  # a deep copy of an array can be written to
        read_only(self.activity)

    @cached_property
    def nodes(self) -> tuple[Hashable, ...]:
        """The nodes' labels, in order."""
        return tuple(self.node_index)

    @property
    def sites(self) -> Sites:
        """The tuples of nodes on which the tables act."""
        return self.chain.sites

    def with_values(self, values: Mapping[str, float]) -> "Model":
        """Return a copy with other weights, probabilities or rates, sharing the network.

        Examples
        --------
        >>> import netcaliber as nc
        >>> model = nc.Model(nc.processes.sis(), [[0, 1], [1, 0]], ["I", "S"])
        >>> model.with_values({"infection": 3}).process.values
        {'infection': 3.0, 'recovery': 1.0}
        """
        changed = copy.copy(self)
        process = self.process.with_values(values)
        vars(changed).update(process=process, chain=replace(self.chain, cells=process.cells))
        check_columns(changed)
        return changed

    def __repr__(self) -> str:
        states = len(self.process.states)
        return f"<Model: {states} states on {self.network_summary}, in {clock(self.process)}>"

    _repr_html_ = model_html

    def _check_activity(self, activity: Mapping[Hashable, float]) -> NDArray[np.float64]:
        if not self.process.draws_one_site:
            raise ValueError(
                "activity decides which link a discrete step draws, and a process given by rates "
                "has no steps, while a synchronous one draws all links. Multiply the values of the "
                "rules by their source's activity instead."
            )
        check_type(activity, Mapping, "activity must map states to numbers, such as {'walker': 1}")
        for state, value in with_defaults(activity, self.state_index).items():
            non_negative(value, f"The activity of {state!r}")
        factors = numbers_by_state(activity, self.state_index, "activity")
        if not factors.any():
            raise ValueError("Every activity is 0, so no link could be drawn. Raise one above 0.")
        return read_only(factors)

    def _check_groups(
        self, groups: Iterable[Sequence[Hashable]] | None
    ) -> NDArray[np.int64] | None:
        if groups is None:
            if 3 in self.process.site_sizes and self.process.continuous:
                raise ValueError(
                    "In continuous time three-node rules fire on groups, and there are none. "
                    "Give ordered triples of nodes in groups=."
                )
            return None
        if 3 not in self.process.site_sizes:
            raise ValueError("groups are for three-node rules, and this process has none.")
        triples = []
        for group in groups:
            members = group if isinstance(group, Iterable) else [group]
            triple = positions("node", members, self.node_index, "groups")
            if isinstance(group, set | frozenset) or not len(triple) == len(set(triple)) == 3:
                raise ValueError(
                    f"The group {group!r} must be an ordered triple of three different nodes."
                )
            triples.append(triple)
        if not triples:
            raise ValueError("groups is empty. Give at least one triple, or leave groups= out.")
        return np.array(triples)

    def _warn_of_idle_rules(self) -> None:
        sites = self.sites
        nodes = len(self.initial)
        missed = nodes - np.count_nonzero(np.bincount(sites.nodes[sites.size == 1, 0]))
        mends = {
            1: f"One-node rules ({{}}) can never fire at {missed} of {nodes} nodes: "
            "in discrete time they act on self-loops, and those nodes have none. Add self-loops, "
            "or describe the process by rates=.",
            2: "Two-node rules ({}) can never fire: no site joins exactly two nodes. Add links; "
            "beside three-node rules, a pair is a link followed by its reverse.",
            3: "Three-node rules ({}) can never fire: no path of two links joins three different "
            "nodes. Add links, or give triples in groups=.",
        }
        for size, message in mends.items():
            idle = [name for name, sizes in self.process.sizes.items() if size in sizes]
            if idle and (missed if size == 1 else size not in sites.size):
                warnings.warn(message.format(listing(idle)), stacklevel=3)
