"""Tables with a header, as the fitting functions read them."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import netcaliber as nc
from netcaliber.readers.log import COLUMNS, read_log
from netcaliber.readers.reading import File, reading
from netcaliber.readers.table import Table
from netcaliber.readers.values import numbers


@pytest.mark.parametrize(
    ("content", "lines"),
    [
        ("time,I\n1,3.5\n\n2,\n", [2, 4]),
        ("Cases by day\n\ntime ; I\n1;3,5\n2;NA\n;\n", [4, 5]),
        ("Exported,today\n\ntime,I\n1,3.5\n2,", [4, 5]),
        ("# time I\n1 3.5\n   \n  2 \n", [2, 4]),
        ("time I\n1 3,5\n2\n", [2, 3]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*skipped as a title")
def test_rows_keep_their_line_numbers(tmp_path, content, lines):
    (tmp_path / "cases.csv").write_text(content)
    table = Table(tmp_path / "cases.csv", "cases", ["time"])
    assert list(table.frame) == ["time", "I"]
    assert table.frame["time"].to_dict() == dict(zip(lines, ["1", "2"], strict=True))
    np.testing.assert_array_equal(table.numbers("I"), [3.5, np.nan])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1,234", "0.5"], [1234, 0.5]),
        (["1.234", "1\xa0000,5"], [1234, 1000.5]),
        (["1.234", "−2e3"], [1.234, -2000]),
    ],
)
def test_the_whole_column_decides_the_decimal_mark(cells, values):
    with reading(File("x")):
        assert numbers(pd.Series(cells)).tolist() == values


@pytest.mark.parametrize("cells", [["0,5", "1.5"], ["1", "1_0"], ["1", "1 2"], ["1", "1,500"]])
def test_doubtful_numbers_are_refused(cells):
    with pytest.raises(ValueError, match=r"cases.csv, line \d: '"), reading(File("cases.csv")):
        numbers(pd.Series(cells, [2, 3]))


def times(data, tmp_path=None):
    if tmp_path:
        (tmp_path / "cases.csv").write_text(data)
        data = tmp_path / "cases.csv"
    return Table(data, "cases", ["time"], ["I"]).times().tolist()


@pytest.mark.parametrize(
    "days",
    [
        ["2024-02-28", "2024-03-01", "2024-02-27"],
        ["20240228", "20240301", "20240227"],
        ["28/02/2024", "01/03/2024", "27/02/2024"],
        ["2/28/2024", "3/1/2024", "2/27/2024"],
        ["28.02.2024", "01.03.2024", "27.02.2024"],
        ["28-Feb-24", "1-Mar-24", "27-Feb-24"],
        ["28 February 2024", "Fri 1st Mar 2024 0:00", "27FEB2024"],
        ["Feb 28 2024", "March 1 2024", "Feb. 27 2024"],
        ["202402280000", "202403010000", "202402270000"],
        ["2024-02-28T02:00+02:00", "2024-03-01 00:00", "2024-02-27"],
    ],
)
def test_dates_count_in_days_from_the_earliest(tmp_path, days):
    with pytest.warns(UserWarning, match="count in days from .*27"):
        assert times("Date,I\n" + "".join(f"{day},5\n" for day in days), tmp_path) == [1, 3, 0]
    with pytest.warns(UserWarning, match="count in days"):
        assert times(pd.DataFrame({"date": days, "I": 5})) == [1, 3, 0]


@pytest.mark.filterwarnings("ignore:.*count in days")
def test_dates_and_durations_in_a_frame():
    days = pd.to_datetime(["2024-02-28 00:00", "2024-03-01 12:00"])
    assert times(pd.DataFrame({"I": 5}, days)) == [0, 2.5]
    assert times(pd.DataFrame({"time": days.date, "I": 5})) == [0, 2]
    assert times(pd.DataFrame({"time": pd.to_timedelta([12, 48], "h")})) == [0.5, 2]
    spans = Table(pd.DataFrame({"time": pd.to_timedelta([36, 48], "h")}), "cases", ["time"])
    assert spans.times(start=1).tolist() == [0.5, 1]
    assert times(pd.DataFrame({"date": days, "time": [4, 5]})) == [4, 5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "date,I\n01/02/2024,1\n02/02/2024,1",
            "line 2: '01/02/2024' in the column 'date' is ambiguous",
        ),
        (
            "date,I\n2024-02-28,1\n2024-02-30,1",
            "line 3: '2024-02-30' in the column 'date' is not a time",
        ),
        ("date,I\n2024-02-28,1\n2025,1", "line 3: '2025' in the column 'date' is not a time"),
        ("date,I\n24/03/13,1", "line 2: .* is ambiguous"),
        ("date,I\n18-May-14,1\n32-May-14,1", "line 3: .* is not a time"),
        ("date,I\n18-May-14,1\n19-May,1", "line 3: .* is not a time"),
        ("date,I\n2024-03-01 14.05,1", "line 2: .* is not a time"),
        ("date,I\n45352,1\n45353,1", "dates are plain numbers"),
        ("1,2\n3,4", "Add a header"),
    ],
)
def test_doubtful_times_are_refused(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        times(content, tmp_path)


@pytest.mark.parametrize(
    "content",
    [
        "day,time,I\nMon,1,4\nTue,2,5\nTotal,3,9",
        "time,I\n1,4\n2,5\nSUM,9\nMean,4.5",
        "time,I\nGrand total,9\n1,4\n2,5",
    ],
)
def test_totals_are_left_out_of_files_and_frames(tmp_path, content):
    with pytest.warns(UserWarning, match="row of totals"):
        assert times(content, tmp_path) == [1, 2]
    for index in (None, 0):
        with pytest.warns(UserWarning, match="row of totals"):
            assert times(pd.read_csv(tmp_path / "cases.csv", index_col=index)) == [1, 2]


def test_a_dated_table_with_totals_is_fitted_as_its_days_are(tmp_path):
    (tmp_path / "cases.csv").write_text(
        "date,I\n2024-03-01,2\n2024-03-02,1\n2024-03-04,.25\nTotal,3.25"
    )
    model = nc.Model(nc.processes.sir(0, 1), nx.path_graph(2), ["I", "I"])
    with pytest.warns(UserWarning):
        fit = nc.fit_curves(model, tmp_path / "cases.csv", method="mixed", free="recovery")
    assert fit.model.process.values["recovery"] == pytest.approx(np.log(2), rel=1e-4)


@pytest.mark.parametrize(
    ("content", "option", "value"),
    [
        ("time,I,Иван\n1,2".encode("cp1251"), "encoding", "cp1251"),
        (b"time;I\n1;2,000", "decimal", ","),
    ],
)
def test_advice_names_the_reader_that_takes_an_option(tmp_path, content, option, value):
    path = tmp_path / "cases.csv"
    path.write_bytes(content)
    with pytest.raises(ValueError, match=f"read_observations also take.*{option}={value!r}"):
        Table(path, "cases", ["time"]).numbers("I")
    facts = nc.read_observations(path, time="time", states={"I": "I"}, **{option: value})
    assert facts["value"].tolist() == [2]


@pytest.mark.parametrize("year", ["2024", "24"])
def test_an_ambiguous_date_names_the_option_that_settles_it(year):
    frame = pd.DataFrame({"Onset": [f"01/03/{year}", f"02/03/{year}"], "I": 1})
    options = {"time": "onset", "start": "1 Jan 2024", "states": {"I": "I"}}
    with pytest.raises(ValueError, match="row 0: .*ambiguous.*dayfirst=True"):
        nc.read_observations(frame, **options)
    for dayfirst, days in ((True, [60, 61]), (False, [2, 33])):
        assert nc.read_observations(frame, dayfirst=dayfirst, **options)["time"].tolist() == days


def test_an_unread_column_is_noted_and_one_that_parts_rows_is_refused():
    frame = pd.DataFrame({"time": [1, 2, 2], "I": 3, "age": ["old", "old", "young"], "x": None})
    with pytest.warns(UserWarning, match="not read: 'age'. Add up."):
        Table(frame[:2], "cases", ["time"]).check_unread(["time", "I"], "Add up.", ["time"])
    with pytest.raises(ValueError, match="row 2: Only the column 'age'.* Add up."):
        Table(frame, "cases", ["time"]).check_unread(["time", "I"], "Add up.", ["time"])


def test_a_log_s_unread_column_may_be_a_second_run():
    model = nc.Model(nc.processes.sir(), nx.path_graph(2), {0: "I"})
    log = pd.DataFrame({"trial": [1, 2], "time": [1, 2], "node": [1, 0], "after": ["I", "R"]})
    with pytest.warns(UserWarning, match="not read: 'trial'.*'realisation'"):
        read_log(model, Table(log, "log", COLUMNS), 3, None)
    rows = read_log(
        model, Table(log.rename(columns={"trial": "realisation"}), "log", COLUMNS), 3, 2
    )
    assert rows.runs.tolist() == [0, 1, 2]
