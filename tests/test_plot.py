"""What the plot functions draw, read back from the artists.

Results come from the brute-force matrix or are written by hand, so no solver is on trial here.
"""

import base64
import io
import math
import subprocess
import sys
from functools import cache

import matplotlib as mpl
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver
from PIL import Image
from scipy.stats import binom

import netcaliber as nc
from brute_force import CASES
from netcaliber import style
from netcaliber.results.dataset import make_result
from netcaliber.results.request import make_request

mpl.use("agg")
PLACES = {0: (0, 0), 1: (1, 0), 2: (1, 1), 3: (0, 2)}
PATH = nx.path_graph(3)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@cache
def oracle(name):
    case, times = CASES[name], list(range(7))
    model = case.model()
    return make_result(model, make_request(model, times), case.solve(times), method="exact")


def made_up(graph=PATH, times=(0, 1, 2), states=("S", "I"), method="pair", nodes=None):
    """A result in which every node and time has its own probability of the second state."""
    process = nc.Process(states, {"x": "{1} {0} -> {1} {1}".format(*states)}, rates={"x": 1})
    model = nc.Model(process, graph, {})
    request = make_request(model, times, nodes=nodes, long_run=True)
    second = np.linspace(0.1, 0.9, len(times) * len(model.nodes)).reshape(len(times), -1)
    chances = np.stack([1 - second, second], axis=-1)
    arrays = {"probability": chances[:, request.nodes], "population": chances.sum(axis=1)}
    if method == "simulation":
        arrays |= {f"{name}_error": values / 100 for name, values in arrays.items()}
    return make_result(model, request, arrays, method=method)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def band(ax, time):
    corners = ax.collections[0].get_paths()[0].vertices
    heights = corners[corners[:, 0] == time, 1]
    return heights.min(), heights.max()


def colours_of_nodes(ax):
    return np.asarray(ax.collections[0].get_array())


def drawn_links(ax):
    node_at = {place: node for node, place in PLACES.items()}
    (lines,) = [each for each in ax.collections if isinstance(each, LineCollection)]
    return {tuple(node_at[tuple(end)] for end in ends) for ends in lines.get_segments()}


def gif(film):
    encoded = film._repr_html_().split("base64,")[1].split('"')[0]
    return Image.open(io.BytesIO(base64.b64decode(encoded)))


def test_importing_the_package_does_not_load_matplotlib():
    code = "import sys, netcaliber as nc; nc.plot.nodes; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_populations_are_drawn_in_the_colours_of_their_states():
    result = oracle("plain")
    ax = nc.plot.populations(result)
    assert np.array_equal([line.get_ydata() for line in ax.lines], result["population"].T)
    assert [line.get_color() for line in ax.lines] == list(style.state_colours("abc").values())
    assert (ax.get_xlabel(), legend(ax)) == ("step", [*"abc", "central 95% of realisations"])


def test_a_selected_state_keeps_its_colour():
    (line,) = nc.plot.populations(oracle("plain").sel(state="c")).lines
    assert line.get_color() == style.state_colours("abc")["c"]


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(st.floats(0.02, 0.98), st.sampled_from([0.5, 0.9, 0.99]))
def test_the_spread_is_the_central_interval_of_the_census(chance, level):
    result = made_up(nx.path_graph(30))
    counts = np.arange(31)
    result["census"] = xr.ones_like(result["population"]) * xr.DataArray(
        binom.pmf(counts, 30, chance), {"count": counts}
    )
    result["population"] = xr.full_like(result["population"], 30 * chance)
    ax = nc.plot.populations(result, ax=Figure().subplots(), level=level)
    assert band(ax, 1) == binom.interval(level, 30, chance)


def test_the_error_band_is_so_many_standard_errors():
    result = made_up(method="simulation")
    ax = nc.plot.populations(result, states=["I"])
    mean = result["population"].sel(time=1, state="I").item()
    assert band(ax, 1) == pytest.approx(mean + np.array([-1, 1]) * 1.959964 * mean / 100)
    assert legend(ax) == ["I", "mean ± 1.96 standard errors"]
    assert not nc.plot.populations(result, band=None).collections


