"""Ready-made processes: the paper's three tables, three epidemics and five models of opinion."""

import re
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .model import Process, Response

__all__ = [
    "competition",
    "epidemic",
    "ising",
    "majority",
    "predator_prey",
    "q_voter",
    "seir",
    "sir",
    "sis",
    "threshold",
    "voter",
]


def _paper_table(states: list[str], table: str, weights: dict[str, float]) -> Process:
    """Build a mirrored process from lines of a name, a colon and a rule."""
    rules = dict(re.findall(r"(\w+): +(.+)", table))
    return Process(states, rules, weights=dict.fromkeys(rules, 1.0) | weights, mirror=True)


def _rates_or_steps(
    states: list[str], rules: dict[str, str], values: list[float], synchronous: bool, **options: Any
) -> Process:
    """Take the values, one for each rule, as rates or else as chances in a synchronous step."""
    options["probabilities" if synchronous else "rates"] = dict(zip(rules, values, strict=True))
    return Process(states, rules, synchronous=synchronous, **options)


def competition(**weights: float) -> Process:
    """Give the paper's table II: growth limited by competition.

    The states are ``empty`` and ``occupied``.

    Parameters
    ----------
    **weights
        ``b`` spontaneous birth, ``d`` death, ``m`` movement, ``r`` reproduction and
        ``c`` competition. One left out is 1.

    Examples
    --------
    >>> competition(b=0.1).interactions["b"]
    ['empty empty -> occupied empty', 'empty empty -> empty occupied']
    """
    table = """
        b:   empty empty -> occupied empty
        d:   occupied empty -> empty empty
        m:   occupied empty -> empty occupied
        r:   occupied empty -> occupied occupied
        c:   occupied occupied -> occupied empty
    """
    return _paper_table(["empty", "occupied"], table, weights)


def predator_prey(**weights: float) -> Process:
    """Give the paper's table III: prey and predators.

    The states are ``empty``, ``prey`` (1) and ``predator`` (2).

    Parameters
    ----------
    **weights
        ``b1``, ``b2`` spontaneous birth; ``d1``, ``d2`` death; ``m1``, ``m2`` movement; ``r1``,
        ``r2`` reproduction, for which a predator eats a prey; ``c1``, ``c2`` competition; and
        ``p`` predation. One left out is 1.

    Examples
    --------
    >>> predator_prey(p=0.3).interactions["p"][0]
    'predator prey -> empty predator'
    """
    table = """
        b1:  empty empty -> prey empty
        b2:  empty empty -> predator empty
        d1:  prey empty -> empty empty
        d2:  predator empty -> empty empty
        m1:  prey empty -> empty prey
        m2:  predator empty -> empty predator
        r1:  prey empty -> prey prey
        r2:  predator prey -> predator predator
        c1:  prey prey -> prey empty
        c2:  predator predator -> predator empty
        p:   predator prey -> empty predator
    """
    return _paper_table(["empty", "prey", "predator"], table, weights)


def epidemic(**weights: float) -> Process:
    """Give the paper's table IV, with the missing cell of its row 10 restored.

    The states are ``empty``, ``susceptible`` (1), ``infected`` (2) and ``recovered`` (3).

    Parameters
    ----------
    **weights
        ``d1`` to ``d3`` death; ``m1`` to ``m3`` movement; ``r1`` to ``r3`` reproduction; ``r21``,
        ``r31`` a susceptible child of an infected or recovered parent; ``c`` contagion;
        ``h`` healing; ``l`` loss of immunity; and ``s``, in which a susceptible and a recovered
        swap places. One left out is 1.

    Examples
    --------
    >>> epidemic(c=0.9).interactions["h"][0]
    'infected empty -> recovered empty'
    """
    table = """
        d1:  susceptible empty -> empty empty
        d2:  infected empty -> empty empty
        d3:  recovered empty -> empty empty
        m1:  susceptible empty -> empty susceptible
        m2:  infected empty -> empty infected
        m3:  recovered empty -> empty recovered
        r1:  susceptible empty -> susceptible susceptible
        r2:  infected empty -> infected infected
        r3:  recovered empty -> recovered recovered
        r21: infected empty -> infected susceptible
        r31: recovered empty -> recovered susceptible
        c:   infected susceptible -> infected infected
        h:   infected empty -> recovered empty
        l:   recovered empty -> susceptible empty
        s:   susceptible recovered -> recovered susceptible
    """
    return _paper_table(["empty", "susceptible", "infected", "recovered"], table, weights)


