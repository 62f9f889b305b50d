"""The TOML form of a process, which later versions must go on reading."""

from pathlib import Path

import pytest

import netcaliber as nc

SIS = """states = ["S", "I"]

[interactions]
infection = "I S -> I I"
recovery = ["I -> S"]

[rates]
infection = 0.5
recovery = 1
"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "process.toml").write_bytes(text.encode(encoding))
        return nc.read_process(tmp_path / "process.toml")

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", [SIS, "format_version = 1\n" + SIS, SIS.replace("\n", "\r")])
def test_version_1(read, text, encoding):
    assert repr(read(text, encoding)) == repr(nc.processes.sis(0.5, 1))


def test_a_stored_file_of_version_1_still_means_the_same():
    process = nc.read_process(Path(__file__).parent / "stored" / "process_v1.toml")
    assert process.states == ("empty", "hare", "lynx")
    assert process.kind == "probabilities"
    assert process.table(1).loc["empty", "lynx"] == 0.125
    assert process.table(2).loc["lynx lynx", "hare lynx"] == 0.25
    assert process.table(2).loc["empty lynx", "lynx empty"] == 0.5
    assert process.table(3).loc["lynx empty hare", "lynx hare empty"] == 1


def test_mirror_and_numbered_states(read):
    process = read('states = [0, 1]\nmirror = true\ninteractions.m = "1 0 -> 0 1"\nweights.m = 3')
    assert process.interactions == {"m": ["1 0 -> 0 1", "0 1 -> 1 0"]}
    assert process.table().loc["1 0", "0 1"] == 0.75


def test_shapes_and_rules_that_move_links(read):
    text = SIS.replace("[rates]", 'avoid = "S I -> S I; rewire to S"\n[rates]\navoid = 2')
    process = read(text + "[shapes]\nrecovery = 2.5\n")
    assert process.shapes == {"recovery": 2.5}
    assert process.adaptive and process.interactions["avoid"] == ["S I -> S I; rewire to S"]


def test_advice_on_an_encoding_can_be_followed(read):
    with pytest.raises(ValueError, match=r"line 1: .*Save the file as UTF-8"):
        read("# Грипп\n" + SIS, "cp1251")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[rates]", "[rate]", "line 7: Unknown key 'rate'. Did you mean 'rates'"),
        ("states =", "format_version = 2\nnew = 1\nstates =", "line 1: .*not 2. Upgrade"),
        ("states =", 'mirror = "false"\nstates =', "line 1: 'mirror' must be true or false"),
        ("recovery = 1", "recovery = 1\nmirror = true", "line 10: .*above the first table"),
        ("0.5", "0,5", "not valid TOML.*line 8,"),
        ("0.5", '"1/2"', "line 4 or 8: The value of 'infection' in .rates. must be a number"),
        ("recovery = 1", "recovery = 1\n[shapes]\nrecovery = 0.5", "or 11: .*shape"),
        ("recovery = 1", "recovery = 1\n[shapes]\nrecover = 2", "line 11: .*'recover'"),
        ("recovery = 1", 'recovery = 1\n[shapes]\nrecovery = "2"', "or 11: .*a number"),
        ('"I S -> I I"', '"I S -> I I; rewire to X"', "line 4: .*'X'"),
        ("0.5", "true", "line 4 or 8: The value of 'infection' in .rates. must be a number"),
        ("0.5", "-1", "line 4 or 8: .*not negative"),
        ("recovery = 1", "recover = 1", "line 9: Unknown interaction 'recover'"),
        ("recovery = 1", "", "line 5: rates has no value for 'recovery'"),
        ('"I -> S"', '"I -> R"', "line 5: Unknown state 'R'"),
        ('"I S -> I I"', '"I S -> I"', "line 4: Malformed"),
        ('["S", "I"]', '["S", "S"]', "line 1 .*listed twice"),
        ('states = ["S", "I"]', "", "missing: states"),
        ("[rates]", "[weights]\n[rates]", "exactly one"),
    ],
)
def test_an_error_names_the_line(read, old, new, message):
    with pytest.raises(ValueError, match=f"process.toml.*{message}"):
        read(SIS.replace(old, new))