def test_overlaid_results_can_be_told_apart():
    ax = nc.plot.populations([made_up(method="simulation"), made_up()], states=["I"])
    assert [line.get_color() for line in ax.lines] == [
        style.METHOD_COLOURS[method] for method in ("simulation", "pair")
    ]
    assert [line.get_marker() for line in ax.lines] == ["o", "None"]
    ax = nc.plot.populations([made_up(), made_up()], states=["I"])
    assert legend(ax) == ["pair 1", "pair 2"]
    assert ax.lines[0].get_color() != ax.lines[1].get_color()


def test_the_long_run_is_drawn():
    result = made_up(times=(0, 1, math.inf), method="exact")
    last = result.isel(time=-1).sel(state="I")
    ax = nc.plot.populations(result, states=["I"])
    ax.figure.canvas.draw()
    assert ax.lines[1].get_ydata() == last["population"].item() < ax.get_ylim()[1]
    assert ax.get_xlim()[1] < 2 and "long run" in legend(ax)
    assert nc.plot.nodes(result, "I").get_ylabel() == "probability of I in the long run"
    ax = nc.plot.network(result, PATH, "I", math.inf)
    assert np.array_equal(colours_of_nodes(ax), last["probability"])


def test_nodes_line_up_across_results_at_their_last_shared_time():
    runs = made_up(method="simulation", nodes=[2, 0])
    theory = made_up(times=(0, 1, 5))
    ax = nc.plot.nodes({"runs": runs, "theory": theory}, "I")
    names = [int(text.get_text()) for text in ax.get_xticklabels()]
    for result, drawn in zip((runs, theory), ax.containers, strict=True):
        x, y = pd.DataFrame(drawn.lines[0].get_xydata()).dropna().to_numpy().T
        chosen = [names[round(place)] for place in x]
        assert np.array_equal(y, result["probability"].sel(time=1, state="I", node=chosen))
    bars = np.ptp(ax.containers[0].lines[2][0].get_segments()[:2], axis=1)[:, 1]
    assert bars == pytest.approx(
        2 * 1.959964 * runs["probability_error"].sel(time=1, state="I").values
    )
    assert legend(ax) == ["runs ± 1.96 s.e.", "theory"]


def test_a_time_is_found_despite_round_off():
    assert (
        nc.plot.network(made_up(times=(0, 0.1 + 0.2)), PATH, "I", 0.3).get_title().endswith("0.3")
    )


@pytest.mark.parametrize(
    "names", [[(0, 0), (0, 1), (1, 1)], [1, "1", 2.5], [7, 3, 5], ["é", "NA", ""]]
)
def test_labels_are_matched_after_netcdf_and_in_any_order(names, tmp_path):
    graph = nx.path_graph(names)
    made_up(graph, states=(0, "one")).to_netcdf(tmp_path / "result.nc")
    result = xr.load_dataset(tmp_path / "result.nc")
    backwards = nx.path_graph(names[::-1])
    expected = result["probability"].values[-1, ::-1, 0]
    assert np.array_equal(colours_of_nodes(nc.plot.network(result, backwards, 0)), expected)
    for chosen in (names[::-1], names[1:2]):
        ax = nc.plot.nodes(result, 0, nodes=chosen)
        wanted = [expected[names[::-1].index(name)] for name in chosen]
        assert [y for _, y in sorted(ax.lines[0].get_xydata().tolist())] == wanted
    ax = nc.plot.network(result, graph.subgraph(names[1:2]), 0)
    assert np.array_equal(colours_of_nodes(ax), expected[1:2])
    assert len(nc.plot.populations(result, states=[0]).lines) == 1


def test_names_stay_as_typed():
    # Read as mathematics, each of these would stop the drawing.
    odd, graph = r"$\nonsense$", nx.path_graph(["_a", r"$\b^^$"])
    result = made_up(graph, states=("_s", odd))
    ax = nc.plot.populations({"_first": result, r"$\x^^$": result})
    assert legend(ax) == ["_s", odd, "_first", r"$\x^^$"]
    others = [
        nc.plot.populations(result, states=[odd]),
        nc.plot.nodes({odd: result}, odd),
        nc.plot.network(result, graph, odd),
    ]
    for each in (ax, *others):
        each.figure.canvas.draw()
    assert [text.get_text() for text in others[2].texts] == list(graph)