def sis(infection: float = 1.0, recovery: float = 1.0, *, synchronous: bool = False) -> Process:
    """Give the SIS epidemic, with states ``S`` and ``I``.

    Parameters
    ----------
    infection : float
        Rate for each link from an infected node to a susceptible one.
    recovery : float
        Rate for each infected node.
    synchronous : bool
        Take the values as chances in a step, in which all nodes update at once.

    Examples
    --------
    >>> sis(0.5, 1).interactions
    {'infection': ['I S -> I I'], 'recovery': ['I -> S']}
    """
    rules = {"infection": "I S -> I I", "recovery": "I -> S"}
    return _rates_or_steps(["S", "I"], rules, [infection, recovery], synchronous)


def sir(infection: float = 1.0, recovery: float = 1.0, *, synchronous: bool = False) -> Process:
    """Give the SIR epidemic, with states ``S``, ``I`` and ``R``.

    Parameters
    ----------
    infection : float
        Rate for each link from an infected node to a susceptible one.
    recovery : float
        Rate for each infected node.
    synchronous : bool
        Take the values as chances in a step, in which all nodes update at once.

    Examples
    --------
    >>> sir(0.5, 1).interactions
    {'infection': ['I S -> I I'], 'recovery': ['I -> R']}
    """
    rules = {"infection": "I S -> I I", "recovery": "I -> R"}
    return _rates_or_steps(["S", "I", "R"], rules, [infection, recovery], synchronous)


def seir(
    infection: float = 1.0, onset: float = 1.0, recovery: float = 1.0, *, synchronous: bool = False
) -> Process:
    """Give the SEIR epidemic, with states ``S``, ``E``, ``I`` and ``R``.

    Parameters
    ----------
    infection : float
        Rate for each link from an infectious node to a susceptible one.
    onset : float
        Rate at which each exposed node becomes infectious.
    recovery : float
        Rate for each infectious node.
    synchronous : bool
        Take the values as chances in a step, in which all nodes update at once.

    Examples
    --------
    >>> seir(infection=0.5, onset=2, recovery=1).interactions["infection"]
    ['I S -> I E']
    """
    rules = {"infection": "I S -> I E", "onset": "E -> I", "recovery": "I -> R"}
    return _rates_or_steps(["S", "E", "I", "R"], rules, [infection, onset, recovery], synchronous)


def voter(persuasion: float = 1.0) -> Process:
    """Give the voter model, with opinions ``A`` and ``B``.

    Parameters
    ----------
    persuasion : float
        Rate, for each link, at which the target takes the opinion of the source.

    Examples
    --------
    >>> voter().interactions
    {'persuasion': ['A B -> A A', 'B A -> B B']}
    """
    rules = {"persuasion": ["A B -> A A", "B A -> B B"]}
    return Process(["A", "B"], rules, rates={"persuasion": persuasion})


def threshold(fraction: Any, *, synchronous: bool = False) -> Process:
    """Give Watts's threshold model, with states ``inactive`` and ``active``.

    A node becomes active at the rate 1, once at least one of its neighbours and the given fraction
    of them are active.

    Parameters
    ----------
    fraction : float
        From 0 to 1. Like the parameters of `majority`, `q_voter` and `ising`, it may differ by
        node, in any form that ``Factor(node=)`` takes.
    synchronous : bool
        Take that rate as the chance in a step, in which all nodes update at once.

    Examples
    --------
    >>> threshold(0.18).interactions
    {'activation': ['inactive -> active']}
    """
    responses = {"activation": Response("active", _threshold, fraction=fraction)}
    rules = {"activation": "inactive -> active"}
    return _rates_or_steps(["inactive", "active"], rules, [1], synchronous, responses=responses)


