"""Read a network from a file, in whichever format its text shows."""

import re
from collections.abc import Sequence

import networkx as nx
import pandas as pd

from ..errors import unknown
from .cells import split
from .edge_lists import read_edge_list, read_neighbours, without_dictionaries
from .graphs import Edges, build_graph
from .header import Header, konect_kind, read_rows
from .markup import read_gml, read_json, read_xml
from .matrices import read_matrix, read_matrix_market
from .nodes import add_attributes
from .pajek import read_pajek
from .reading import File, FilePath, current_file, fault, reading
from .text import read_text

# For each format that is not a plain table: how its text shows it, and its reader.
_MARKED = {
    "matrixmarket": (r"\A\s*%+ ?matrixmarket", read_matrix_market),
    "graphml": (r"\A\s*<(\?xml|!|(\w+:)?graphml)", read_xml),
    "gexf": (r"\A\s*<(\w+:)?gexf", read_xml),
    "json": (r'\A(\s*//.*)*\s*(\{\s*"|\[\s*[\[{])', read_json),
    "pajek": (r"^[ \t]*\*vertices\b", read_pajek),
    "gml": (r"^(?:(?:creator|version)\b.*)?[ \t]*graph\s*\[", read_gml),
}
# Graphviz, UCINET and GDF, which would otherwise pass for edge lists.
_OTHER_FORMATS = re.compile(r"\s*((strict )?(di)?graph\b.*\{|dl\s+n\s*=|nodedef>)")
FORMATS = ("edgelist", "neighbours", "matrix", "bipartite", *_MARKED)


def read_network(
    path: FilePath,
    *,
    directed: bool | None = None,
    format: str | None = None,
    repeats: str = "sum",
    columns: Sequence[str | int] | None = None,
    header: Header = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    nodes: FilePath | pd.DataFrame | None = None,
    layer: str | bool | None = None,
    tie: str | bool | None = None,
    part: str | int | None = None,
) -> nx.Graph:
    """Read an edge list, a matrix, Matrix Market, GML, GraphML, GEXF, Pajek or node-link JSON.

    The file may be compressed, or a workbook. Labels stay as typed, and become integers only when
    all of them are plain integers. Whatever was assumed or merged is told in one warning, and kept
    in the graph. Each option replaces a guess.

    Parameters
    ----------
    path : str or path
        A local file.
    directed : bool, optional
        By default, what the file says; undirected if it is silent.
    format : str, optional
        "edgelist", "neighbours" (each row has a node and then those that it links to), "matrix",
        "bipartite" (a matrix whose rows and columns are different things), "matrixmarket", "gml",
        "graphml", "gexf", "pajek" or "json". By default it is told from the text, but for
        "neighbours". The file's name plays no part.
    repeats : {"sum", "first", "keep"}
        An edge that is listed again has its weights added up, keeps its first values, or stays
        apart in a multigraph.
    columns : pair of str or int, optional
        The source and target columns of an edge list, by name or counted from 0. In a list of
        neighbours, the node's column and then those of its neighbours.
    header : bool or sequence of str, optional
        Whether an edge list has a row of column names, or else the names for its columns.
    separator : str, optional
        The character between fields; " " means any run of blanks.
    decimal : {".", ","}, optional
    encoding : str, optional
    nodes : str, path or DataFrame, optional
        A table with a row for each node. Its columns become node attributes, for `Factor`.
    layer : str or False, optional
        The column that names each edge's layer; by default, one called "layer". Every edge gets an
        attribute for each layer, for ``Factor(link=...)``: its weight there (or 1), or else 0.
    tie : str or False, optional
        The column in which 0 means that there is no edge. By default there is one only in a table
        that lists every pair of nodes, or has a column such as "tie" of zeros and ones.
    part : str or int, optional
        Which of several sheets, zipped files or networks to read, by name or counted from 0.

    Returns
    -------
    networkx.Graph
        Weights are in the edge attribute "weight", which `Model` uses if given
        ``weight="weight"``. ``graph.graph["notes"]`` has what was assumed, a note to a line, and
        ``graph.graph["merged"]`` counts the repeats that were merged.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import netcaliber as nc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "friends.csv")
    ...     _ = path.write_text("From;To;Weight\\nAnn;007;1,5\\n007;NA;2\\n")
    ...     graph = nc.read_network(path, directed=True)
    >>> list(graph.edges(data="weight"))
    [('Ann', '007', 1.5), ('007', 'NA', 2.0)]
    """
    if format is not None and format not in FORMATS:
        raise unknown("format", format, FORMATS)
    if repeats not in ("sum", "first", "keep"):
        raise unknown("choice", repeats, ("sum", "first", "keep"), "repeats")
    with reading(File(path, separator, decimal, encoding, part, directed=directed)) as file:
        graph = build_graph(_read_edges(format, columns, header), repeats, layer, tie)
        if nodes is not None:
            add_attributes(graph, nodes)
    graph.graph["notes"] = "\n".join(file.notes)
    return graph


def _read_edges(format: str | None, columns: Sequence[str | int] | None, header: Header) -> Edges:
    """Hand the text to the reader of its format."""
    text = read_text()
    start = text[:100_000].lower()
    shown = next((name for name, (mark, _) in _MARKED.items() if re.search(mark, start, re.M)), "")
    if (format, shown) == ("bipartite", "matrixmarket"):
        return read_matrix_market(text, bipartite=True)
    if (format or shown) in _MARKED:
        return _MARKED[format or shown][1](text)
    if format is None and (other := _OTHER_FORMATS.match(start)):
        raise fault(
            f"A file that starts with {other[1]!r} is in none of the formats that are read. Export "
            "it as an edge list, GraphML or GEXF."
        )
    cells = split(without_dictionaries(text))
    if format == "neighbours":
        return read_neighbours(read_rows(cells, header, columns, cells.shape[1]), columns)
    listed = format or columns is not None or header is not None or konect_kind()
    if format in ("matrix", "bipartite") or not listed:
        notes = current_file().notes.copy()
        if matrix := read_matrix(cells, format, header is True):
            return matrix
        current_file().notes = notes
    return read_edge_list(read_rows(cells, header, columns, 2), columns)
