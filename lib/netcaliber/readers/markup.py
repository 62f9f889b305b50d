"""GML, GraphML, GEXF and node-link JSON: formats that declare their nodes, and then their edges.

networkx refuses or merges repeated edges, mixed directions, other versions and blank values, all
of which real files have, so the few elements that make a graph are read here.
"""

import html
import json
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from .graphs import Edges
from .reading import check_limit, choose, fault, note, refuse
from .text import line_at
from .values import is_number

# Every element is held as an object of its own, so these formats have lower limits than tables.
MOST_ELEMENTS = 2_000_000  # of XML, or JSON's objects
MOST_GML_WORDS = 10_000_000

_EXPORT = "Export it as an edge list."
_GML_TOKEN = re.compile(
    r"""\#.*                                             # a comment
    | (?P<close>\])
    | _*(?P<key>[A-Za-z]\w*+) \s* (?: (?P<open>\[) | "(?P<text>[^"]*)" | (?P<word>[^\s\[\]"]+) )
    | (?P<stray>\S+)""",
    re.VERBOSE,
)
_XML_TYPES: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("byte", "short", "int", "integer", "long", "biginteger"), int),
    **dict.fromkeys(("float", "double", "bigdecimal"), float),
    "boolean": lambda text: {"true": True, "1": True, "false": False, "0": False}[text.lower()],
}


def read_gml(text: str) -> Edges:
    """Read GML. Nodes go by their labels, or by their ids unless each has a label of its own."""
    words = len(text.split(maxsplit=MOST_GML_WORDS))
    check_limit(words, MOST_GML_WORDS, "words of GML", _EXPORT)
    graphs, nodes, links = _parse_gml(text)
    if len(graphs) != 1:
        raise fault(f"A GML file needs one graph, and this has {len(graphs)}.")
    ids = [node.pop("id", None) for node in nodes]
    directed = graphs[0].get("directed")  # 0 or 1, though some files quote it or repeat it
    arrows = None if directed is None else "1" in str(directed)
    return between(ids, labels_or_ids(nodes, ids), nodes, links, arrows)


def read_json(text: str) -> Edges:
    """Read the nodes and links that networkx and D3 write. A link may give its ends' positions."""
    check_limit(text.count("{"), MOST_ELEMENTS, "objects of JSON", _EXPORT)
    try:
        given = json.loads(text)
        nodes = given["nodes"]
        links = given["links" if "links" in given else "edges"]
        key = next((key for key in ("id", "name") if all(key in node for node in nodes)), None)
        names = [str(node.pop(key, place)) for place, node in enumerate(nodes)]
        whole = all(type(link["source"]) is type(link["target"]) is int for link in links)
    except (KeyError, TypeError, AttributeError, ValueError, RecursionError) as error:
        raise fault(
            f"This is not valid JSON, or in none of the formats that are read ({error}). It needs "
            "a list of 'nodes', and one of 'links' or 'edges' with a 'source' and a 'target' each."
        ) from None
    numbered = key == "id" and any(map(is_number, names))
    ids = range(len(names)) if whole and not numbered else names
    arrows = given["directed"] if isinstance(given.get("directed"), bool) else None
    return between(ids, names, nodes, links, arrows)


def read_xml(text: str) -> Edges:
    """Read GraphML or GEXF, of any version. Nodes go by their ids."""
    root = _parse_xml(text)
    graphs = root.findall("graph")
    top = graphs[choose("graph", [each.get("id", str(n)) for n, each in enumerate(graphs)])]
    if any(element.get("mode") == "dynamic" for element in top.iter()):
        note("Times were ignored: every edge is always there, with its last values.")
    nodes = _xml_attributes(root, top, "node")
    edges = _xml_attributes(root, top, "edge")
    try:
        declared = {node.attrib["id"]: attributes for node, attributes in nodes.items()}
        ends = [(edge.attrib["source"], edge.attrib["target"]) for edge in edges]
    except KeyError as name:
        raise fault(f"A <node> or an <edge> has no {name}.") from None

    # Inner graphs come later, so their own default replaces that of the graph around them.
    usual = {
        edge: default
        for graph in top.iter("graph")
        if (default := graph.get("edgedefault") or graph.get("defaultedgetype"))
        for edge in graph.iter("edge")
    }
    words = [edge.get("directed", edge.get("type", usual.get(edge, ""))) for edge in edges]
    arrows = [word.lower() in ("directed", "true", "1") for word in words] if any(words) else None
    return Edges(ends, pd.DataFrame(edges.values(), [None] * len(edges)), arrows, declared)


def labels_or_ids(nodes: list[dict], ids: list) -> list:
    """Take the names of the nodes out of their attribute "label", if each has one of its own."""
    labels = [str(node.get("label", "")).strip() for node in nodes]
    if len(set(labels) - {""}) < len(nodes):
        if any(labels):
            note("Labels are missing or shared, so nodes go by their ids, and keep a 'label'.")
        return ids
    for node in nodes:
        del node["label"]
    return labels


