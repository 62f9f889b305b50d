"""The first call of every notebook."""

import ast
import sys

from ..errors import unknown
from ..model.numbers import check_whole
from ..style import use_style
from .parameters import literal


def assigned_names(source: str) -> list[str]:
    """List the names that a cell of parameters assigns."""
    return [
        node.id
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
    ]


def start() -> None:
    """Set the figure style, and stop at a parameter that the notebook does not declare.

    papermill only warns of such a parameter, and then runs with the default of the one meant.
    It puts its own cell straight after the declared ones, which is where this looks.
    """
    use_style()
    cells = getattr(sys.modules["__main__"], "In", [])  # those that IPython has run
    if len(cells) > 3 and cells[2].startswith("# Parameters\n"):
        declared = assigned_names(cells[1])
        for name in assigned_names(cells[2]):
            if name not in declared:
                raise unknown("parameter", name, declared)


def whole_number(value: object, name: str, least: int = 0) -> int:
    """Read a parameter that papermill may pass as 100000, 100000.0 or "1e5"."""
    return check_whole(literal(value), f"The parameter {name}", least)
