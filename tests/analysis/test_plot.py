import itertools
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib import cycler, rc_context
from matplotlib.figure import Figure

import gpu_hdrg as hdrg
from gpu_hdrg.noise.noise import code_and_noise
from gpu_hdrg.plots.plot import PLOT_KINDS
from gpu_hdrg.replays.replay import rerun
from gpu_hdrg.results.file import read_file
from gpu_hdrg.search.figure import parse_drawings
from gpu_hdrg.sweep.request import read_request
from tests.reference.shots import syndromes_of

RUNS = sorted((Path(__file__).parents[2] / "runs").glob("*/*.toml"))


@pytest.mark.parametrize("kind", PLOT_KINDS)
def test_each_kind_draws_labelled_data(kind, z3_file, tmp_path):
    figure = hdrg.plot(z3_file, kind=kind, out=tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert all(ax.get_xlabel() and ax.get_ylabel() and ax.lines for ax in figure.axes)


def test_the_callers_axes_get_the_stored_rates(z3_file):
    ax = Figure().subplots()
    assert hdrg.plot(z3_file, ax=ax, where={"kind": "decoding", "L": 10}) is ax.figure
    rows = [row for row in hdrg.load(z3_file) if row["kind"] == "decoding" and row["L"] == 10]
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[row["p"], row["rate"]] for row in rows])


@pytest.mark.parametrize(("name", "start"), [("a.pdf", b"%PDF"), ("a.svg", b"<?xml")])
def test_vector_formats(name, start, z3_file, tmp_path):
    hdrg.plot(z3_file, kind="iterations", out=tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    "sweep",
    [
        {"dim": 3},
        {"dim": 5, "code": "planar", "decoder": "abcb"},
        {"dim": 3, "rounds": 3},
        {"model": "phi-lambda"},
        {"dim": 3, "decoder": "bp"},
    ],
)
def test_a_replay_shows_a_failed_shot_and_a_closed_loop_that_explains_it(sweep, here, tmp_path):
    hdrg.run(L=7, p=0.14, max_shots=60, seed=1, out=tmp_path / "a.h5", **sweep, **here)
    ledger = read_file(tmp_path / "a.h5")
    (point,) = ledger.points()
    replayed = rerun(point, 1, ledger.pooled(point).failures[0])
    loop = np.where(np.isin(np.arange(len(replayed.left)), replayed.loop), replayed.left, 0)
    code = code_and_noise(point, None)[0]
    assert not syndromes_of(code, loop).any() and (code.logicals @ loop % code.dim).any()
    assert not (code.logicals @ (loop - replayed.left) % code.dim).any()
    figure = hdrg.replay(tmp_path / "a.h5", out=tmp_path / "a.png")
    assert (
        len(figure.axes) == len(replayed.iterations) + 2
        and "failure" in figure.axes[-1].get_title()
    )


def test_a_figure_writes_its_counts_and_its_picture(here, tmp_path):
    text = "dim = 3\np = 0.06\nmax_shots = 3000\n[[sweep]]\nmax_L = 9\n[[sweep]]\nL = 12\n"
    text += '[figure]\npanels = [{kind = "useful-size"}, {kind = "size"}]'
    (tmp_path / "f.toml").write_text(text)
    rows = hdrg.figure(tmp_path / "f.toml", out=tmp_path / "new", seed=1, **here)
    assert sorted(path.name for path in (tmp_path / "new").iterdir()) == ["f.csv", "f.h5", "f.png"]
    assert len((tmp_path / "new/f.csv").read_text().splitlines()) == len(rows) + 1 == 5


@pytest.mark.parametrize("file", RUNS, ids=lambda file: file.stem)
def test_each_run_file_is_valid_and_has_a_cheaper_quick_setting(file, tmp_path):
    full, quick = (read_request(shutil.copy(file, tmp_path), quick, {}) for quick in (False, True))

    assert parse_drawings(full.figure)

    def cost(request):
        goals = [*request.goals, *(goal for ladder in request.ladders for goal in ladder)]
        precisions = [aim.precision for aim in (*request.thresholds, *request.rare)]
        shots = sum(goal.limits.max_shots * goal.task.checks for goal in goals)
        return shots + sum(precision**-2 for precision in precisions)

    assert 0 < cost(quick) < cost(full)
    assert file.with_suffix(".csv").exists() and file.with_suffix(".png").exists()


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().texts]


def curve(decoder, L, shots_by_p, revision=1):
    point = {"decoder": decoder, "revision": revision, "dim": 3, "code": "planar", "L": L}
    return [point | {"p": p, "shots": n, "errors": round(n * p)} for p, n in shots_by_p.items()]


