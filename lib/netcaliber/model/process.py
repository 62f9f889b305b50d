"""A process: one table of transitions for each number of nodes that interact.

Maximum caliber gives a site in the states x the chance

    B(x' | x) = exp(-Σ_α λ_α f_α(x, x')) / Z(x)

of leaving in the states x'. The selector function f_α is 1 on the transitions of the interaction
α and 0 elsewhere, and v_α = exp(-λ_α) is its weight. No change weighs 1, and a transition that no
interaction claims weighs 0.
"""

import copy
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import chain, product
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import check_limit, listing, unknown
from .cells import Cells, lay_out
from .display import process_html
from .fixed import Fixed, read_only
from .labels import by_interaction
from .numbers import non_negative
from .responses import Response, scores_of
from .rules import KEEP, RESTORE, check_states, format_rule, parse_interactions, spell
from .stages import check_shape, expand

_MOST_TABLE_COLUMNS = 4096


class Transitions(NamedTuple):
    """The cells of one table in which a state changes, as arrays with a row for each cell."""

    before: NDArray[np.int64]  # state indices, one column for each node of the site
    after: NDArray[np.int64]
    interaction: NDArray[np.int64]  # position in Process.interactions
    value: NDArray[np.float64]  # a probability in discrete time, a rate in continuous time


