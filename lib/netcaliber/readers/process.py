"""Read a process from TOML, whose keys are the arguments of `Process`."""

import re
import tomllib

from ..errors import unknown
from ..model.process import Process
from .reading import File, FilePath, check_limit, fault, reading
from .text import read_text

FORMAT_VERSION = 1
MOST_CHARACTERS = 1_000_000

_KEYS = {
    "format_version": (int, "a whole number"),
    "states": (list, 'a list, such as ["S", "I"]'),
    "mirror": (bool, "true or false, without quotes"),
    "synchronous": (bool, "true or false, without quotes"),
    **dict.fromkeys(
        ("interactions", "weights", "probabilities", "rates", "shapes"),
        (dict, "a table, under its name in square brackets"),
    ),
}


def read_process(path: FilePath) -> Process:
    """Read a process from a TOML file.

    The file has ``states``, a table ``[interactions]``, and one of the tables ``[weights]``,
    ``[probabilities]`` and ``[rates]``, as the arguments of `Process` do. ``mirror``,
    ``synchronous``, a table ``[shapes]`` and ``format_version`` (1) are optional. Any other key is
    refused. A response is a function, so a file cannot hold one.

    Parameters
    ----------
    path : str or path
        A local file.

    Returns
    -------
    Process

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import netcaliber as nc
    >>> text = '''
    ... states = ["S", "I"]
    ... [interactions]
    ... infection = "I S -> I I"
    ... [rates]
    ... infection = 0.5
    ... '''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "spread.toml")
    ...     _ = path.write_text(text)
    ...     nc.read_process(path)
    Process(['S', 'I'], {'infection': ['I S -> I I']}, rates={'infection': 0.5})
    """
    with reading(File(path)):
        text = read_text()
        check_limit(len(text), MOST_CHARACTERS, "characters", "Build the process in Python.")
        try:
            given = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise fault(
                f"This is not valid TOML: {error}. Text needs straight quotes, and a number a "
                "decimal point."
            ) from None
        try:
            return _as_process(given)
        except (ValueError, TypeError, OverflowError) as error:
            raise fault(str(error), _lines_of(str(error), text)) from None


def _as_process(given: dict) -> Process:
    """Check the keys and the kinds of their values. `Process` checks what they mean."""
    version = given.pop("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise ValueError(
            f"This netcaliber reads 'format_version' {FORMAT_VERSION}, not {version!r}. Upgrade it."
        )
    for key, value in given.items():
        if key not in _KEYS:
            raise unknown("key", key, _KEYS)
        kind, form = _KEYS[key]
        if type(value) is not kind:
            raise TypeError(f"{key!r} must be {form}.")
        if isinstance(value, dict) and key != "interactions":
            for name, entry in value.items():
                if type(entry) not in (int, float):
                    raise TypeError(
                        f"The value of {name!r} in [{key}] must be a number, without quotes. Keys "
                        "such as mirror stand above the first table."
                    )
    if not given.keys() >= {"states", "interactions"}:
        raise ValueError("A key is missing: states, above the first table, or [interactions].")
    if set(map(type, given["states"])) - {str, int}:
        raise TypeError("Each of the 'states' must be a word or a whole number.")
    return Process(**given)


def _lines_of(cause: str, text: str) -> str | None:
    """Give the lines that hold the first name which an error quotes, as in "4 or 8"."""
    quoted = re.search("'(.+?)'", cause)
    if not quoted:
        return None
    name = re.compile(rf"[^#]*(?<!\w){re.escape(quoted[1])}(?!\w)")
    lines = [str(number) for number, line in enumerate(text.split("\n"), 1) if name.match(line)]
    return " or ".join(lines) or None
