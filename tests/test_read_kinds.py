"""Kinds of file that are easily misread, and layers and attributes from files."""

import io
import json
import zipfile

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netcaliber as nc
from netcaliber.readers import markup
from netcaliber.readers.edge_lists import ContactListError

pytestmark = pytest.mark.filterwarnings("ignore:kind.dat:UserWarning")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("kinds") / "kind.dat"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return nc.read_network(path, **options)

    return read


def edges(graph, attribute="weight"):
    return {(u, v): value for u, v, value in graph.edges(data=attribute)}


def zipped(members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(index=False, **sheets):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(packed := io.BytesIO(), engine="openpyxl") as writer:
        for name, sheet in sheets.items():
            sheet.to_excel(writer, sheet_name=name, index=index, startrow=1)
    return packed.getvalue()


# Matrices

VISITS = {("rose", "x"): 4, ("rose", "z"): 7, ("sage", "y"): 2, ("sage", "z"): 9}


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (",x,y,z\nrose,4,0,7\nsage,0,2,9", {}),
        ("x y z\nrose 4 0 7\nsage 0 2 9", {}),
        ("Visits in May\n;x;y;z\nrose;4;;7\nsage;NA;2;9", {}),
        (",x,y,z,Sum\nrose,4,0,7,11\nsage,0,2,9,11\nSum,4,2,16,22", {}),
        (",x,y,z,total\nrose,4,0,7,11\nsage,0,2,9,11", {}),
        ("plant,x,y,z\nrose,4,0,7\nsage,0,2,9", {"format": "bipartite"}),
    ],
)
def test_rows_and_columns_that_are_different_things(read, content, options):
    graph = read(content, **options)
    assert edges(graph) == VISITS and not graph.is_directed()
    assert [node for node, side in graph.nodes(data="bipartite") if side] == ["x", "y", "z"]


@settings(derandomize=True, deadline=None, database=None, max_examples=40)
@given(st.integers(2, 7), st.integers(2, 7), st.integers(0, 99), st.sampled_from([2, 20]))
def test_a_labelled_rectangle_is_read_rightly_or_asked_about(read, rows, columns, seed, top):
    counts = np.random.default_rng(seed).integers(0, top, (rows, columns))
    web = pd.DataFrame(counts).rename(index="plant{}".format, columns="bee{}".format)
    for text in (web.to_csv(), web.to_csv(index_label="species")):
        try:
            graph = read(text)
        except ValueError as question:
            assert "format='bipartite'" in str(question)
            graph = read(text, format="bipartite")
        assert edges(graph) == {pair: count for pair, count in web.stack().items() if count}


ABC = {("a", "b"): 2, ("b", "c"): 5}


@pytest.mark.parametrize(
    "content",
    [
        "who,a,b,c\na,0,2,0\nb,2,0,5\nc,0,5,0\nTotal,2,7,5",
        "who,a,b,c,Row total\na,0,2,0,2\nb,2,0,5,7\nc,0,5,0,5",
        "a b c Sum\na 0 2 0 2\nb 2 0 5 7\nc 0 5 0 5",
        ",a,b,c,All\na,0,2,0,2\nb,2,0,5,7\nc,0,5,0,5\nAll,2,7,5,14",
        ",a,b,c,Yhteensä\na,0,2,0,2\nb,2,0,5,7\nc,0,5,0,5\nYhteensä,2,7,5,14",
        "from,to,weight\na,b,2\nb,c,5\nTotal,,7",
    ],
)
def test_totals_are_left_out(read, content):
    graph = read(content)
    assert edges(graph) == ABC and len(graph) == 3 and not graph.is_directed()
    assert "totals" in graph.graph["notes"]


def test_a_node_may_be_called_total(read):
    assert len(read(",BP,Eni,Total\nBP,0,1,4\nEni,1,0,2\nTotal,4,2,0")) == 3
    assert edges(read("from,to,weight\nBP,Eni,1\nTotal,BP,4"))["BP", "Total"] == 4