def test_a_line_joins_no_rough_point_but_all_of_a_sweep_that_ends_by_errors():
    searched = curve("mwm", 8, {0.10: 9000, 0.11: 300, 0.12: 8000})
    by_errors = curve("mwm", 16, {0.01: 50_000, 0.1: 5000, 0.2: 2500})
    (ax,) = hdrg.plot(searched + by_errors, ax=Figure().subplots()).axes
    drawn = [(line.get_xdata().tolist(), line.get_linestyle()) for line, *_ in ax.containers]
    assert drawn == [([0.10, 0.12], "-"), ([0.11], "None"), ([0.01, 0.1, 0.2], "-")]
    assert legend_of(ax)[-3:] == ["L = 8", "L = 16", "few shots"]


def test_decoders_at_one_rate_go_against_the_size_and_a_bound_is_explained_once():
    rows = [
        {"decoder": decoder, "dim": 3, "L": L, "p": 0.05, "shots": 1000, "errors": errors}
        for decoder, counts in (("bp", (20, 0, 0)), ("mwm", (40, 10, 0)))
        for L, errors in zip((5, 9, 15), counts, strict=True)
    ]
    (ax,) = hdrg.plot(rows, kind="decoders", ax=Figure().subplots()).axes
    drawn = [line.get_xydata().tolist() for line, *_ in ax.containers]
    assert drawn == [[[5, 0.02]], [[5, 0.04], [9, 0.01]]]
    assert (ax.get_title(), ax.get_xlabel()) == ("dimension 3, p = 0.05", "size $L$")
    assert legend_of(ax) == ["bp", "mwm", "upper bound"]


def test_what_all_curves_share_is_the_title_and_only_a_decoders_own_revisions_are_named():
    rows = curve("mwm", 8, {0.1: 100}) + curve("bp", 8, {0.1: 100}, 2)
    for more, labels in (
        ([], {"mwm", "bp"}),
        (curve("bp", 8, {0.1: 100}), {"mwm", "bp, revision 1", "bp, revision 2"}),
    ):
        (ax,) = hdrg.plot(rows + more, kind="decoders", ax=Figure().subplots()).axes
        assert ax.get_title() == "planar code, dimension 3, L = 8"
        assert set(legend_of(ax)) == labels


@pytest.mark.parametrize("rates", [(0.0123, 0.0131), (0.115, 0.13), (0.005, 0.08), (1e-5, 0.1)])
def test_the_labels_of_rates_keep_apart(rates, tmp_path):
    rows = curve("mwm", 8, dict.fromkeys(rates, 10**6))
    (ax,) = hdrg.plot(rows, out=tmp_path / "a.png").axes
    low, high = ax.get_xlim()
    labels = [t for t in ax.get_xticklabels(which="both") if low <= t.get_position()[0] <= high]
    edges = sorted(tuple(t.get_window_extent().intervalx) for t in labels if t.get_text())
    assert len(edges) >= 3 and all(b[0] - a[1] > 12 for a, b in itertools.pairwise(edges))


def truth(L, p):
    return 1 / (1 + np.exp(1 - 4 * (p - 0.12) * L**0.7))


def exact(L, p, shots):
    return {"L": L, "p": round(p, 6), "shots": shots, "errors": round(shots * truth(L, p))}


NEAR = [exact(L, p, 10**6) for L in (8, 16, 32) for p in 0.12 + np.linspace(-0.3, 0.3, 6) / L]


@pytest.mark.parametrize(
    ("far", "kept"),
    [
        ({0.02: 256, 0.3: 256}, []),
        ({0.02: 256, 0.04: 1024, 0.3: 4096}, []),
        ({0.02: 256, 0.3: 5000}, [0.3]),
        ({0.02: 1024, 0.3: 100}, [0.02, 0.3]),
    ],
)
def test_the_far_points_of_a_searchs_scans_are_left_out_but_not_those_of_a_sweep(far, kept):
    rows = NEAR + [exact(L, p, shots) for L in (8, 16) for p, shots in far.items()]
    (ax,) = hdrg.plot(rows, ax=Figure().subplots()).axes
    drawn = {p for points, *_ in ax.containers for p in points.get_xdata()}
    assert drawn == {row["p"] for row in NEAR} | set(kept)


def test_off_a_grid_the_lines_are_the_fit():
    (ax,) = hdrg.plot(NEAR, ax=Figure().subplots()).axes
    lines = [line.get_xydata().T for line in ax.lines if len(line.get_xdata()) > 6]
    for L, (p, rate) in zip((8, 16, 32), lines, strict=True):
        np.testing.assert_allclose(rate, truth(L, p), atol=1e-3)
    assert all(points.get_linestyle() == "None" for points, *_ in ax.containers)


