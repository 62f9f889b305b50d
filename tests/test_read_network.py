"""Networks in every format, written out here with the quirks of real files."""

import bz2
import gzip
import lzma
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io as scipy_io

import netcaliber as nc
from netcaliber.readers import cells, graphs, text

pytestmark = pytest.mark.filterwarnings("ignore:network.dat:UserWarning")

CLEAN = "source,target,weight\nAna,Björn,1.5\nBjörn,Cy Lee,2\nNA,007,1234.25\n"
EDGES = {("Ana", "Björn"): 1.5, ("Björn", "Cy Lee"): 2, ("NA", "007"): 1234.25}
PATH = {(1, 2): None, (2, 3): None}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("networks") / "network.dat"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return nc.read_network(path, **options)

    read.path = path
    return read


def edges(graph, weight="weight"):
    return {(u, v): value for u, v, value in graph.edges(data=weight)}


SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": CLEAN.encode("cp1252"),
    "stray byte": CLEAN.encode().replace("ö".encode(), b"\xf6", 1),
    "decomposed": CLEAN.replace("ö", "o\u0308", 1),
    **{pack.__name__: pack.compress(CLEAN.encode()) for pack in (gzip, bz2, lzma)},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "padded": CLEAN.replace(",", " , "),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "spaces and commas": 'Ana  Björn 1,5\nBjörn "Cy Lee"\t2\n NA 007 1234,25 # checked\n',
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "title": "Friends, by survey\nExported,2020,v2\n\n" + CLEAN,
    "title, no header": "Friends at school\n" + CLEAN.split("\n", 1)[1],
    "header in a comment": "# Friends\n# " + CLEAN,
    "capitals": CLEAN.replace("source,target,weight", "SOURCE,Target ,Weight"),
    "other names": CLEAN.replace("source,target", "who,whom"),
    "separator line": "sep=|\n" + CLEAN.replace(",", "|"),
    "joined files": CLEAN.replace("NA,", "source,target,weight\nNA,"),
    "reversed": "\n".join(",".join(line.split(",")[::-1]) for line in CLEAN.splitlines()),
    "pandas": pd.DataFrame(
        [[*e, w] for e, w in EDGES.items()], columns=["a", "b", "weight"]
    ).to_csv(),
    "R": '"from" "to" "weight"\n"1" "Ana" "Björn" 1.5\n"2" "Björn" "Cy Lee" 2\n"3" NA 007 1234.25',
}


@pytest.mark.parametrize("name", SAVED)
def test_an_edge_list_reads_alike_however_it_was_saved(read, name):
    graph = read(SAVED[name])
    assert edges(graph) == EDGES
    assert not graph.is_directed()


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("3 2\n2 1", PATH),
        ("1 2\n2 3", PATH),
        ("n m\n1 2\n2 3", PATH),
        ("My small network\n1 2\n2 3", PATH),
        ("1 2 {}\n2 3 {}", PATH),
        ("1 2\n#1 3\n% note\n2 3", PATH),
        ("1 2\t5\n2 3\t6", {(1, 2): 5, (2, 3): 6}),
        ("1 2 5\n2 3 1\n3 4 2", {(1, 2): 5, (2, 3): 1, (3, 4): 2}),
        ("1 2 {'weight': 0.5, 'x': 1}\n2 3 {}", {(1, 2): 0.5, (2, 3): 1}),
        ("a b\nb c 2\nc d 3", {("a", "b"): 1, ("b", "c"): 2, ("c", "d"): 3}),
        ("1,2\n2,03", {("1", "2"): None, ("2", "03"): None}),
        ("-1,0\n0,99999999999999999999", {(-1, 0): None, (0, 10**20 - 1): None}),
        ("u v\nv w", {("u", "v"): None, ("v", "w"): None}),
        ("Person A,Person B\nx,y", {("x", "y"): None}),
        ("#a,#b\n#b,#c", {("#a", "#b"): None, ("#b", "#c"): None}),
        ("O'Neil,C#\nC#,null", {("O'Neil", "C#"): None, ("C#", "null"): None}),
        ("% bip unweighted\n1 1\n2 1", {("L1", "R1"): None, ("R1", "L2"): None}),
        ("# weight, target, source\n5,2,1", {(1, 2): 5}),
        ("3 3 2\n1 2\n2 3", PATH),
        ("Lee, A;Ray, B\nRay, B;Di, C", {("Lee, A", "Ray, B"): None, ("Ray, B", "Di, C"): None}),
        ("a;b;1.5\nb;c;1.250", {("a", "b"): 1.5, ("b", "c"): 1.25}),
        ("#N/A,b\nb,c", {("#N/A", "b"): None, ("b", "c"): None}),
    ],
)
def test_edge_lists(read, content, expected):
    assert edges(read(content)) == expected