# Questions, and the options that answer them


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (
            "7 0 3 0 4\n0 12 0 0 0",
            {"format": "bipartite"},
            {("L0", "R0"): 7, ("L0", "R2"): 3, ("L0", "R4"): 4, ("L1", "R1"): 12},
        ),
        (
            "%%MatrixMarket matrix coordinate real general\n2 3 1\n1 3 5",
            {"format": "bipartite"},
            {("L1", "R3"): 5},
        ),
        ("who,a,bb,c\na,0,2,0\nb,2,0,5\nc,0,5,0", {"format": "matrix"}, ABC),
        (",Al,Bo,Cy\na,0,2,0\nb,2,0,5\nc,0,5,0", {"format": "matrix"}, ABC),
        (
            "name,club,hours\nAnn,1,5\nBo,1,3",
            {"format": "edgelist"},
            {("Ann", "1"): None, ("1", "Bo"): None},
        ),
        (
            "1 5 6 2\n1 6 7 3\n2 7 5 4",
            {"header": ("layer", "source", "target", "weight")},
            {(5, 6): 2, (5, 7): 4, (6, 7): 3},
        ),
        ("1 5 6 2\n1 6 7 3\n2 7 5 4", {"columns": (0, 1)}, {(1, 5): 6, (1, 6): 7, (2, 7): 5}),
        (
            "i,j,advice,trust\na,b,1,0\na,c,0,0\nb,c,0,1",
            {"tie": "advice"},
            {("a", "b"): None},
        ),
        (
            "*Network one\n*Vertices 2\n*Edges\n1 2 3\n*Network two\n*Vertices 3\n*Edges\n2 3 4",
            {"part": "one"},
            {(1, 2): 3},
        ),
        (zipped({"a.txt": "1 2", "b.txt": "2 3"}), {"part": "a.txt"}, {(1, 2): None}),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_a_question_names_an_option_that_works(read, content, options, expected):
    ((name, value),) = options.items()
    with pytest.raises(ValueError) as question:
        read(content)
    assert f"{name}={value!r}" in str(question.value)
    assert edges(read(content, **options)) == expected


@pytest.mark.parametrize("spare", ["", "9,1,,,\n8,9,7,,\n"])
def test_a_table_of_nominations_is_no_matrix(read, spare):
    content = (
        "pupil,first,second,third,fourth\n3,5,7,4,\n4,3,,,\n5,6,7,3,4\n6,,,,\n7,5,3,,\n" + spare
    )
    with pytest.raises(ValueError, match="format='neighbours'"):
        read(content)
    graph = read(content, format="neighbours", directed=True)
    expected = {3: [5, 7, 4], 4: [3], 5: [6, 7, 3, 4], 6: [], 7: [5, 3]}
    assert {node: list(graph[node]) for node in expected} == expected
    assert graph.size() == (13 if spare else 10)


def test_a_list_of_neighbours_with_other_columns_and_gaps(read):
    content = "name,age,first,second\nAl,7,Bo,Cy\nBo,8,Al,NA"
    graph = read(content, format="neighbours", columns=("name", "first", "second"), directed=True)
    assert list(graph.edges) == [("Al", "Bo"), ("Al", "Cy"), ("Bo", "Al")]


def test_a_list_of_neighbours_as_networkx_writes_it(read):
    club = nx.Graph(nx.karate_club_graph().edges)
    found = read("\n".join(nx.generate_adjlist(club)), format="neighbours")
    assert nx.utils.edges_equal(found.edges, club.edges) and len(found) == 34


@pytest.mark.parametrize("farms", ["pqr", "123"])
def test_references_before_the_ends_are_not_taken_for_nodes(read, farms):
    content = "permit,herd,seller,buyer\n71,H,{0},{1}\n72,K,{1},{2}\n73,H,{2},{0}".format(*farms)
    with pytest.raises(ValueError, match="Which of the columns.*columns="):
        read(content)
    graph = read(content, columns=("seller", "buyer"))
    assert len(graph) == graph.size() == 3