class Process(Fixed):
    """States, and the interactions that change them.

    Parameters
    ----------
    states : sequence
        The states of a node, each one word. The first is the default initial state.
    interactions : mapping
        For each name, a rule or a list of rules. A rule lists the states of one, two or three
        nodes before and after, in site order: for a link, source then target. A two-node rule may
        end in ``; rewire``, ``; rewire to`` some states, ``; cut`` or ``; restore``, which makes
        the network adaptive.
    weights : mapping, optional
        The paper's v = exp(-λ) for each interaction. No change weighs 1, and each column of the
        table is normalised. Time is discrete, with one site drawn in each step.
    probabilities : mapping, optional
        The table's entries themselves; no change takes the rest. Time is discrete, and each step
        draws **one link** and updates its ends alone, unless the process is `synchronous`.
    rates : mapping, optional
        Time is continuous. A two-node rule fires on each link at its rate times the link's
        weight, a one-node rule at each node, and a three-node rule on each group. Interactions
        that share a transition add their rates.
    mirror : bool
        Add each rule read backwards, as the paper's tables do.
    shapes : mapping, optional
        For an interaction of one-node rules with a rate, a number k ≥ 1. The wait keeps its mean
        1 / rate, and has the variance of a gamma distribution of shape k. It is that distribution
        for a whole k, and otherwise a mixture of two Erlang distributions. A node's clock starts
        when it enters the state, or at time 0.
    responses : mapping, optional
        A `Response` for each interaction of one-node rules whose value depends on the node's
        neighbours. It needs `rates` or synchronous steps.
    synchronous : bool
        With `weights` or `probabilities`: in each step every node, and every link between two
        nodes, draws from its column at once, given the old states. A node that several of them
        would change takes one of those changes, drawn evenly. A rule may change only one node.

    Attributes
    ----------
    states : tuple
    interactions : dict
        The rules of each interaction, mirrored ones included.
    kind : {"weights", "probabilities", "rates"}
    values : dict
        The weight, probability or rate of each interaction.
    shapes : dict
    responses : dict
    synchronous : bool

    Examples
    --------
    >>> import netcaliber as nc
    >>> spread = nc.Process(["S", "I"], {"infection": "I S -> I I"}, weights={"infection": 0.25})
    >>> spread.table()
    before  S S  S I  I S  I I
    after
    S S     1.0  0.0  0.0  0.0
    S I     0.0  1.0  0.0  0.0
    I S     0.0  0.0  0.8  0.0
    I I     0.0  0.0  0.2  1.0
    """

    cells: dict[int, Cells]  # by the size of the site, among inner states
    _values: dict[str, float]

    def __init__(
        self,
        states: Iterable[Hashable],
        interactions: Mapping[str, str | Sequence[str]],
        *,
        weights: Mapping[str, float] | None = None,
        probabilities: Mapping[str, float] | None = None,
        rates: Mapping[str, float] | None = None,
        mirror: bool = False,
        shapes: Mapping[str, float] | None = None,
        responses: Mapping[str, Response] | None = None,
        synchronous: bool = False,
    ) -> None:
        for name, switch in {"mirror": mirror or False, "synchronous": synchronous}.items():
            if switch not in (True, False):  # the text "false" would count as true
                raise TypeError(f"{name} must be True or False, not {switch!r}.")
        self.states = check_states(states)
        self._rules_of = parse_interactions(interactions, self.states, mirror, rates is not None)
        self.rules = list(chain(*self._rules_of.values()))
        self.mirror = mirror
        self._names = list(interactions)
        offered = {"weights": weights, "probabilities": probabilities, "rates": rates}
        given = {kind: values for kind, values in offered.items() if values is not None}
        if len(given) != 1:
            raise ValueError(
                "Give exactly one of weights=, probabilities= (both for discrete time) and rates= "
                f"(continuous time), not {' and '.join(given) or 'none'}."
            )
        ((self.kind, values),) = given.items()
        # How many nodes the rules of each interaction have.
        self.sizes = {
            name: {len(rule.before) for rule in rules} for name, rules in self._rules_of.items()
        }
        self.site_sizes = set(chain(*self.sizes.values()))
        self.adaptive = any(rule.action != KEEP for rule in self.rules)
        if self.adaptive and 3 in self.site_sizes:
            raise ValueError(
                "A process cannot have both three-node rules and rules that rewire, cut or restore "
                "links. Leave one kind out."
            )
        self._shapes = {
            name: check_shape(shape, name, self.continuous and self.sizes[name] == {1})
            for name, shape in by_interaction(shapes, self._names, "shapes").items()
        }
        self.synchronous = bool(synchronous)
        if synchronous:
            self._check_synchronous()
        # Each step draws one site, as in the paper, or else all sites act side by side.
        self.draws_one_site = not (self.continuous or self.synchronous)
        self._responses = by_interaction(responses, self._names, "responses", Response)
        self.scores = [scores_of(each, self.states, name) for name, each in self._responses.items()]
        self._check_responses()
        # By interaction: which response multiplies it, or -1.
        self.response_of = pd.Index(self._responses).get_indexer(self._names)
        every_shape = [self._shapes.get(name, 1) for name in self._names]
        self.shown, self._inner_rules = expand(self.rules, len(self.states), every_shape)
        self._set_values(values)
        self._fix()

    @property
    def interactions(self) -> dict[str, list[str]]:
        """The rules of each interaction, mirrored ones included."""
        return {
            name: [format_rule(rule, self.states) for rule in rules]
            for name, rules in self._rules_of.items()
        }

    @property
    def values(self) -> dict[str, float]:
        """The weight, probability or rate of each interaction."""
        return dict(self._values)

    @property
    def shapes(self) -> dict[str, float]:
        """The shape of each waiting time that was given one."""
        return dict(self._shapes)

    @property
    def responses(self) -> dict[str, Response]:
        """The response of each interaction that has one."""
        return dict(self._responses)

    @property
    def continuous(self) -> bool:
        """Whether time is continuous, as it is for a process given by rates."""
        return self.kind == "rates"

    @property
    def multipliers(self) -> pd.Series:
        """The Lagrange multiplier λ = -ln v of each interaction.

        For rates, v is the rate. Probabilities have multipliers only if weights exist that give
        the same table: v is then an entry divided by its column's chance of no change.

        Examples
        --------
        >>> import netcaliber as nc
        >>> nc.processes.competition(b=0.5).multipliers.round(3).to_dict()
        {'b': 0.693, 'd': 0.0, 'm': 0.0, 'r': 0.0, 'c': 0.0}
        """
        self._refuse_responses()
        weights = self._equivalent_weights() if self.kind == "probabilities" else self._values
        with np.errstate(divide="ignore"):
            return 0.0 - np.log(pd.Series(weights, self._names, name="multiplier"))

    def with_values(self, values: Mapping[str, float]) -> "Process":
        """Return a copy in which some interactions have other weights, probabilities or rates.

        Examples
        --------
        >>> import netcaliber as nc
        >>> nc.processes.sis(infection=0.5, recovery=1).with_values({"recovery": 2}).values
        {'infection': 0.5, 'recovery': 2.0}
        """
        changed = copy.copy(self)
        changed._set_values({**self._values, **values})
        return changed

    def transitions(self, nodes: int) -> Transitions:
        """Give the table for this many nodes as read-only arrays.

        Examples
        --------
        >>> import netcaliber as nc
        >>> nc.processes.sis(infection=0.5, recovery=1).transitions(2).before
        array([[1, 0]])
        """
        if nodes == 1:
            self._refuse_responses()
        return self._transitions(nodes)

    def table(self, nodes: int = 2, *, names: bool = False) -> pd.DataFrame:
        """Give the table as the paper prints it: column before, row after.

        Parameters
        ----------
        nodes : {1, 2, 3}
            How many nodes interact.
        names : bool
            Fill the cells with the interactions' names, and "n" for no change.

        Returns
        -------
        pandas.DataFrame
            Columns sum to 1. For rates it is the generator, whose columns sum to 0. It shows the
            changes of state on links that are not idle, before any factor or shape is applied.

        Examples
        --------
        >>> import netcaliber as nc
        >>> nc.processes.sis(infection=0.5, recovery=1).table(nodes=1)
        before    S    I
        after
        S       0.0  1.0
        I       0.0 -1.0
        """
        if names:
            cells = self._transitions(nodes)
            words = np.array([f" + {name}" for name in self._names], object)[cells.interaction]
            table = self._frame(cells, words, "").map(lambda cell: cell.removeprefix(" + "))
            return table.mask(np.eye(len(table), dtype=bool), "n")
        cells = self.transitions(nodes)
        changes = self._frame(cells, cells.value)
        leaving = changes.sum()
        return changes + np.diag(-leaving if self.continuous else np.maximum(1 - leaving, 0))

    def selector(self, interaction: str, nodes: int | None = None) -> pd.DataFrame:
        """Give the selector function of an interaction, laid out like :meth:`table`.

        Parameters
        ----------
        interaction : str
        nodes : {1, 2, 3}, optional
            Which table; by default, that of the interaction's first rule.

        Examples
        --------
        >>> import netcaliber as nc
        >>> movement = nc.processes.competition().selector("m")
        >>> int(movement.loc["occupied empty", "empty occupied"]), int(movement.sum().sum())
        (1, 2)
        """
        if interaction not in self._names:
            raise unknown("interaction", interaction, self._names)
        first = self._rules_of[interaction][0]
        cells = self._transitions(len(first.before) if nodes is None else nodes)
        return self._frame(cells, (cells.interaction == first.interaction).astype(int))

    def __repr__(self) -> str:
        options = {
            self.kind: self._values,
            "shapes": self._shapes,
            "responses": self._responses,
            "synchronous": self.synchronous,
        }
        given = ", ".join(f"{name}={value}" for name, value in options.items() if value)
        return f"Process({list(self.states)}, {self.interactions}, {given})"

    _repr_html_ = process_html

    def _transitions(self, nodes: int) -> Transitions:
        if nodes not in self.cells:
            raise ValueError(f"A table is for 1, 2 or 3 nodes, not {nodes!r}.")
        cells = lay_out(self.rules, list(self._values.values()), int(nodes))  # without stages
        changes = (cells.before != cells.after).any(axis=1) & (cells.action != RESTORE)
        arrays = cells.before, cells.after, cells.interaction, cells.entries(cells.value, self.kind)
        return Transitions(*(read_only(array[changes]) for array in arrays))

    def _refuse_responses(self) -> None:
        if self._responses:
            raise ValueError(
                "The values of a process with responses depend on a node's neighbours, so it has "
                "no multipliers, and no table of numbers for one node. Read process.values, "
                "process.responses or process.table(1, names=True)."
            )

    def _check_synchronous(self) -> None:
        if self.continuous:
            raise ValueError(
                "synchronous=True is for steps, and a process given by rates has none. Give "
                "probabilities= or weights=."
            )
        for rule in self.rules:
            changed = np.not_equal(rule.before, rule.after).sum()
            if changed != 1 or len(rule.before) == 3 or rule.action != KEEP:
                raise ValueError(
                    f"The rule {format_rule(rule, self.states)!r} of "
                    f"{self._names[rule.interaction]!r} cannot be synchronous. Such a rule has one "
                    "or two nodes, changes exactly one of them and leaves its link alone. Give "
                    "rates=, or leave synchronous out."
                )

    def _check_responses(self) -> None:
        for name in self._responses:
            if self.sizes[name] != {1}:
                raise ValueError(
                    f"{name!r} cannot have a response, which is for one-node rules such as "
                    "'S -> A'. The response itself counts the neighbours."
                )
            if self.draws_one_site:
                raise ValueError(
                    "Responses need rates= or synchronous=True. With rates the nodes update one at "
                    "a time, in random order; in synchronous steps they all update at once."
                )
            if self.adaptive or self._shapes:
                raise ValueError(
                    "A process cannot have responses beside shapes=, or beside rules that rewire, "
                    "cut or restore links. Leave one kind out; a chain of states can stand for a "
                    "shape."
                )

    def _set_values(self, values: Mapping[str, float]) -> None:
        given = by_interaction(values, self._names, self.kind)
        if missing := [name for name in self._names if name not in given]:
            raise ValueError(f"{self.kind} has no value for {listing(missing)}. Add one.")
        checked = {
            name: non_negative(given[name], f"In {self.kind}, the value of {name!r}")
            for name in self._names
        }
        cells = {size: lay_out(self._inner_rules, [*checked.values()], size) for size in (1, 2, 3)}
        vars(self).update(_values=checked, cells=cells)
        if self.kind == "probabilities":
            self._check_probabilities()

    def _check_probabilities(self) -> None:
        for cells in self.cells.values():
            # What responses add to a column depends on the network, so a model checks that.
            totals = cells.column_totals(cells.value * (self.response_of[cells.interaction] < 0))
            for cell in np.flatnonzero(totals > 1 + 1e-12):
                raise ValueError(
                    f"The probabilities of leaving {spell(cells.before[cell], self.states)!r} "
                    f"({cells.rivals(cell, self._names)}) add up to {totals[cell]:.6g}, which is "
                    "over 1. Lower them, or give them as weights=, which are normalised."
                )

    def _equivalent_weights(self) -> dict[str, float]:
        weights: dict[str, float] = {}
        for cells in self.cells.values():
            staying = 1 - cells.column_totals(cells.value)
            for interaction, stays in zip(cells.interaction, staying, strict=True):
                name = self._names[interaction]
                weight = self._values[name] / stays if stays > 0 else math.nan
                if not math.isclose(weights.setdefault(name, weight), weight):
                    raise ValueError(
                        f"No single multiplier gives {name!r} its probability in every column: a "
                        "column leaves no chance of no change, or its columns leave different "
                        "ones. Describe the process by weights= to have multipliers."
                    )
        return weights

    def _frame(self, cells: Transitions, entries: NDArray, empty: object = 0) -> pd.DataFrame:
        """Add an entry for each cell into a table, with a row after and a column before."""
        nodes = cells.before.shape[1]
        labels = [" ".join(map(str, states)) for states in product(self.states, repeat=nodes)]
        check_limit(
            "This table",
            len(labels),
            "columns",
            _MOST_TABLE_COLUMNS,
            "Read process.interactions instead.",
        )
        matrix = np.full((len(labels), len(labels)), empty, entries.dtype)
        digits = len(self.states) ** np.arange(nodes)[::-1]
        np.add.at(matrix, (cells.after @ digits, cells.before @ digits), entries)
        return pd.DataFrame(matrix, pd.Index(labels, name="after"), pd.Index(labels, name="before"))
