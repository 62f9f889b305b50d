"""Pajek's .net files.

networkx drops the direction of arcs that precede edges, merges vertices that share a name, and
stops at comments, lists and vertices without a name, so the sections are read here.
"""

import re
from collections.abc import Iterator
from itertools import product

from .graphs import Edges, check_size
from .markup import between, labels_or_ids
from .reading import choose, fault, note
from .text import line_at

_SECTION = re.compile(
    r"""(?imx) ^[ \t]* \*(?P<kind>\w+)
    (?: (?: (?<=partition) | (?<=vector) | (?<=permutation) ) .*\n\s*\*vertices )?  # their own
    [ \t]* (?: (?P<count>\d{1,18})\b [ \t]* (?P<first_mode>\d*) )?                  # *Vertices 5 2
    (?: [^:\n]* : [ \t]* (?P<relation>\d+) [ \t]* (?: "(?P<name>[^"]+)" )? )? .*    # *Arcs :1 "kin"
    (?P<lines> (?: \n (?![ \t]*\*) .* )*+ )"""
)
_VERTEX = re.compile(r'(\S+)\s*(?:"([^"]*)"|(\S+))?')
_ZERO = re.compile(r"[-+]?0*[.,]?0+[.,]?([eE][-+]?\d+)?")
_SOURCE = re.compile(r"(?:(\S+):\s+)?(\S+)(.*)")  # after any relation, as in "2: 5 7"
# What follows a source: many targets, or one with a weight or else a drawing option ("c Blue").
_NEIGHBOUR = re.compile(r"(\S+)()")
_TARGET = re.compile(r"^\s*(\S*)\s*(?:[a-z]{1,3}\d?(?!\S)|\[|(\S*))")
_TIME_SPAN = re.compile(r'(?m)[ \t]\[[-\d,* ]+\](?=[^"\n]*(?:"[^"\n]*"[^"\n]*)*$)')

Lines = dict[int, str]  # the text of each, by its number
Row = tuple[int, str, str, str, str]  # an edge's line, source, target, weight and relation


def read_pajek(text: str) -> Edges:
    """Read the network of a .net or .paj file."""
    text, spans = _TIME_SPAN.subn("", _one_network(text))
    if spans:
        note("Time spans were ignored: every vertex and edge is always there.")
    nodes: dict[str, dict] = {}  # by number
    relations = {"": "0"}  # Pajek puts edges without a relation in relation 0
    links = []
    arrows = []
    places = []  # the line of each link
    for section in _SECTION.finditer(text):
        kind = section["kind"].lower()
        opening = line_at(text, section.start())
        numbered = enumerate(map(str.strip, section["lines"].split("\n")), opening)
        lines = {line: content for line, content in numbered if content[:1] not in "%#"}
        if section["name"]:
            relations[section["relation"]] = section["name"]
        if kind == "vertices":
            if nodes or not section["count"]:
                raise fault("Expected one line such as '*Vertices 34'.", opening)
            count = int(section["count"])
            check_size(opening, count)
            nodes = _nodes(count, lines)
            # With two modes, the first has the rows of a matrix, and the second its columns.
            first_mode = int(section["first_mode"] or 0)
            first_mode = first_mode if first_mode < count else 0
        elif kind not in ("arcs", "edges", "arcslist", "edgeslist", "matrix"):
            if kind != "network":
                note(f"The section *{kind} on line {opening} was skipped.")
        elif not nodes:
            raise fault(f"*{kind} needs a *Vertices line above it.", opening)
        else:
            if kind == "matrix":
                arrow = not first_mode
                sources = list(nodes)[: first_mode or None]
                found = _matrix(lines, sources, list(nodes)[first_mode:], opening)
            else:
                arrow = "arcs" in kind
                found = _listed(lines, _NEIGHBOUR if "list" in kind else _TARGET)
            for line, source, target, weight, relation in found:
                layer = relation or section["relation"] or ""
                links.append({"source": source, "target": target, "weight": weight, "layer": layer})
                arrows.append(arrow)
                places.append(line)

    ids = list(nodes)
    attributes = list(nodes.values())
    edges = between(ids, labels_or_ids(attributes, ids), attributes, links, arrows, places)
    given = edges.attributes.astype(object)
    edges.attributes = given.loc[:, given.any()].replace({"layer": relations})
    return edges


def _one_network(text: str) -> str:
    """Blank all networks of a project but the chosen one, so that lines keep their numbers."""
    above, *networks = re.split(r"(?im)^(?=[ \t]*\*network\b)", text)
    if not networks:
        return text
    chosen = choose("network", re.findall(r'(?im)^[ \t]*\*network\b[ \t"]*(.*?)[ \t"]*$', text))
    return above + re.sub(".+", "", "".join(networks[:chosen])) + networks[chosen]


def _nodes(count: int, lines: Lines) -> dict[str, dict]:
    """Give each vertex its label, by its number. One without a name goes by that number."""
    nodes = {vertex: {"label": vertex} for vertex in map(str, range(1, count + 1))}
    for line, content in lines.items():
        vertex, quoted, bare = _VERTEX.findall(content)[0]
        if vertex not in nodes:
            raise fault(f"This line names no vertex from 1 to {count}.", line)
        nodes[vertex]["label"] = (quoted or bare or vertex).strip()
    return nodes


def _listed(lines: Lines, targets: re.Pattern[str]) -> Iterator[Row]:
    """Yield the edges of lines that name a source and then its `targets`."""
    for line, content in lines.items():
        relation, source, rest = _SOURCE.findall(content)[0]
        for target, weight in targets.findall(rest):
            yield line, source, target, weight, relation


def _matrix(lines: Lines, sources: list, targets: list, opening: int) -> Iterator[Row]:
    """Yield the edges of a matrix, whose rows may run over several lines."""
    entries = [(line, entry) for line, content in lines.items() for entry in content.split()]
    if len(entries) != (needed := len(sources) * len(targets)):
        raise fault(f"The matrix has {len(entries)} entries, and needs {needed}.", opening)
    for (line, entry), pair in zip(entries, product(sources, targets), strict=True):
        if not _ZERO.fullmatch(entry):
            yield line, *pair, entry, ""
