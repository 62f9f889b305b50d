import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netcaliber as nc
from brute_force import random_case

# The paper's tables, column by column, in its digits. The cells of no change are left out.
PAPER = {
    "competition": {
        "00": "01 b, 10 b",
        "01": "00 d, 10 m, 11 r",
        "10": "00 d, 01 m, 11 r",
        "11": "01 c, 10 c",
    },
    "predator_prey": {
        "00": "01 b1, 02 b2, 10 b1, 20 b2",
        "01": "00 d1, 10 m1, 11 r1",
        "02": "00 d2, 20 m2",
        "10": "00 d1, 01 m1, 11 r1",
        "11": "01 c1, 10 c1",
        "12": "20 p, 22 r2",
        "20": "00 d2, 02 m2",
        "21": "02 p, 22 r2",
        "22": "02 c2, 20 c2",
    },
    "epidemic": {
        "01": "00 d1, 10 m1, 11 r1",
        "02": "00 d2, 03 h, 12 r21, 20 m2, 22 r2",
        "03": "00 d3, 01 l, 13 r31, 30 m3, 33 r3",
        "10": "00 d1, 01 m1, 11 r1",
        "12": "22 c",
        "13": "31 s",
        "20": "00 d2, 02 m2, 21 r21, 22 r2, 30 h",
        "21": "22 c",
        "30": "00 d3, 03 m3, 10 l, 31 r31, 33 r3",
        "31": "13 s",
    },
}


@pytest.mark.parametrize("name", PAPER)
def test_tables_are_the_papers(name):
    process = getattr(nc.processes, name)()
    table = process.table(names=True)
    digits = {
        label: "".join(str(process.states.index(state)) for state in label.split())
        for label in table.index
    }
    table = table.rename(index=digits, columns=digits)
    for before, column in table.items():
        assert column[before] == "n"
        changes = ", ".join(
            f"{after} {cell}" for after, cell in column.drop(before).items() if cell
        )
        assert changes == PAPER[name].get(before, "")


@given(st.integers(0, 10**6), st.integers(2, 4))
def test_the_table_is_the_exponential_of_the_multipliers(seed, states):
    process = random_case(seed, states=states).model().process
    selectors = {name: process.selector(name).to_numpy() for name in process.values}
    exponent = sum(process.multipliers[name] * cells for name, cells in selectors.items())
    unnormalised = np.exp(-exponent) * (sum(selectors.values()) + np.eye(states**2))
    np.testing.assert_allclose(process.table(), unnormalised / unnormalised.sum(axis=0))


def test_probabilities_are_the_entries_and_rates_a_generator():
    rules = {"up": "a -> b", "away": "a -> c"}
    values = {"up": 0.2, "away": 0.3}
    discrete = nc.Process(list("abc"), rules, probabilities=values)
    assert discrete.table(1)["a"].tolist() == [0.5, 0.2, 0.3]
    assert discrete.multipliers["up"] == pytest.approx(-math.log(0.2 / 0.5))
    assert nc.Process(list("abc"), rules, rates=values).table(1)["a"].tolist() == [-0.5, 0.2, 0.3]


def test_a_weight_left_out_is_one_and_a_weight_of_zero_forbids():
    process = nc.processes.competition(b=0)
    assert process.multipliers.to_dict() == {"b": math.inf, "d": 0, "m": 0, "r": 0, "c": 0}
    assert process.table().loc["empty empty", "empty empty"] == 1


def test_names_stay_text_in_the_html_table():
    process = nc.Process(
        ["<b>", "$x$"], {"<script>": "<b> $x$ -> $x$ $x$"}, weights={"<script>": 1}
    )
    html = process._repr_html_()
    assert "&lt;script&gt;" in html
    assert "<script>" not in html
    assert "<b>" not in html


@pytest.mark.parametrize(
    ("rules", "values", "message"),
    [
        ({"x": "I Z -> I I"}, {"weights": {"x": 1}}, "Unknown state 'Z' in rule"),
        ({"x": "I S -> I I"}, {"weights": {"y": 1}}, "Unknown interaction 'y'"),
        ({"x": "I S -> I I"}, {"weights": {}}, "no value for 'x'"),
        ({"x": "I S -> I I"}, {"weights": {"x": -1}}, "'x' is -1.*negative"),
        ({"x": "I S -> I I"}, {"rates": {"x": math.nan}}, "'x' is nan"),
        ({"x": "I S -> I I"}, {"rates": {"x": math.inf}}, "finite"),
        ({"x": "I S -> I I"}, {"rates": {"x": "fast"}}, "number"),
        ({"x": "I S -> I I"}, {}, "exactly one of"),
        ({"x": "I S -> I I"}, {"weights": {"x": 1}, "rates": {"x": 1}}, "weights and rates"),
        ({"x": "I S -> I"}, {"weights": {"x": 1}}, "Malformed"),
        ({"x": "I S I I"}, {"weights": {"x": 1}}, "Malformed"),
        ({"x": "I S S S -> I I I I"}, {"weights": {"x": 1}}, "Malformed"),
        ({"x": "I S -> I S"}, {"weights": {"x": 1}}, "changes nothing"),
        ({"x": "I -> S", "y": "I -> S"}, {"weights": {"x": 1, "y": 1}}, "claimed twice.*'x'.*'y'"),
        (
            {"x": "I S -> I I", "y": "S I -> I I"},
            {"weights": {"x": 1, "y": 1}, "mirror": True},
            "claimed twice.*mirror",
        ),
        (
            {"x": "I S -> I I", "y": "I S -> S S"},
            {"probabilities": {"x": 0.6, "y": 0.6}},
            "'I S'.*1.2.*over 1",
        ),
    ],
)
def test_a_bad_process_is_refused_with_the_cause(rules, values, message):
    with pytest.raises(ValueError, match=message):
        nc.Process(["S", "I"], rules, **values)


def test_a_misspelt_weight_gets_a_suggestion():
    with pytest.raises(ValueError, match="'r22'.*Did you mean 'r2'"):
        nc.processes.predator_prey(r22=0.5)


def test_a_model_shows_what_it_holds_and_names_stay_text():
    response = nc.Response("<i>", lambda count, degree: count)
    process = nc.Process(["S", "<i>"], {"x": "S -> <i>"}, rates={"x": 1}, responses={"x": response})
    options = {"factors": {"x": nc.Factor(time=[(0, 2)])}, "interventions": [(7.5, {0: "S"})]}
    html = nc.Model(process, [[0, 1], [1, 0]], nc.RandomStart({"<i>": 1}), **options)._repr_html_()
    for part in (
        "2 nodes and 2 links",
        "random start",
        "factors by",
        "<td>time</td>",
        "7.5",
        "Response(",
        "one node",
    ):
        assert part in html
    assert "<i>" not in html


@pytest.mark.parametrize("switch", ["mirror", "synchronous"])
def test_a_switch_given_as_text_is_refused(switch):
    with pytest.raises(TypeError, match=f"{switch} must be True or False"):
        nc.Process(["S", "I"], {"a": "I S -> I I"}, weights={"a": 1}, **{switch: "false"})