@pytest.mark.parametrize(
    ("top", "directed"),
    [
        (
            "# Directed graph (each unordered pair of nodes is saved once)\n# FromNodeId\tToNodeId",
            True,
        ),
        ("# Undirected graph: x.txt\n# Nodes: 3 Edges: 2", False),
        ("# directed: false", False),
        ("# directed = True", True),
        ("# is_directed: true", True),
        ("# Films directed by one person (undirected)", False),
        ("% asym unweighted\n% 2 3 3", True),
        ("% sym unweighted", False),
        ("A directed network\nfrom\tto", True),
    ],
)
def test_the_top_of_a_file_gives_its_direction_unless_the_user_does(read, top, directed):
    content = top + "\n1\t2\n2\t3\n"
    assert edges(read(content)) == PATH
    assert read(content).is_directed() == directed
    assert "does not say" not in read(content).graph["notes"]
    assert read(content, directed=not directed).is_directed() != directed


def test_gephi_types(read):
    assert not read("Source,Target,Type\na,b,Undirected").is_directed()
    mixed = read("Source,Target,Type,Label\na,b,Directed,x\nb,c,undirected,\n")
    assert edges(mixed, "Label") == {("a", "b"): "x", ("b", "c"): None, ("c", "b"): None}


def test_repeats(read):
    content = "from,to,weight,year\na,b,1,2001\na,b,2,2002\nb,c,4,2003\n"
    summed = read(content)
    assert edges(summed) == {("a", "b"): 3, ("b", "c"): 4}
    assert summed["a"]["b"]["year"] == 2001
    assert summed.graph["merged"] == 1
    assert "line 3) were merged, adding up 'weight'" in summed.graph["notes"]
    assert edges(read(content, repeats="first"))["a", "b"] == 1
    assert read(content, repeats="keep").number_of_edges() == 3
    assert edges(read("a b 2\nb a 2\nb c 1\nc b 1")) == {("a", "b"): 2, ("b", "c"): 1}
    assert edges(read("a b 2\nb a 2\nb c 1\nc b 5")) == {("a", "b"): 4, ("b", "c"): 6}


def test_guesses_are_shown_and_kept_and_options_silence_them(read):
    content = "Ana,Björn\nCy,Di\n".encode("cp1252")
    with pytest.warns(UserWarning, match="encoding=.*header=True.*directed=True") as caught:
        graph = read(content)
    assert [warning.filename for warning in caught] == [__file__]
    assert len(graph.graph["notes"].splitlines()) == 3
    nx.write_graphml(graph, read.path)  # the notes must not stop a graph from being saved
    with warnings.catch_warnings(action="error"):
        assert len(read(content, encoding="latin-1", header=False, directed=False)) == 4


def test_options_settle_ambiguities(read):
    assert edges(read("a;b;1,234", decimal=",")) == {("a", "b"): 1.234}
    assert edges(read("a;b;1,234", decimal=".")) == {("a", "b"): 1234}
    assert list(read("Иван,Ольга".encode("cp1251"), encoding="cp1251")) == ["Иван", "Ольга"]
    assert list(read("id,boss,clerk\n1,a,b", columns=("Clerk", "boss"))) == ["b", "a"]
    assert list(read("a:b\nb:c", separator=":")) == ["a", "b", "c"]
    assert edges(read("0 1 2\n1 0 3\n2 3 0", format="edgelist")) == {(0, 1): 5, (2, 3): 0}


