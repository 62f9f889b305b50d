"""How a process and a model look in a notebook. Users' names stay text."""

from collections.abc import Mapping
from html import escape
from itertools import product
from typing import TYPE_CHECKING

import pandas as pd

from ..errors import listing

if TYPE_CHECKING:
    from .model import Model
    from .process import Process

_MOST_COLUMNS = 27
_MOST_COLUMNS_IN_WORDS = 9
_SITES = {1: "one node", 2: "two nodes (source, target)", 3: "three nodes"}


def process_html(process: "Process", factors: Mapping[str, str] | None = None) -> str:
    """Show the interactions, and then each table that is small enough to read."""
    states = process.states
    columns = {
        "rules": pd.Series(process.interactions).str.join(", "),
        process.kind: process.values,
        "shapes": process.shapes,
        "responses": process.responses,
        "factors by": factors,
    }
    summary = pd.DataFrame(columns, list(process.values))
    html = _captioned(summary, f"Interactions of {listing(states)}, in {clock(process)}")
    for size, sites in _SITES.items():
        if len(process.cells[size].value) and len(states) ** size <= _MOST_COLUMNS:
            table = process.table(size, names=True)
            caption = f"The interaction behind each change of {sites}; n is no change"
            if size > 1 and len(table) > _MOST_COLUMNS_IN_WORDS:  # digits, as in the paper
                digits = map("".join, product("01234"[: len(states)], repeat=size))
                short = dict(zip(table, digits, strict=True))
                table = table.rename(index=short, columns=short)
                caption += f"; the digits from 0 on stand for {listing(states)}"
            html += _captioned(table, caption)
    return html


def model_html(model: "Model") -> str:
    """Show the network, the start and the options, and then the process."""
    chain = model.chain
    start = "mean population at the start" if chain.seeds is None else "random start"
    by_state = {start: model.initial.sum(axis=0), "activity": model.activity}
    caption = f"A model on {model.network_summary}"
    if chain.maps:
        times = chain.sites.starts[list(chain.maps)]
        caption += f", with interventions at the times {listing(times.tolist())}"
    factors = {name: " and ".join(parts) for name, parts in model.factor_summary.items()}
    table = pd.DataFrame(by_state, model.process.states)
    return _captioned(table, caption) + process_html(model.process, factors)


def clock(process: "Process") -> str:
    """Say how time runs."""
    if process.synchronous:
        return "synchronous steps"
    return "continuous time" if process.continuous else "discrete time"


def _captioned(table: pd.DataFrame, caption: str) -> str:
    with pd.option_context("display.max_colwidth", None):
        rows = table.dropna(axis=1, how="all").to_html(border=0, na_rep="")
    # MathJax would otherwise typeset a name that holds dollar signs.
    return (
        '<div class="tex2jax_ignore mathjax_ignore" style="overflow-x: auto">'
        f"<p><strong>{escape(caption)}</strong></p>{rows}</div>"
    )
