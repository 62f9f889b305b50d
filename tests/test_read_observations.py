"""Outbreak tables as they are published. Each is made up, after the layout of a public one."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import netcaliber as nc
from netcaliber.readers.curves import read_curves
from netcaliber.readers.facts import read_facts, read_outbreaks

SIR = nc.Model(nc.processes.sir(1, 0.5), nx.Graph([(0, 1), (1, 2), (2, 3), (0, 2)]), {0: "I"})
CASES = {"interactions": {"infection": "cases"}}
ILL = {"states": {"I": "ill"}}
BY_AGE = "time,age,I|1,child,2|1,adult,3|2,child,4|2,adult,6|3,child,5|3,adult,8"


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "table.csv").write_text(text.replace("|", "\n"))
        return tmp_path / "table.csv"

    return save


def periods(facts):
    """Give (since, time, count) for each report, as `condition` understands it."""
    found = read_facts(SIR, facts, "observed", stats.poisson)
    return list(zip(found.since, found.time, found.value, strict=True))


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("day,cases|2,4|1,3|3,|4,0", {}, [(0, 1, 3), (1, 2, 4), (3, 4, 0)]),
        (
            "Cases by day||Day;Cases|02.03.2024;1|03.03.2024;2|Total;3",
            {"start": "2024-03-01"},
            [(0, 1, 1), (1, 2, 2)],
        ),
        (
            "day,cases|02/03/2024,1|03/03/2024,2",
            {"start": "01/03/2024", "dayfirst": True},
            [(0, 1, 1), (1, 2, 2)],
        ),
        ("day,cases|19-May-14,1|20-May-14,2", {"start": "18 May 2014"}, [(0, 1, 1), (1, 2, 2)]),
        ("day,cases|101,1|102,2", {"start": 100}, [(0, 1, 1), (1, 2, 2)]),
        ("day,cases|1,3|2,NA|4,7", {"cumulative": True}, [(0, 1, 3), (1, 4, 4)]),
        ("day,cases|1,3|2,2|3,6", {"cumulative": True, "revised": True}, [(0, 2, 2), (2, 3, 4)]),
        ("day,cases|1,1|2,3|3,-1|4,2", {"revised": True}, [(0, 1, 1), (1, 3, 2), (3, 4, 2)]),
        ("day,cases|1,3|2,|3,-1|4,2", {"revised": True}, [(3, 4, 2)]),
        ("day,cases|1,2|3,5|5,9", {"cumulative": True, "start": 2}, [(1, 3, 4)]),
        ("day,cases|1,2|3,5|5,9", {"cumulative": True, "start": 1}, [(0, 2, 3), (2, 4, 4)]),
        (
            "day,age,sex,cases|1,a,f,1|1,a,m,2|1,,f,3|2,a,f,1|2,a,m,|2,,f,1|3,a,f,0|3,a,m,0|3,,f,1",
            {"sum_over": ["age", "sex"]},
            [(0, 1, 6), (2, 3, 1)],
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(left out|Each count covers)")
def test_counts_of_an_interaction(saved, text, options, expected):
    assert periods(nc.read_observations(saved(text), time="day", **CASES, **options)) == expected


@pytest.mark.parametrize(
    ("text", "options", "note"),
    [
        ("day,cases,tests|1,1,9", {}, "not read: 'tests'.*keep="),
        ("day,cases|0,1|1,2", {}, "up to time 0 are left out"),
        ("day,cases|10,1|11,2", {}, "from 1 to 10"),
        ("day,age,cases|1,a,1|1,b,1|2,a,1", {"sum_over": "age"}, "lack a row"),
        ("day,cases|2024-03-01,0|2024-03-02,2", {}, "from 2024-03-01.*start="),
    ],
)
def test_what_may_not_be_meant_draws_a_note(saved, text, options, note):
    with pytest.warns(UserWarning, match=note):
        nc.read_observations(saved(text), time="day", **CASES, **options)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("day,age,cases|1,a,1|1,b,2", {}, "line 3: Only the column 'age'.*sum_over="),
        ("day,cases|1,1|1,2", {}, "line 3: This time comes twice"),
        ("day,age,cases|1,a,1|1,All ages,1", {"sum_over": "age"}, "line 3: .*count twice"),
        ("day,cases|1,3|2,2|3,6", {"cumulative": True}, "line 3: .*revised=True"),
        ("day,cases|1,3|2,-1", {}, "line 3: .*revised=True"),
        ("day,cases|1,3|,1", {}, "line 3: The time is missing"),
        ("day,cases|1,3|2,<5", {}, "line 3: '<5' in the column 'cases'"),
        ("day,new|1,3", {}, "Unknown column 'cases'"),
        ("day,cases|01/03/2024,2|02/03/2024,3", {}, "ambiguous.*dayfirst="),
        ("day,cases|1,3", {"start": "2024-03-01"}, "both be dates, or both numbers"),
        ("day,cases|1,3", {"start": 5}, "Nothing is observed from time 0"),
        ("day,cases", {}, "Nothing is observed"),
        ("day,first,cases|2024-03-01,1,3", {"start": "first"}, "both be dates"),
        ("day,home,cases|2024-03-01,a,3", {"outbreak": "home"}, "Give time 0 in start="),
        ("day,age,cases|1,old,3", {"node": "age", "members": {"a": [1]}}, "Unknown group 'old'"),
        ("day,cases|1,3", {"interactions": "cases"}, "Say what the columns count"),
        ("day,cases|1,3", {"members": {"a": [1]}}, "needs node="),
        ("day,cases|1,3", {"start": {"a": 1}}, "start is one date"),
        ("day,cases|1,3", {"cumulative": "no"}, "True, False"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_what_cannot_be_told_is_asked(saved, text, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        nc.read_observations(saved(text), time="day", **CASES | options)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 9), min_size=1, max_size=8))
def test_revised_totals_keep_the_last_total_and_never_fall(totals):
    table = pd.DataFrame({"cases": totals}, pd.RangeIndex(1, len(totals) + 1, name="day"))
    facts = nc.read_observations(table, time="day", **CASES, cumulative=True, revised=True)
    assert (facts["value"] >= 0).all() and facts["time"].max() == len(totals)
    assert facts["value"].cumsum().tolist() == table["cases"][facts["time"]].tolist()


@pytest.mark.filterwarnings("error::UserWarning")
def test_households_count_from_their_own_starts(saved):
    rows = "a,1 Mar 2024,3 Mar 2024,2|b,9 Mar 2024,10 Mar 2024,1|a,1 Mar 2024,2 Mar 2024,1"
    path = saved("home,first,date,ill|" + rows)
    facts = nc.read_observations(path, time="date", start="first", outbreak="home", **ILL)
    first, second = read_outbreaks(SIR, facts, "observed")
    assert (first.time.tolist(), first.value.tolist()) == ([1, 2], [1, 2])
    assert (second.time.tolist(), second.value.tolist()) == ([1], [1])
    by_date = pd.DataFrame({"date": ["2024-03-01", "2024-03-09"], "outbreak": ["a", "b"]})
    with pytest.warns(UserWarning), pytest.raises(ValueError, match="time 0 is unclear"):
        read_outbreaks(SIR, by_date.assign(state="I", value=1), "observed")


@pytest.mark.filterwarnings("error::UserWarning")
def test_groups_nodes_and_tests_reach_the_evidence(saved):
    def evidence(observed, noise=None):
        return nc.condition(SIR, 1, observed=observed, noise=noise, method="exact")["log_evidence"]

    members = {"child": [0, 1], "adult": range(2, 4)}
    path = saved("day,age,ill|1,adult,0|1,child,2")
    by_age = nc.read_observations(path, time="day", node="age", members=members, **ILL)
    path = saved("day,who,ill|1,0,1|1,1,1|1,2,0|1,3,0")
    by_node = nc.read_observations(path, time="day", node="who", **ILL)
    assert evidence(by_age) == pytest.approx(evidence(by_node))

    path = saved("day,age,ill,tests|1,adult,1,4|1,child,2,6")
    tested = nc.read_observations(path, time="day", sum_over="age", keep="tests", **ILL)
    census = nc.solve(SIR, [1], method="exact", record="census")["census"].sel(time=1, state="I")
    expected = np.log(census.values @ stats.binom(10, np.arange(5) / 4).pmf(3))
    found = evidence(tested, lambda true, tests: stats.binom(tests, true / 4))
    assert found == pytest.approx(expected)


def test_fit_curves_asks_about_groups_and_takes_their_sum(saved):
    model = nc.Model(nc.processes.sis(0.05, 0.2), nx.complete_graph(30), {0: "I", 1: "I"})
    options = {"method": "mixed", "free": ["infection"]}
    with pytest.raises(ValueError, match="line 3: Only the column 'age'.*sum_over="):
        nc.fit_curves(model, saved(BY_AGE), **options)
    facts = nc.read_observations(saved(BY_AGE), time="time", states={"I": "I"}, sum_over="age")
    expected = nc.fit_curves(model, pd.DataFrame({"I": [5, 10, 13]}, [1, 2, 3]), **options)
    pd.testing.assert_frame_equal(nc.fit_curves(model, facts, **options).summary, expected.summary)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("week,I|1,2|2,5", r"call it 'time', or use read_observations\(..., time='week'\)"),
        ("date,I|01/03/2024,2|02/03/2024,3", "ambiguous: the day or the month"),
    ],
)
def test_fit_curves_says_how_to_give_its_times(saved, text, message):
    with pytest.raises(ValueError, match=message):
        nc.fit_curves(SIR, saved(text), method="mixed")


def test_fit_curves_takes_facts_whose_times_are_in_the_index():
    data = read_curves(SIR, pd.DataFrame({"state": ["I", "R", "I"], "value": [2, 1, 3]}, [1, 1, 2]))
    assert data.times.tolist() == [1, 2]
    np.testing.assert_array_equal(data.values[:, 1:], [[2, 1], [3, np.nan]])


def test_fit_curves_refuses_counts_of_an_interaction(saved):
    facts = nc.read_observations(saved("day,cases,ill|1,1,2"), time="day", **CASES, **ILL)
    with pytest.raises(ValueError, match="for fit_observations"):
        nc.fit_curves(SIR, facts, method="mixed")


def test_a_file_of_facts_takes_month_names_and_its_revised_totals_have_a_mend(saved):
    with pytest.warns(UserWarning, match="count in days from 18-May-14"):
        facts = read_facts(SIR, saved("date,state,value|18-May-14,I,1|20-May-14,I,2"), "observed")
    assert facts.time.tolist() == [0, 2]
    text = "time,interaction,cumulative|1,infection,3|2,infection,2|3,infection,6"
    with pytest.raises(ValueError, match="line 3: .*empty the earlier totals"):
        periods(saved(text))
    assert periods(saved(text.replace("infection,3", "infection,"))) == [(0, 2, 2), (2, 3, 4)]