ABC = {("a", "b"): 2, ("b", "c"): 0.5}
NUMBERED = {(1, 2): 2, (2, 3): 0.5}


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('"","a","b","c"\n"a",0,2,0\n"b",2,0,0.5\n"c",0,0.5,0', ABC),
        ("a b c\na 0 2 0\nb 2 0 0.5\nc 0 0.5 0", ABC),
        ("Who met whom\n\nname;c;b;a\na;0;2;0\nb;0,5;0;2\nc;0;0,5;0", ABC),
        ("a,b,c\n0,2,0\n2,0,0.5\n0,0.5,0", ABC),
        (",A,B,C\na,0,2,0\nb,2,0,0.5\nc,0,0.5,0", ABC),
        ("c,b,a,\n0,2,0,a\n0.5,0,2,b\n0,0.5,0,c", ABC),
        ("NA 2 0 0\n2 NA 0.5 0\n0 0.5 NA 0\n0 0 0 NA", {(0, 1): 2, (1, 2): 0.5}),
        ("a,0,2,0\nb,2,0,0.5\nc,0,0.5,0", ABC),
        (",a,b,c\n0,0,2,0\n1,2,0,0.5\n2,0,0.5,0", ABC),
        (",1,2,3\n0,0,2,0\n1,2,0,0.5\n2,0,0.5,0", NUMBERED),
        (",a,b,c\na,-,,\nb,2,-,\nc,0,0.5,-", ABC),
        ('"","X1","X2","X3"\n"1",0,2,0\n"2",2,0,0.5\n"3",0,0.5,0', NUMBERED),
        ("0 2 0\n2 0 0.5\n0 0.5 0", {(0, 1): 2, (1, 2): 0.5}),
        ("%MatrixMarket matrix coordinate real symmetric\n% x\n3 3 2\n2 1 2\n3 2 0,5", NUMBERED),
        ("%%MatrixMarket matrix coordinate pattern symmetric\n3 3 2\n2 1 2\n3 2 .5", NUMBERED),
        ("%%MatrixMarket matrix array real symmetric\n3 3\n0\n2\n0\n0\n.5\n0", NUMBERED),
        (
            '*Network x\n% c\n*Vertices 3\n1 "a" .1 .2\n2 b\n3 "c"\n'
            "*Arcs\n*Edges\n1 2 2\n2 3 .5 c Red",
            ABC,
        ),
        ("*vertices 3\n\n*edges\n1 2 2\n2 3 0.5\n*Partition p\n*Vertices 3\n1\n1\n2", NUMBERED),
        ('*Vertices 3\n1 "x"\n2 "x"\n*Edges\n1 2 2\n2 3 0.5', NUMBERED),
        (
            'Creator "x"\ngraph [ node [ id 0 label "a" ] node [ id 1 label b _x 1 ]\n'
            'node [ id 2 label "c" ] edge [ source 0 target 1 weight 1 ]\n'
            "edge [ source 0 target 1 weight 1 ] edge [ source 1 target 2 weight 5e-1 ] ]",
            ABC,
        ),
        (
            '\n<?xml version="1.0"?><graphml><key id="w" for="edge" attr.name="Weight" '
            'attr.type="double"><default>2</default></key><graph edgedefault="undirected">'
            '<node id="a"/><node id="b"><graph><node id="c"/><edge id="e" source="b" target="c">'
            '<data key="w">0.5</data></edge></graph></node><edge id="e" source="a" target="b"/>'
            "</graph></graphml>",
            ABC,
        ),
        (
            '<gexf xmlns="http://gexf.net/1.4" version="1.4"><graph mode="dynamic"><attributes '
            'class="node"><attribute id="0" title="k" type="short"/></attributes><nodes>'
            '<node id="1" start="2"><attvalues><attvalue for="0" value="1"/></attvalues></node>'
            '<node id="2"/><node id="3"/></nodes><edges><edge source="1" target="2" weight="2"/>'
            '<edge source="2" target="3" weight="0.5"/></edges></graph></gexf>',
            NUMBERED,
        ),
    ],
)
def test_matrices_and_marked_formats(read, content, expected):
    graph = read(content)
    assert edges(graph) == expected
    assert not graph.is_directed()


@pytest.mark.parametrize(
    "content",
    [
        ",1,2,3\n1,0,1,0\n2,0,0,1\n3,0,1,0",
        "%%MatrixMarket matrix coordinate pattern general\n3 3 3\n1 2\n2 3\n3 2",
        "*Vertices 3\n*Arcs\n1 2\n*Edges\n2 3",
        "*Vertices 3\n*Arcslist\n1 2\n*Edgeslist\n3 2",
        "*Vertices 3\n*Matrix\n0 1 0\n0 0 1\n0 1 0",
        '<gexf><graph defaultedgetype="undirected"><edges><edge source="1" target="2" '
        'type="directed"/><edge source="2" target="3" type="mutual"/></edges></graph></gexf>',
        '<graphml><graph edgedefault="directed"><edge source="1" target="2"/>'
        '<edge source="3" target="2" directed="false"/></graph></graphml>',
    ],
)
def test_one_arc_and_one_edge(read, content):
    graph = read(content)
    assert graph.is_directed()
    assert set(graph.edges) == {(1, 2), (2, 3), (3, 2)}