def majority(noise: Any, *, synchronous: bool = False) -> Process:
    """Give the majority-vote model, with opinions ``A`` and ``B``.

    A node changes at the rate 1 − noise if most of its neighbours disagree with it, at the rate
    noise if most agree, and at the rate ½ in a tie.

    Parameters
    ----------
    noise : float
        From 0 to 1.
    synchronous : bool
        Take that rate as the chance in a step, in which all nodes update at once.

    Examples
    --------
    >>> majority(0.05).responses["to_B"]
    Response({'B': 1, 'A': -1}, _majority, noise=0.05)
    """
    return _two_opinions(
        synchronous,
        A=Response({"A": 1, "B": -1}, _majority, noise=noise),
        B=Response({"B": 1, "A": -1}, _majority, noise=noise),
    )


def q_voter(q: Any, noise: Any = 0.0, *, synchronous: bool = False) -> Process:
    """Give the noisy q-voter model, with opinions ``A`` and ``B``.

    A node changes at the rate (1 − noise) × (share of its neighbours that disagree)^q + noise / 2.
    For a node without neighbours that share is 0.

    Parameters
    ----------
    q : float
        Above 0. A whole q is the size of a panel of neighbours, drawn with repetition.
    noise : float
        From 0 to 1.
    synchronous : bool
        Take that rate as the chance in a step, in which all nodes update at once.

    Examples
    --------
    >>> q_voter(2, noise=0.1).interactions
    {'to_A': ['B -> A'], 'to_B': ['A -> B']}
    """
    return _two_opinions(
        synchronous,
        A=Response("A", _q_voter, q=q, noise=noise),
        B=Response("B", _q_voter, q=q, noise=noise),
    )


def ising(beta: Any, field: Any = 0.0, *, synchronous: bool = False) -> Process:
    """Give the kinetic Ising model, with spins ``down`` (s = −1) and ``up`` (s = 1).

    A spin s flips at Glauber's rate, 1 / (1 + exp(2 β s (Σ neighbours' s + field))).

    Parameters
    ----------
    beta : float
        The inverse temperature. Below 0, neighbours tend to disagree.
    field : float
        In units of one neighbour.
    synchronous : bool
        Take that rate as the chance in a step, in which all nodes update at once.

    Examples
    --------
    >>> ising(0.5, synchronous=True).values
    {'to_down': 1.0, 'to_up': 1.0}
    """
    spins = {"up": 1, "down": -1}
    return _two_opinions(
        synchronous,
        down=Response(spins, _glauber, spin=-1, beta=beta, field=field),
        up=Response(spins, _glauber, spin=1, beta=beta, field=field),
    )


def _two_opinions(synchronous: bool, **into: Response) -> Process:
    """Build a process from the response by which a node changes into each of two states."""
    rules = {f"to_{new}": f"{old} -> {new}" for new, old in permutations(into)}
    responses = dict(zip(rules, into.values(), strict=True))
    return _rates_or_steps(list(into), rules, [1, 1], synchronous, responses=responses)


def _threshold(count: NDArray, degree: NDArray, fraction: NDArray) -> NDArray:
    _check_share(fraction, "fraction")
    # 3 / 30 is exactly 0.1, whereas 0.1 × 30 is a little over 3.
    return (count > 0) & (count / degree >= fraction)


def _majority(count: NDArray, degree: NDArray, noise: NDArray) -> NDArray:
    _check_share(noise, "noise")
    return np.select([count > 0, count < 0], [1 - noise, noise], 0.5)


def _q_voter(count: NDArray, degree: NDArray, q: NDArray, noise: NDArray) -> NDArray:
    _check_share(noise, "noise")
    if q.min() <= 0:
        raise ValueError(f"q must be above 0, not {q.min():g}.")
    return (1 - noise) * (count / np.maximum(degree, 1)) ** q + noise / 2


def _glauber(
    count: NDArray, degree: NDArray, spin: NDArray, beta: NDArray, field: NDArray
) -> NDArray:
    """Give the rate of flipping to a spin. With no pull either way it is ½, even at β = ∞."""
    pull = spin * (count + field)
    return np.where(pull == 0, 0.5, 1 / (1 + np.exp(-2 * beta * pull)))


def _check_share(values: NDArray, name: str) -> None:
    for value in values[(values < 0) | (values > 1)]:
        raise ValueError(f"{name} must be from 0 to 1, not {value:g}.")