def test_given_axes_are_used_and_nothing_global_changes():
    result, before = made_up(), mpl.rcParams.copy()
    axes = Figure().subplots(4)
    assert nc.plot.populations(result, ax=axes[0]) is axes[0]
    assert nc.plot.nodes(result, "I", ax=axes[1]) is axes[1]
    assert nc.plot.network(result, PATH, "I", ax=axes[2]) is axes[2]
    assert gif(nc.plot.animation(result, PATH, "I", ax=axes[3])).n_frames == 3
    assert all(ax.has_data() for ax in axes)
    assert not plt.get_fignums() and mpl.rcParams == before


def test_the_network_shows_the_links_in_force_and_their_directions():
    result, network = oracle("changing"), CASES["changing"].network
    ax = nc.plot.network(result, network, "b", 3, positions=PLACES)
    assert np.array_equal(colours_of_nodes(ax), result["probability"].sel(time=3, state="b"))
    assert to_hex(ax.collections[0].to_rgba(1.0)) == style.state_colours("abc")["b"].lower()
    assert drawn_links(ax) == {(3, 0), (0, 2), (2, 1), (1, 3)}
    (arrows,) = [each for each in ax.collections if isinstance(each, Quiver)]
    assert sorted(map(tuple, arrows.XY)) == sorted(PLACES[source] for source in (3, 2, 1))
    assert not drawn_links(nc.plot.network(result, network, "b", 4, positions=PLACES))


def test_nodes_that_were_not_recorded_get_no_colour():
    result = made_up(nodes=[2])
    ax = nc.plot.network(result, nx.to_numpy_array(PATH), "I", positions=PLACES)
    assert ax.collections[0].get_offsets().tolist() == [[1, 1]]
    assert ax.collections[1].get_offsets().tolist() == [[0, 0], [1, 0]]


def test_the_animation_is_a_gif_that_ends_on_the_last_time(monkeypatch):
    monkeypatch.setenv("PATH", "")  # no ffmpeg
    result, network = oracle("changing"), CASES["changing"].network
    film = nc.plot.animation(result, network, "b", positions=PLACES, frames=3, interval=250)
    ax = plt.gcf().axes[0]
    image = gif(film)
    assert (image.format, image.n_frames, image.info["duration"]) == ("GIF", 3, 250)
    assert np.array_equal(colours_of_nodes(ax), result["probability"].sel(time=6, state="b"))
    assert ax.get_title() == "b at step 6" and (2, 3) in drawn_links(ax)
    assert not plt.get_fignums()
    assert gif(film).n_frames == 3