WRITERS = {
    "gml": nx.write_gml,
    "graphml": nx.write_graphml,
    "gexf": nx.write_gexf,
    "pajek": nx.write_pajek,
    "edges": nx.write_edgelist,
    "weighted": nx.write_weighted_edgelist,
    "csv": lambda graph, path: nx.to_pandas_edgelist(graph).to_csv(path),
    "labelled": lambda graph, path: nx.to_pandas_adjacency(graph).to_csv(path),
    "bare": lambda graph, path: np.savetxt(path, nx.to_numpy_array(graph)),
}


@pytest.mark.parametrize("writer", WRITERS)
@settings(derandomize=True, deadline=None, database=None, max_examples=12)
@given(nodes=st.integers(5, 9), seed=st.integers(0, 999), directed=st.booleans())
def test_what_other_libraries_write_comes_back(read, writer, nodes, seed, directed):
    graph = nx.gnm_random_graph(nodes, 7, seed, directed)
    for number, edge in enumerate(graph.edges):
        graph.edges[edge]["weight"] = (number + 1) / 4
    WRITERS[writer](graph, read.path)
    silent = writer in ("edges", "weighted", "csv")
    found = nc.read_network(read.path, directed=directed if silent else None)
    assert found.is_directed() == directed
    assert edges(found) == edges(graph)
    assert silent or list(found) == list(graph)


def test_matrix_market_as_scipy_writes_it(read, tmp_path):
    matrix = nx.to_scipy_sparse_array(nx.karate_club_graph())
    scipy_io.mmwrite(tmp_path / "club.mtx", matrix)
    graph = read((tmp_path / "club.mtx").read_bytes())
    assert list(graph) == list(range(1, 35))
    assert (nx.to_scipy_sparse_array(graph) != matrix).nnz == 0


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("# only this", "no rows"),
        ("source,target\n", "no rows"),
        ("a\nb\nc", "line 1: A row needs a source and a target"),
        ("# x\nsource,target\n\na,b\nTotal,\n", "line 5: A row needs"),
        ('source,target,note\na,b,"x\ny"\nc,,z', "line 4: A row needs.*this has 'c .  . z'"),
        ("source,target,weight\na,b,1\nb,c,heavy", "line 3: 'heavy' in the column 'weight'"),
        ("source,target,weight\na,b,1,5", "line 2: This row has more fields"),
        ("a,b\n" * 300 + "a,b,c,d", "line 301: This row has more fields"),
        ("a b 1\nb c inf", "line 2: A weight is infinite"),
        ("a b 1\nb c 2\nc d 2*3", r"line 3: '2\*3'"),
        ("a;b;1,234", "line 1: .*could be 1234 or 1.234.*decimal="),
        ('a,b\nb,"c\nc,d', "line 2: A quotation mark"),
        ("id,boss,clerk\n1,a,b", "columns="),
        ("a;b;20\nb;c;1.400", "line 2: .*could be 1.4 or 1400"),
        ("1 2\n2 3 4 5\n3 4 5", "line 2: .*format='neighbours'"),
        ("a -> b\nc -> d", r"columns=\(0, 2\)"),
        ("".join(f"{20 * t} {t % 7} {t % 6}\n" for t in range(1, 30)), "read_contacts"),
        (",a,b,c\na,0,5,7\nbb,5,0,3\nc,7,3,0", "one side only: 'b', 'bb'"),
        ("who,1,2,3\n1,0,5,7\n2,5,0,3\n4,7,3,0", "one side only: '3', '4'"),
        ("a,b\nb,Иван".encode("cp1251"), "line 2: .*encoding="),
        ("who,x,y,z\na,0,1,0\nb,1,0,1", "square"),
        (",a,b,c\na,0,1,0\nb,1,0,?\nc,0,1,0", r"line 3: '\?' is not a number"),
        (gzip.compress(CLEAN.encode())[:-9], "cut short"),
        (b"PK\3\4abc", "save the sheet as CSV"),
        ('{"elements": []}', "none of the formats"),
        ("*Vertices 2\n*Edges\n1 3", "line 3: An edge names '3'"),
        ("*Vertices 2\n*Matrix\n0 1\n1", "line 2: .*3 entries"),
        ("*Vertices 9000000000\n", "line 1: .*past the limit"),
        ("%%MatrixMarket matrix array real general\n90000 90000\n", "line 2: .*past the limit"),
        ("%%MatrixMarket matrix coordinate real general\n2 3 1\n1 1 1", "line 2: .*square"),
        ("%%MatrixMarket matrix coordinate real general\n%\n2 2 1\n1 5 1", "Line 4: .*bounds"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 1", "Truncated"),
        ("graph [\nnode [ id 1 ]\nedge [ source 1 target 2 ]\n]", "names '2', which is not"),
        ("graph [ node [ id 1 ] node [ id 1 ] ]", "same id"),
        ("graph [ node [ id 1 ]", "never closed"),
        ("graph [\nnode [ id 1 ]\n@ ]", "line 3: '@' is not GML"),
        ("<graphml>\n<graph>\n</graphml>", "not well-formed.*line 3,"),
        ('<!DOCTYPE g [\n<!ENTITY a "b">]><graphml/>', "entities"),
        (
            '<gexf><graph><edges>\n<edge source="a" target="b" weight="x"/></edges></graph></gexf>',
            "'x' in the column 'weight'",
        ),
    ],
    ids=lambda value: repr(value)[:30] if isinstance(value, str) else "bytes",
)
def test_an_error_names_the_file_the_line_and_the_cause(read, content, message):
    with pytest.raises(ValueError, match=f"network.dat.*{message}"):
        read(content)