def test_a_note_names_the_other_readings_of_unnamed_columns(read):
    layered = "1 1 2 1\n1 2 4 1\n2 1 4 1\n2 4 3 1"
    header = ("layer", "source", "target", "weight")
    assert f"header={header}" in read(layered.replace("2 4 3", "2 2 3")).graph["notes"]
    assert edges(read(layered, header=header), "layer_2")[3, 4] == 1
    assert "read_contacts with columns=(2, 0, 1)" in read("5 6 0\n6 7 1\n5 6 2").graph["notes"]


# Zeros


def test_a_zero_is_no_link(read):
    pajek = "*Vertices 3\n*Matrix\n0.00 2.50 0,0\n0e0 0 -0.0\n.0 0.05 0."
    assert edges(read(pajek)) == {(1, 2): 2.5, (3, 2): 0.05}
    dyads = "ego,alter,knows\na,b,1\na,c,0\nb,a,0\nb,c,0\nc,a,0\nc,b,0"
    assert list(read(dyads)) == ["a", "b", "c"]
    assert read(dyads).is_directed() and list(read(dyads).edges) == [("a", "b")]
    assert read(dyads, tie=False).size() == 3
    assert list(read("i,j,tie,km\na,b,1,0\nc,d,0,3").edges) == [("a", "b")]
    some = read("i,j,met\na,b,1\nc,d,0")
    assert some.size() == 2 and "tie='met' leaves them out" in some.graph["notes"]


# Times and layers


@pytest.mark.parametrize(
    "content",
    [
        "Time stamp,payer,payee\n10,4,5\n20,5,6",
        "year,exporter,importer\n2001,4,5\n2002,5,6",
        "when,who,whom\n2024-03-01,4,5\n2024-03-02,5,6",
        "4 5 1500000000\n5 6 1500000060",
        "4,5,2024-03-01\n5,6,2024-03-02",
    ],
)
def test_times_are_neither_nodes_nor_weights(read, content):
    assert edges(read(content)) == {(4, 5): None, (5, 6): None}


def test_times_point_to_read_contacts(read):
    assert "read_contacts" in read("4 5 1500000000000\n5 6 1500000060000").graph["notes"]
    with pytest.raises(ContactListError):
        read("2024-03-01,a,b\n2024-03-02,b,c")
    with pytest.raises(ValueError, match="Which of the columns"):
        read("secs,a,b\n10,x,y\n20,y,z\n30,z,x")


def test_the_layers_of_a_large_sparse_network_are_not_taken_for_nodes(read):
    ends = np.random.default_rng(1).integers(3, 5000, (600, 2))
    with pytest.raises(ValueError, match="may be a layer"):
        read("".join(f"{1 + row // 300} {i} {j} 1\n" for row, (i, j) in enumerate(ends)))


def test_a_column_before_the_ends_is_not_the_weight(read):
    assert edges(read("1 5 6 2\n2 6 7 3", columns=(1, 2))) == {(5, 6): 2, (6, 7): 3}


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("from,to,Layer\na,b,home\nb,a,home\nb,a,work\nb,c,work", {}),
        ("from,to,setting\na,b,home\nb,a,work\nb,c,work", {"layer": "setting"}),
        ("from,to,layer\na,b,home\nb,a,work\nb,c,work", {"repeats": "keep"}),
        (
            '*Vertices 3\n1 a\n2 b\n3 c\n*Edges :1 "home"\n1 2\n*Edges :2 "work"\n2 1\n'
            "*Edges\n2: 2 3",
            {},
        ),
    ],
)
def test_an_edge_in_two_layers_has_both_rates(read, content, options):
    rules = dict.fromkeys(("home", "work"), "I S -> I I")
    process = nc.Process(["S", "I"], rules, rates={"home": 3, "work": 0.5})
    factors = {name: nc.Factor(link=name) for name in rules}
    chain = nc.Model(process, read(content, **options), {}, factors=factors).chain
    rates = chain.values(0, 2).sum(axis=1)[chain.sites.table] * chain.sites.weight
    found = dict(zip(map(tuple, chain.sites.nodes[:, :2].tolist()), rates, strict=True))
    assert found == {(0, 1): 3.5, (1, 0): 3.5, (1, 2): 0.5, (2, 1): 0.5}


