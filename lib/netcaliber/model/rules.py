"""Read rules such as ``"I S -> I I"`` into transitions between tuples of state indices."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from ..errors import unknown
from .labels import index_of, positions

# What a rule does to its link.
KEEP, REWIRE, CUT, RESTORE = range(4)
_ACTIONS = {"rewire": REWIRE, "cut": CUT, "restore": RESTORE}

MOST_STATES = 64


class Rule(NamedTuple):
    """A change of the states of a site, and what becomes of its link."""

    before: tuple[int, ...]
    after: tuple[int, ...]
    action: int = KEEP
    onto: tuple[int, ...] = ()  # the states to which a link may be rewired; none means all
    interaction: int = 0
    term: int = 0  # which factor applies: the interactions as written, and then mirrored
    multiple: float = 1.0  # of the interaction's value, in one stage of a shaped wait

    @property
    def column(self) -> tuple[tuple[int, ...], bool]:
        """What a site must be for the rule to act: its states, and whether its link is idle."""
        return self.before, self.action == RESTORE


def check_states(states: Iterable[Hashable]) -> tuple[Hashable, ...]:
    """Return the states as a tuple, if a rule can name each without ambiguity."""
    if isinstance(states, str | set | frozenset) or not isinstance(states, Iterable):
        raise TypeError(f"states must be a list of names, such as ['S', 'I'], not {states!r}.")
    checked = tuple(states)
    if not 2 <= len(checked) <= MOST_STATES:
        raise ValueError(f"A process needs 2 to {MOST_STATES} states, not {len(checked)}.")
    if pd.Series(checked).hasnans:
        raise ValueError("None and NaN stand for missing data, so cannot be states. Use a word.")
    words = [str(state) for state in checked]
    for word in words:
        if re.search(r"^$|\s|->|→", word):
            raise ValueError(
                f"A rule could not name the state {word!r}. Use one word, with no space or arrow."
            )
        if words.count(word) > 1:
            raise ValueError(f"The state {word!r} is listed twice. List each state once.")
    return checked


def parse_rule(rule: object, states: Sequence[Hashable], interaction: str) -> Rule:
    """Read one rule."""
    where = f"rule {rule!r} of {interaction!r}"
    index = index_of(map(str, states))

    def find(words: list[str]) -> tuple[int, ...]:
        return tuple(positions("state", words, index, where).tolist())

    change = rule.replace("→", "->") if isinstance(rule, str) else ""
    ending = []
    # A state's own name may hold a semicolon.
    if any(";" in word and word not in index for word in change.replace("->", " ").split()):
        change, _, rest = change.rpartition(";")
        ending = [word if word in index else word.rstrip(",") for word in rest.split()]
    sides = [side.split() for side in change.split("->")]
    if list(map(len, sides)) not in ([1, 1], [2, 2], [3, 3]):
        raise ValueError(
            f"Malformed {where}. Write one, two or three states, an arrow, and as many states "
            "again, as in 'I S -> I I'."
        )
    before, after = map(find, sides)
    if not ending:
        if before == after:
            raise ValueError(f"The {where} changes nothing. Leave it out: no change is implied.")
        return Rule(before, after)
    action, *more = ending
    if action not in _ACTIONS:
        raise unknown("action", action, _ACTIONS, where)
    if len(before) != 2 or not re.fullmatch(r"\w+|rewire to .+", " ".join(ending)):
        raise ValueError(
            f"Malformed {where}. A rule of two nodes may end in '; cut', '; restore', '; rewire' "
            "or '; rewire to' and some states, as in 'S I -> S I; rewire to S R'."
        )
    return Rule(before, after, _ACTIONS[action], tuple(sorted(set(find(more[1:])))))


def spell(indices: Iterable[int], states: Sequence[Hashable]) -> str:
    """Write some states as one side of a rule."""
    return " ".join(str(states[index]) for index in indices)


def format_rule(rule: Rule, states: Sequence[Hashable]) -> str:
    """Write a rule as the text that :func:`parse_rule` reads."""
    ending = "".join(f"; {word}" for word, action in _ACTIONS.items() if action == rule.action)
    if rule.onto:
        ending += f" to {spell(rule.onto, states)}"
    return f"{spell(rule.before, states)} -> {spell(rule.after, states)}{ending}"


def parse_interactions(
    interactions: Mapping[str, str | Sequence[str]],
    states: Sequence[Hashable],
    mirror: bool,
    may_share: bool,
) -> dict[str, list[Rule]]:
    """Read the rules of all interactions. Rates add, so with them two may share a transition."""
    if not isinstance(interactions, Mapping) or not interactions:
        raise ValueError(
            "interactions must map at least one name to its rules, such as {'recovery': 'I -> S'}."
        )
    owners: dict[Rule, str] = {}
    found = {}
    for number, (name, given) in enumerate(interactions.items()):
        if not isinstance(name, str) or not name:
            raise ValueError(f"An interaction's name must be text, not {name!r}.")
        texts = given if isinstance(given, list | tuple) else [given]
        if not texts:
            raise ValueError(f"The interaction {name!r} has no rule. Give it one or leave it out.")
        written = [parse_rule(text, states, name) for text in texts]
        rules = [(rule, number) for rule in written]  # each with its term
        for rule in written if mirror else ():
            if rule.action == REWIRE:
                raise ValueError(
                    f"mirror=True would leave it open which end keeps the link that {name!r} "
                    "rewires. Leave mirror out, and write each rule in the directions you want."
                )
            backwards = rule._replace(before=rule.before[::-1], after=rule.after[::-1])
            if backwards not in written:
                rules.append((backwards, len(interactions) + number))
        found[name] = [rule._replace(interaction=number, term=term) for rule, term in rules]
        for rule, _ in rules:
            if rule in owners and (owners[rule] == name or not may_share):
                cause = " (mirror=True also reads each rule backwards)" if mirror else ""
                raise ValueError(
                    f"The transition {format_rule(rule, states)!r} is claimed twice, by "
                    f"{owners[rule]!r} and by {name!r}{cause}. Keep it in one interaction; only "
                    "with rates= may two interactions share it."
                )
            owners[rule] = name
    return found