def test_limits_count_what_is_decompressed(read, monkeypatch):
    monkeypatch.setattr(text, "MOST_BYTES", 1000)
    with pytest.raises(ValueError, match="past the limit"):
        read(gzip.compress(b"1 2\n" * 300))
    monkeypatch.setattr(graphs, "MOST_EDGES", 2)
    with pytest.raises(ValueError, match="past the limit of 2 edges"):
        read(CLEAN)


def test_too_many_rows_are_refused_before_any_is_split(read, monkeypatch):
    monkeypatch.setattr(cells, "MOST_ROWS", 3)
    assert edges(read("# a comment\n" + CLEAN.replace("\n", "\n\n,,\n"))) == EDGES
    monkeypatch.delattr(cells, "_rows")
    with pytest.raises(ValueError, match="past the limit of 3 rows"):
        read(CLEAN + "a,b,1")


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml, nx.write_gexf])
def test_attributes_keep_their_types(read, write):
    graph = nx.MultiDiGraph()
    graph.add_node('Zoë & "Al"', age=7, height=1.25, room="007")
    graph.add_edge('Zoë & "Al"', "b", weight=0.5, kind="kin")
    graph.add_edge('Zoë & "Al"', "b", weight=1e-7, kind="work")
    write(graph, read.path)
    found = nc.read_network(read.path, repeats="keep")
    for name, value in graph.nodes['Zoë & "Al"'].items():
        assert repr(found.nodes['Zoë & "Al"'][name]) == repr(value)
    for name in ("weight", "kind"):
        assert list(found.edges(data=name)) == list(graph.edges(data=name))


def test_yed_keeps_its_labels(read):
    drawn = '<y:ShapeNode><y:Geometry x="1" y="2"/><y:NodeLabel>Ann</y:NodeLabel></y:ShapeNode>'
    graph = read(
        '<graphml xmlns:y="y"><key id="d" for="node" yfiles.type="nodegraphics"/><graph>'
        f'<node id="n0"><data key="d">\n{drawn}</data></node></graph></graphml>'
    )
    assert graph.nodes["n0"] == {"label": "Ann", "x": "1", "y": "2"}


def test_bad_arguments(read):
    with pytest.raises(ValueError, match="Only local files"):
        nc.read_network(f"file://{read.path}")
    with pytest.raises(TypeError, match="directed must be"):
        read(CLEAN, directed="false")
    with pytest.raises(ValueError, match="Did you mean 'graphml'"):
        read(CLEAN, format="GraphML")
    with pytest.raises(ValueError, match="Unknown column 'who'"):
        read(CLEAN, columns=("who", "target"))


def test_code_in_a_file_stays_text(read, tmp_path):
    code = f"open('{tmp_path / 'ran'}','w')"
    assert list(read(f'graph [ node [ id 0 label "{code}" ] ]')) == [code]
    with pytest.raises(ValueError, match="not a number"):
        read(f"1 2 {{'weight': 1}}\n2 3 {{'weight': {code}}}")
    assert not (tmp_path / "ran").exists()


def test_a_networkx_list_whose_labels_hold_blanks_is_refused(tmp_path):
    nx.write_edgelist(nx.davis_southern_women_graph(), tmp_path / "women.txt")
    with pytest.raises(ValueError, match="line 1.*labels hold blanks"):
        nc.read_network(tmp_path / "women.txt")


def test_a_weight_in_braces_may_have_double_quotes(tmp_path):
    (tmp_path / "edges.txt").write_text('a b {"weight": 2}\nb c {"weight": 3}\n')
    with pytest.warns(UserWarning):
        assert nc.read_network(tmp_path / "edges.txt").size("weight") == 5