def test_a_layer_holds_its_own_weights(read):
    graph = read("layer,i,j,weight\n1,a,b,2\n1,b,a,2\n2,b,a,2\n2,b,c,1\n2,b,c,4")
    assert edges(graph, "layer_1") == {("a", "b"): 2, ("b", "c"): 0}
    assert edges(graph, "layer_2") == {("a", "b"): 2, ("b", "c"): 5}
    assert edges(graph) == {("a", "b"): 4, ("b", "c"): 5}
    with pytest.raises(ValueError, match="line 3: An edge has no 'layer'"):
        read("i,j,layer\na,b,x\nb,c,")
    assert read("i,j,layer\na,b,x\nb,c,", layer=False).size() == 2


def test_pajek_says_that_it_drops_time_spans(read):
    graph = read('*Vertices 2\n1 "a [1]" [1-5]\n2 b [2-*]\n*Edges\n1 2 [3, 4]')
    assert edges(graph) == {("a [1]", "b"): None}
    assert "Time spans were ignored" in graph.graph["notes"]


# Node attributes


@pytest.mark.filterwarnings("ignore:people.csv")
@pytest.mark.parametrize(
    "table",
    [
        "child,frailty,room\n3,0.5,x\n1,2,y\n2,1,\n4,1,y",
        "Ward B\n\nName;room;ID;frailty\nCy;x;3;0,5\nAl;y;1;2\nBo;;2;1\nDi;y;4;1\nTotal;;;4,5",
        ",child,frailty,room\n0,3,0.5,x\n1,1,2,y\n2,2,1,\n3,4,1,y",
        pd.DataFrame({"frailty": [0.5, 2, 1, 1], "room": ["x", "y", None, "y"]}, [3, 1, 2, 4]),
        pd.DataFrame(
            {"node": [3, 1, 2, 4], "frailty": [0.5, 2, 1, 1], "room": ["x", "y", None, "y"]}
        ),
        pd.DataFrame(
            {"who": [3, 1, 2, 4], "frailty": [0.5, 2, 1, 1], "room": ["x", "y", None, "y"]}
        ),
    ],
    ids=range(6),
)
def test_a_table_of_nodes(read, tmp_path, table):
    if isinstance(table, str):
        (tmp_path / "people.csv").write_text(table)
        table = tmp_path / "people.csv"
    graph = read("1 2\n2 3", nodes=table)
    assert dict(graph.nodes(data="frailty")) == {1: 2, 2: 1, 3: 0.5, 4: 1}
    assert nx.get_node_attributes(graph, "room") == {1: "y", 3: "x", 4: "y"}
    assert "have no edges: 4" in graph.graph["notes"]
    factors = {"recovery": nc.Factor(node="frailty")}
    chain = nc.Model(nc.processes.sir(1, 2), graph, {}, factors=factors).chain
    assert chain.values(0, 1)[chain.sites.table[:4], 0].tolist() == [4, 2, 1, 2]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"node": ["a", "a"], "x": 1}, "row 1: The node 'a' has a second row"),
        ({"node": ["a", None], "x": 1}, "row 1: This row names no node"),
        ({"node": ["p", "q"], "x": 1}, "No column names the network's nodes"),
    ],
)
def test_a_wrong_table_of_nodes(read, table, message):
    with pytest.raises(ValueError, match=message):
        read("a b\nb c", nodes=pd.DataFrame(table))


# Ordinary files

