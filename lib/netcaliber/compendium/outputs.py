"""Where notebooks write, and how: whole files, with the same bytes for the same results."""

import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..files import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DIGITS = 5


def project_root() -> Path:
    """Find the checkout: above the working folder, or else above this package."""
    for folder in (Path.cwd(), *Path.cwd().parents, *Path(__file__).resolve().parents):
        if (folder / "data" / "processes.toml").is_file():
            return folder
    raise FileNotFoundError(
        "The study's inputs (data/processes.toml) were not found. Run this from inside a checkout "
        "of the compendium."
    )


def output_folder() -> Path:
    """Give the checkout, unless NETCALIBER_OUTPUT names another folder to write below."""
    return Path(os.environ.get("NETCALIBER_OUTPUT") or project_root())


def save_figure(figure: "Figure", name: str) -> None:
    """Write ``figures/<name>.png`` and ``.pdf``, and fix the figure's layout."""
    import matplotlib

    folder = output_folder() / "figures"
    # Both are drawn before either is replaced. The PDF goes first, since a viewer may lock it.
    with replacing(folder / f"{name}.png") as png, replacing(folder / f"{name}.pdf") as pdf:
        figure.savefig(png, metadata={"Software": None})
        # Laying out costs more than drawing, and would be done again for the PDF and the screen.
        with matplotlib.rc_context({"figure.constrained_layout.use": False}):
            figure.set_layout_engine(None)
            figure.savefig(pdf, metadata={"CreationDate": None})


def save_table(table: pd.DataFrame, name: str) -> None:
    """Write the columns of a table, without its index, to ``data/derived/<name>.csv``."""
    with replacing(output_folder() / "data" / "derived" / f"{name}.csv") as scratch:
        table.to_csv(scratch, index=False, float_format=f"%.{_DIGITS}g", lineterminator="\n")


def save_numbers(numbers: Mapping[str, Any], name: str) -> None:
    """Write the numbers that the report quotes to ``data/derived/<name>.json``."""
    text = json.dumps(_rounded(numbers), indent=1, ensure_ascii=False)
    with replacing(output_folder() / "data" / "derived" / f"{name}.json") as scratch:
        scratch.write_text(text + "\n", encoding="utf-8", newline="\n")


def _rounded(value: Any) -> Any:
    """Keep few digits, so that another processor's round-off seldom changes the file."""
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _rounded(entry) for key, entry in value.items()}
    if hasattr(value, "shape"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return [_rounded(entry) for entry in value]
    if isinstance(value, float):
        return float(f"{value:.{_DIGITS}g}") if math.isfinite(value) else None
    return value
