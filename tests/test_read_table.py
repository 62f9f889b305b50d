"""Tables with a header, as the fitting functions read them."""

import numpy as np
import pandas as pd
import pytest

from netcaliber.readers.text import numbers, read_table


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
def test_rows_keep_their_line_numbers(tmp_path, content, lines):
    (tmp_path / "cases.csv").write_text(content)
    table = read_table(tmp_path / "cases.csv")
    assert list(table) == ["time", "I"]
    assert table["time"].to_dict() == dict(zip(lines, ["1", "2"], strict=True))
    np.testing.assert_array_equal(numbers(table["I"], "cases.csv"), [3.5, np.nan])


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
    assert numbers(pd.Series(cells), "x").tolist() == values


@pytest.mark.parametrize("cells", [["0,5", "1.5"], ["1", "1_0"], ["1", "1 2"], ["1", "1,500"]])
def test_doubtful_numbers_are_refused(cells):
    with pytest.raises(ValueError, match=r"cases.csv, line \d: '"):
        numbers(pd.Series(cells, [2, 3]), "cases.csv")