def between(
    ids: Any, names: list, nodes: list[dict], links: list[dict], arrows: Any, lines: Any = None
) -> Edges:
    """List the edges between declared nodes. A link has their ids in "source" and "target"."""
    name_of = dict(zip(map(str, ids), map(str, names), strict=True))
    declared = dict(zip(name_of.values(), nodes, strict=False))
    if len(declared) < len(nodes) or None in ids:
        raise fault("A node has no id, or two have the same id or name. Give each its own.")
    lines = lines or [None] * len(links)
    ends = [str(link.pop(end, "")) for link in links for end in ("source", "target")]
    named = pd.Series(ends, np.repeat(lines, 2), object)
    refuse(
        named[~named.isin(name_of)],
        "An edge names {}, which is not among the nodes. Give each a source and a target that are.",
    )
    return Edges(named.map(name_of), pd.DataFrame(links, lines), arrows, declared)


def _parse_gml(text: str) -> list[list[dict[str, Any]]]:
    """Give the graphs, the nodes and the edges, each as a dictionary of what its brackets hold."""
    found: dict[str, list] = {"graph": [], "node": [], "edge": []}
    nested: list[dict[str, Any]] = [{}]
    for token in _GML_TOKEN.finditer(text):
        record = nested[-1]
        if key := token["key"]:
            value = _gml_value(token)
            if token["open"] and key in found:
                found[key].append(value)
            elif key in record and (key != "weight" or value != record[key]):
                # A key that repeats makes a list, but some files give each weight twice.
                earlier = record[key]
                record[key] = [*earlier, value] if isinstance(earlier, list) else [earlier, value]
            else:
                record[key] = value
            if token["open"]:
                nested.append(value)
        elif token["close"] and len(nested) > 1:
            nested.pop()
        elif token.lastgroup:
            raise fault(f"{token[0][:40]!r} is not GML.", line_at(text, token.start()))
    if len(nested) > 1:
        raise fault("A bracket is opened and never closed. The file may be cut short.")
    return list(found.values())


def _gml_value(token: re.Match[str]) -> Any:
    if token["open"]:
        return {}
    if token["word"] is None:
        return re.sub(r"&#?\w+;", lambda entity: html.unescape(entity[0]), token["text"])
    for kind in (int, float) if token["key"] != "label" else ():
        with suppress(ValueError):
            return kind(token["word"])
    return token["word"]


def _parse_xml(text: str) -> Element:
    """Give the tree without its namespaces, so that all versions of a format read alike."""
    if "<!ENTITY" in text:
        raise fault("The file has an <!ENTITY>, and entities are not expanded. Export it without.")
    check_limit(text.count("<") - text.count("</"), MOST_ELEMENTS, "elements of XML", _EXPORT)
    try:
        # The text is decoded already, and a blank line may stand above the declaration.
        root = ElementTree.fromstring(re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", text))
    except ElementTree.ParseError as error:
        raise fault(f"This is not well-formed XML: {error}.") from None
    for element in root.iter():
        element.tag = element.tag.split("}")[-1]
    if root.tag not in ("graphml", "gexf"):
        raise fault(f"This XML is <{root.tag}>, and only GraphML and GEXF are read.")
    return root


def _xml_attributes(root: Element, graph: Element, tag: str) -> dict[Element, dict[str, Any]]:
    """Give the attributes of each node or edge, under their declared names and types."""
    declared = root.findall("key") + graph.findall(f"attributes[@class='{tag}']/attribute")
    keys = {key.get("id"): key.attrib for key in declared}
    defaults = [
        (key.get("id"), key.findtext("default"))
        for key in declared
        if key.get("for", "all") in (tag, "all")
    ]
    found: dict[Element, dict] = {element: {} for element in graph.iter(tag)}
    for element, attributes in found.items():
        given = [
            *((name, element.get(name)) for name in ("label", "weight", "pid")),
            ("label", element.findtext(f"data/*/{tag.title()}Label")),  # as yEd draws it
            *((axis, box.get(axis)) for box in element.findall("*/*/Geometry") for axis in "xy"),
            *((data.get("key"), data.text) for data in element.findall("data")),
            *((each.get("for"), each.get("value")) for each in element.findall("*/attvalue")),
        ]
        for name, value in defaults + given:
            if value and value.strip():
                key = keys.get(name, {})
                kind = key.get("attr.type", key.get("type", "")).lower()
                name = key.get("attr.name") or key.get("title") or name
                try:
                    attributes[name] = _XML_TYPES.get(kind, str)(value)
                except (ValueError, KeyError):
                    raise fault(
                        f"The {tag} attribute {name!r} is of type {kind}, and {value!r} is not."
                    ) from None
    return found