GRAPHML = '<graphml><key id="k" for="all" attr.name="age" attr.type="int"/>{}</graphml>'


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (
            "%MatrixMarket matrix coordinate real symmetric\n% 3 3 2\n2 1 2\n3 3 1",
            {(1, 2): 2, (3, 3): 1},
        ),
        (
            '<gexf><graph><attributes class="edge"><attribute id="0" title="x" type="float">'
            '<default/></attribute></attributes><edges><edge source="a" target="b" weight="2">'
            '<attvalues><attvalue for="0" value=""/></attvalues></edge></edges></graph></gexf>',
            {("a", "b"): 2},
        ),
        (
            GRAPHML.format(
                '<graph><node id=""><data key="k">\n</data></node>'
                '<edge source="" target="b"/></graph>'
            ),
            {("", "b"): None},
        ),
        (
            GRAPHML.format(
                '<graph edgedefault="directed"><node id="a"><graph edgedefault="undirected">'
                '<edge source="b" target="c"/></graph></node><edge source="a" target="b"/></graph>'
            ),
            {("a", "b"): None, ("b", "c"): None, ("c", "b"): None},
        ),
        (
            "graph [ node [ id 1 x NaN y -Inf ] node [ id 2 x nan ]\n"
            "edge [ source 1 target 2 weight 3 weight 3 ] ]",
            {(1, 2): 3},
        ),
        (
            '{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 0, "target": 1}]}',
            {("a", "b"): None},
        ),
        (zipped({"x/": "", "x/readme.html": "<p>", "x/e.txt": "a b 2\nb c 5"}), ABC),
    ],
    ids=range(7),
)
def test_ordinary_files(read, content, expected):
    assert edges(read(content)) == expected


def test_json_as_networkx_writes_it(read):
    club = nx.karate_club_graph().to_directed()
    found = read(json.dumps(nx.node_link_data(club, edges="edges")))
    assert found.is_directed() and edges(found) == edges(club)
    assert dict(found.nodes(data=True)) == dict(club.nodes(data=True))


def test_workbooks(read):
    listed = pd.DataFrame({"From": ["NA", "007"], "To": ["007", "Zoë"], "Weight": [1.234, 2]})
    assert edges(read(workbook(notes=pd.DataFrame(["From a survey"]), ties=listed))) == {
        ("NA", "007"): 1.234,
        ("007", "Zoë"): 2,
    }
    matrix = pd.DataFrame([[0, 2, 0], [2, 0, 5], [0, 5, 0]], list("abc"), list("abc"))
    both = workbook(index=True, ties=listed, matrix=matrix)
    with pytest.raises(ValueError, match="sheets are 'ties', 'matrix'.*part='ties'"):
        read(both)
    assert edges(read(both, part="matrix")) == edges(read(both, part=1)) == ABC
    with pytest.raises(ValueError, match="line 4: 'x'"):
        read(workbook(ties=listed.assign(Weight=[1, "x"])))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (
            "graph [ node [ id 1 ] edge [ source 1 target 1 weight 1 weight 2 ] ]",
            {},
            r"'\[1, 2\]' in the column 'weight'",
        ),
        ("who,a,b,c\na,0,2,0\nb,2,0,5\nc,0,5,0\nstrength,2,7,5", {}, "square"),
        (zipped({"xl/workbook.xml": "<"}), {}, "damaged"),
        (",x,y,z\nrose,#DIV/0!,0,7\nsage,0,2,9", {}, "line 2: '#DIV/0!' is not a number"),
        ("x,y,z\n1.5,0,7\n0,2,9", {}, "Which of the columns"),
        ('// by hand\n{"nodes": []}', {}, "not valid JSON.*line 1 "),
        ("1 2", {"part": "x"}, "no sheets, files or networks"),
        ("i,j,x\n1,2,a", {"tie": "x"}, "column of numbers"),
        ("i,j,x\n1,2,a", {"layer": "y"}, "Unknown edge attribute 'y'"),
    ],
    ids=range(9),
)
def test_refusals(read, content, options, message):
    with pytest.raises(ValueError, match=f"kind.dat.*{message}"):
        read(content, **options)


@pytest.mark.parametrize("start", ["<graphml>", "<gexf>", "graph [", '{"nodes":'])
def test_a_file_past_its_format_s_limit_is_refused_before_it_is_parsed(read, monkeypatch, start):
    monkeypatch.setattr(markup, "MOST_ELEMENTS", 10)
    monkeypatch.setattr(markup, "MOST_GML_WORDS", 10)
    with pytest.raises(ValueError, match="past the limit of 10 .*edge list"):
        read(start + " <{ malformed" * 11)


def test_a_zip_whose_index_points_outside_it_is_called_damaged(read):
    content = bytearray(zipped({"edges.txt": "a b 2\nb c 5"}))
    content[-5] = 255
    with pytest.raises(ValueError, match="kind.dat: The file is damaged"):
        read(bytes(content))