def test_large_networks_are_refused_with_a_mend_that_works():
    graph = nx.path_graph(10_001)
    result = made_up(graph)
    with pytest.raises(ValueError, match="10,001 nodes to lay out, past .* 1,000.*positions="):
        nc.plot.network(result, graph, "I")
    with pytest.raises(ValueError, match="past the limit of 10,000.*nodes="):
        nc.plot.nodes(result, "I")
    with pytest.raises(ValueError, match="past the limit of 200,000"):
        nc.plot.network(result, np.ones((700, 700)), "I")
    assert not plt.get_fignums()
    ax = nc.plot.network(result, graph, "I", positions={n: divmod(n, 100) for n in graph})
    assert len(colours_of_nodes(ax)) == 10_001
    assert len(colours_of_nodes(nc.plot.network(result, graph.subgraph(range(5)), "I"))) == 5
    assert len(nc.plot.nodes(result, "I", nodes=range(100)).lines[0].get_ydata()) == 100


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: nc.plot.populations(r["population"]), "whole Dataset"),
        (lambda r: nc.plot.populations([]), "no result"),
        (lambda r: nc.plot.populations(xr.concat([r, r], "run")), "several as a list"),
        (lambda r: nc.plot.populations(r, states=["i"]), "Unknown state 'i'.*Did you mean 'I'"),
        (lambda r: nc.plot.populations(r, states="I"), "must be a list"),
        (lambda r: nc.plot.populations(r, band="spread"), "record=\\['census'\\]"),
        (lambda r: nc.plot.populations(r, band="error"), "only simulate"),
        (lambda r: nc.plot.populations(r, band="errors"), "Unknown band"),
        (lambda r: nc.plot.populations(r, level=95), "between 0 and 1"),
        (lambda r: nc.plot.populations(r, ax=Figure().subplots(2)), "one matplotlib Axes"),
        (lambda r: nc.plot.populations(r, states=[]), "nothing to draw"),
        (lambda r: nc.plot.populations(r, interactions=["x"]), "record=\\['firings'\\]"),
        (lambda r: nc.plot.populations(r, observed="cases.csv"), "read_observations"),
        (lambda r: nc.plot.populations(r, reported=40), "share above 0"),
        (lambda r: nc.plot.nodes(r, "R"), "Unknown state 'R'"),
        (lambda r: nc.plot.nodes(r, "I", 1.2), "not recorded; the nearest is 1"),
        (lambda r: nc.plot.nodes(r, "I", math.inf), "not recorded; the nearest is 2"),
        (lambda r: nc.plot.nodes(r, "I", math.nan), "one of the recorded times"),
        (lambda r: nc.plot.nodes(r, "I", nodes=[9]), "Unknown node 9"),
        (lambda r: nc.plot.nodes([r, made_up(times=[7])], "I"), "share no recorded time"),
        (lambda r: nc.plot.nodes(made_up(nodes=[]), "I"), "no node probabilities.*nodes="),
        (lambda r: nc.plot.network(made_up(nodes=[]), PATH, "I"), "no node probabilities"),
        (lambda r: nc.plot.network(r, nx.path_graph(4), "I"), "nothing for the graph's node 3"),
        (lambda r: nc.plot.network(r, nx.Graph(), "I"), "empty graph"),
        (lambda r: nc.plot.network(r, PATH, "I", positions={0: (0, 0)}), "node 1 two finite"),
        (lambda r: nc.plot.network(r, PATH, "I", vmax=0), "vmax"),
        (lambda r: nc.plot.animation(r, PATH, "I", frames=10**6), "2 to 500"),
        (lambda r: nc.plot.animation(r, PATH, "I", interval=0), "milliseconds"),
    ],
)
def test_bad_input_is_refused_before_a_figure_opens(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(made_up())
    assert not plt.get_fignums()


@cache
def outbreaks(seed=1, record="census"):
    model = nc.Model(nc.processes.sis(0.5, 1), nx.karate_club_graph(), {0: "I", 33: "I"})
    return nc.simulate(model, 5, realisations=200, seed=seed, record=record)


@pytest.mark.parametrize("kind", ["spread", "error"])
def test_a_scaled_result_has_a_scaled_band(kind):
    whole, scaled = (
        band(nc.plot.populations(each, states=["I"], band=kind), 5)
        for each in (outbreaks(), outbreaks() / 34)
    )
    assert scaled == pytest.approx(np.array(whole) / 34)


@pytest.mark.parametrize(
    ("alter", "kind"),
    [
        (lambda runs: runs - outbreaks(2), "spread"),
        (lambda runs: runs - outbreaks(2), "error"),
        (lambda runs: runs + 1, "spread"),
        (lambda runs: runs**2, "spread"),
        (lambda runs: runs.sel(count=slice(10, None)), "spread"),
    ],
)
def test_a_band_that_arithmetic_has_spoilt_is_refused(alter, kind):
    with pytest.raises(ValueError, match="band=None"):
        nc.plot.populations(alter(outbreaks()), band=kind)
    assert nc.plot.populations(alter(outbreaks()), band=None).lines


def test_paths_give_a_median_two_bands_and_single_runs():
    result = made_up(method="simulation")
    squares = np.arange(101.0)[:, None, None] ** 2 * np.ones((3, 2))
    result["path"] = ("realisation", "time", "state"), squares * [-1, 1] + [3, 0]
    ax = nc.plot.populations(result, states=["I"], level=0.9, runs=3)
    assert [line.get_ydata()[0] for line in ax.lines] == [0, 1, 4, 50**2]
    assert band(ax, 1) == pytest.approx((5**2, 95**2))
    assert set(ax.collections[1].get_paths()[0].vertices[:, 1]) == {25**2, 75**2}
    assert legend(ax) == ["I", "median", "central 50% and 90%", "single runs"]
    beside = nc.plot.populations([result, made_up()], states=["I"])
    assert legend(beside)[:2] == ["simulation, median", "pair, mean"]


def test_a_difference_of_results_has_no_error_bars_and_no_silent_colours():
    def result(chance, error):
        cells = {"probability": [chance, 1 - chance], "probability_error": [error, error]}
        arrays = {name: np.tile(cell, (1, 3, 1)) for name, cell in cells.items()}
        model = nc.Model(nc.processes.sis(), PATH, {})
        return make_result(model, make_request(model, [1]), arrays, method="simulation")

    first, second = result(0.5, 0.05), result(0.75, 0.04)
    assert nc.plot.nodes(first, "I").containers[0].has_yerr
    for difference, value in ((first - second, 0.25), (second - first, -0.25)):
        (drawn,) = nc.plot.nodes(difference, "I").containers
        assert not drawn.has_yerr
        assert drawn.lines[0].get_ydata().tolist() == [value] * 3
    with pytest.warns(UserWarning, match="negative, as in a difference"):
        nc.plot.network(second - first, PATH, "I")


@pytest.mark.parametrize(
    ("kind", "record"), [("spread", "census"), ("error", "census"), ("paths", "paths")]
)
def test_fractions_scale_all_that_is_drawn_and_half_a_rescaling_is_refused(kind, record):
    runs = outbreaks(record=record)
    counts = pd.DataFrame({"time": [2], "state": "I", "value": 17})
    whole = nc.plot.populations(runs, band=kind, observed=counts)
    for result in (runs, runs.sel(state="I")):
        shares = nc.plot.populations(result, band=kind, observed=counts, fractions=True)
        assert band(shares, 5) == pytest.approx(np.array(band(whole, 5)) / 34)
        assert shares.lines[-2].get_ydata() == pytest.approx(whole.lines[-2].get_ydata() / 34)
        assert shares.lines[-1].get_xydata().tolist() == [[2, 0.5]]
    with pytest.raises(ValueError, match="fractions=True"):
        nc.plot.populations(runs.assign(population=runs["population"] / 34), band=kind)


def test_new_cases_are_drawn_per_unit_of_time_beside_the_firings():
    result = made_up(times=(0, 1, 3))
    result["firings"] = xr.DataArray([[0], [4], [10]], {"time": [0, 1, 3], "interaction": ["x"]})
    rows = {"outbreak": list("aaab"), "time": [3, 1, 2, 2], "value": [2, 1, None, 3]}
    cases = pd.DataFrame(rows).assign(interaction="x")
    ax = nc.plot.populations(result, observed=cases, reported=0.5)
    model, seen = (line.get_xydata() for line in ax.lines)
    assert model.tolist() == [[0.5, 4], [2, 3]]
    assert seen[~np.isnan(seen[:, 1])].tolist() == [[0.5, 2], [1, 3], [2.5, 4]]
    assert legend(ax) == ["x", "observed / share reported"]
    by_row = nc.plot.populations(result, observed=cases, reported=[1, 0.1, 1, 1])
    assert np.nanmax(by_row.lines[1].get_ydata()) == 10
    tests = pd.DataFrame({"time": [1], "node": [0], "state": "I", "value": 1})
    with pytest.warns(UserWarning, match="not drawn"):
        ax = nc.plot.populations(result, observed=tests)
    assert legend(ax) == ["S", "I"]


def test_numbered_states_are_found_among_rows_about_interactions():
    result = made_up(states=(0, 1))
    result["firings"] = xr.DataArray([[0], [4], [10]], {"time": [0, 1, 2], "interaction": ["x"]})
    table = pd.DataFrame({"day": [1], "ill": 2, "new": 3})
    facts = nc.read_observations(table, time="day", states={1: "ill"}, interactions={"x": "new"})
    ax = nc.plot.populations(result, observed=facts)
    assert [line.get_xydata().tolist() for line in ax.lines[2:]] == [[[1, 2]], [[0.5, 3]]]
    assert len(nc.plot.populations(outbreaks(record="paths"), runs=0).lines) == 2


def test_simulated_firings_are_drawn_as_the_fall_in_the_susceptible():
    model = nc.Model(nc.processes.sir(), PATH, {0: "I"})
    runs = nc.simulate(model, 3, realisations=50, seed=1, record=["firings"])
    (line,) = nc.plot.populations(runs, interactions=["infection"], fractions=True).lines
    assert line.get_ydata() == pytest.approx(-np.diff(runs["population"].sel(state="S")) / 3)