def test_points_outside_a_collapse_do_not_make_its_axis_logarithmic():
    rows = [
        {"L": L, "p": p, "shots": 10**5, "errors": round(10**5 / (1 + np.exp(1 - 6 * x * L**0.7)))}
        for L in (8, 16, 32)
        for x, p in ((p - 0.12, p) for p in (0.03, 0.11, 0.115, 0.12, 0.125, 0.13))
    ]
    for kind, scale in (("rate", "log"), ("collapse", "linear")):
        assert hdrg.plot(rows, kind=kind, ax=Figure().subplots()).axes[0].get_yscale() == scale


def test_a_size_keeps_its_colour_in_a_collapse_that_leaves_another_out():
    rows = [
        {"L": L, "p": p, "shots": 10**5, "errors": round(10**5 / (1 + np.exp(1 - 6 * x * L**0.7)))}
        for L in (4, 8, 16, 32)
        for x, p in ((p - 0.12, p) for p in (0.11, 0.115, 0.12, 0.125, 0.13))
    ]
    rows = [row | {"errors": 0} if row["L"] == 4 else row for row in rows]
    rate, collapse = (
        {bars.get_label(): bars[0].get_color() for bars in figure.axes[0].containers}
        for figure in (
            hdrg.plot(rows, kind=k, ax=Figure().subplots()) for k in ("rate", "collapse")
        )
    )
    assert len(collapse) == 3 and collapse.items() < rate.items()


def test_a_fit_gives_curves_that_stay_within_its_points():
    (fit,) = hdrg.threshold(NEAR)
    for curve, L in zip(fit["curves"], (8, 16, 32), strict=True):
        own = [row["p"] for row in NEAR if row["L"] == L]
        assert (curve["L"], curve["p"][0], curve["p"][-1]) == (L, min(own), max(own))
        np.testing.assert_allclose(curve["rate"], truth(L, np.array(curve["p"])), atol=1e-3)


def test_points_that_their_noise_cannot_tell_apart_are_drawn_as_one():
    cluster = [exact(64, p, 500) for p in (0.1198, 0.12, 0.1202)]
    rows = [*NEAR, exact(64, 0.11, 1500), *cluster, exact(64, 0.13, 1500)]
    (ax,) = hdrg.plot(rows, ax=Figure().subplots()).axes
    pooled = sum(row["errors"] for row in cluster) / 1500
    np.testing.assert_allclose(ax.containers[-1][0].get_xydata()[1:-1], [[0.12, pooled]])


def test_curves_differ_by_marker_and_obey_the_users_style(tmp_path):
    (ax,) = hdrg.plot(NEAR, out=tmp_path / "a.png").axes
    assert len({points.get_marker() for points, *_ in ax.containers}) == 3
    style = {"figure.figsize": (3, 2.5), "legend.fontsize": 5, "lines.markersize": 2}
    with rc_context(style | {"axes.prop_cycle": cycler(color=[*"rgb"], marker=[*"ods"])}):
        figure = hdrg.plot(NEAR, out=tmp_path / "a.png")
    drawn = [points for points, *_ in figure.axes[0].containers]
    assert [(p.get_color(), p.get_marker(), p.get_markersize()) for p in drawn] == [
        (colour, marker, 2) for colour, marker in zip("rgb", "ods", strict=True)
    ]
    assert figure.get_size_inches().tolist() == [3, 2.5]
    assert figure.axes[0].get_legend().texts[0].get_fontsize() == 5


@pytest.mark.parametrize("seed", range(3))
def test_a_legend_hides_no_point(seed, tmp_path):
    generator = np.random.default_rng(seed)
    rows = [
        {"dim": dim, "L": L, "p": p / 100, "shots": 1000, "errors": generator.integers(100, 900)}
        for dim, L, p in itertools.product((2, 3), range(3, 5 + 3 * seed), range(1, 9))
    ]
    for ax in hdrg.plot(rows, out=tmp_path / "a.png").axes:
        box = ax.get_legend().get_window_extent()
        points = np.vstack([own.get_xydata() for own, *_ in ax.containers])
        assert box.count_contains(ax.transData.transform(points)) == 0


def test_panels_share_their_scale(tmp_path):
    rows = curve("mwm", 8, {0.1: 10**6, 0.2: 10**6}) + curve("bp", 8, {0.001: 10**6, 0.1: 10**6})
    first, second = hdrg.plot(rows, out=tmp_path / "a.png").axes
    assert first.get_yscale() == second.get_yscale() == "log"
    assert first.get_ylim() == second.get_ylim()
