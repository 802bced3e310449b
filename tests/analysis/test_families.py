import csv
import io
import json

import h5py
import numpy as np
import pandas
import pytest

import gpu_hdrg as hdrg
from gpu_hdrg.fit.families import families
from gpu_hdrg.fit.pooling import pooled
from gpu_hdrg.fit.sources import gather
from tests.reference.shots import as_matrix

RATES = (0.022, 0.026, 0.03, 0.034, 0.038)


def curves(sizes=(6, 12, 18), shots=10_000, **labels):
    """They cross at 0.03. A label may be a function of L and p."""
    return [
        {"L": L, "p": p, "shots": shots}
        | {"errors": round(shots / (1 + np.exp(1 - 20 * (p - 0.03) * L**0.7)))}
        | {name: value(L, p) if callable(value) else value for name, value in labels.items()}
        for L in sizes
        for p in RATES
    ]


def grouped(rows):
    found = families(gather([rows])[0])
    return [(f.labels["rounds"], f.labels["p_measure"], len(f.rows)) for f in found]


def test_settings_in_proportion_are_one_family_and_others_stay_apart():
    rounds = {
        "L": lambda L, p: L,
        "2L": lambda L, p: 2 * L,
        "3L": lambda L, p: 3 * L,
        "0.5L": lambda L, p: L // 2,
        "L+1": lambda L, p: L + 1,
        5: 5,
    }
    measurement = {"p": lambda L, p: p, "2p": lambda L, p: 2 * p, "0.3333p": lambda L, p: p / 3}
    rows = [
        row
        for rule in rounds.values()
        for rate in (*measurement.values(), 0.01)
        for row in curves(rounds=rule, p_measure=rate)
    ]
    assert grouped(rows) == [(r, q, 15) for r in rounds for q in (*measurement, 0.01)]
    (fit,) = hdrg.threshold(curves(rounds=rounds["3L"], p_measure=measurement["2p"]))
    assert fit["p_c"] == pytest.approx(0.03, abs=1e-4) and fit["warnings"] == []


def test_a_grid_makes_no_family_of_points_that_happen_to_line_up():
    rows = [
        row
        for rounds in (24, 48)
        for q in (0.011, 0.013, 0.015)
        for row in curves((6, 12), rounds=rounds, p_measure=q)
    ]
    assert grouped(rows) == [(r, q, 10) for r in (24, 48) for q in (0.011, 0.013, 0.015)]


def test_rows_of_two_seeds_are_pooled_as_their_files_are(tmp_path, here):
    sweep = {"dim": 3, "L": [6, 10, 16], "p": "0.1:0.18:0.02", "max_shots": 800, **here}
    files = [tmp_path / f"{seed}.h5" for seed in (1, 2)]
    rows = [hdrg.run(**sweep, seed=int(file.stem), out=file) for file in files]
    expected = hdrg.threshold(files)
    assert expected[0]["p_c"]
    assert hdrg.threshold(*rows) == hdrg.threshold(rows[0], files[1], rows[0]) == expected


def test_rows_that_may_share_shots_are_not_counted_twice():
    (alone,) = hdrg.threshold(curves(seeds=[1]))
    (fit,) = hdrg.threshold(curves(seeds=[1]), curves(shots=5000, seeds=[1]))
    assert fit["low"] == alone["low"] and "share a seed" in fit["warnings"][0]
    (fit,) = hdrg.threshold(curves(seeds=[1]), curves(shots=5000))
    assert fit["low"] == alone["low"] and "name no seeds" in fit["warnings"][0]
    assert hdrg.threshold(curves(), curves()) == hdrg.threshold(curves() * 2) == [alone]
    assert hdrg.threshold(curves(), curves(shots=5000))[0]["low"] > alone["low"]
    (fit,) = hdrg.threshold(curves(noise="biased"), curves(shots=5000, noise="plain"))
    assert fit["p_c"] is None and "differ in noise" in fit["warnings"][0]


@pytest.mark.parametrize(
    ("rows", "word"),
    [
        (curves((12, 24)), "Add a third"),
        (curves((4, 6, 8)), "largest size is L = 8"),
        (curves(code="custom", code_id="ida"), "stands as both"),
        (curves(code_id=lambda L, p: f"id{L}{p > 0.03}"), "two codes have L = 6"),
    ],
)
def test_a_fit_that_cannot_be_trusted_gives_no_threshold(rows, word):
    (fit,) = hdrg.threshold(rows)
    assert fit["p_c"] is None and word in fit["warnings"][0]


@pytest.mark.parametrize("errors", [(0, 0, 0, 2), (0, 0, 0, 0), (0, 1, 0, 1)])
def test_batches_with_equal_counts_all_count(errors):
    batches = [{"L": 6, "p": 0.1, "shots": 100, "errors": count} for count in errors]
    for sources in ([batches], batches):
        (family,) = families(gather(sources)[0])
        assert [(row["shots"], row["errors"]) for row in family.rows] == [(400, sum(errors))]


def test_discards_are_no_shots():
    padded = [r | {"shots": r["shots"] + 300 * r["L"], "discards": 300 * r["L"]} for r in curves()]
    lost = {"L": 6, "p": 0.05, "shots": 9, "discards": 9, "errors": 0}
    assert hdrg.threshold([*padded, lost]) == hdrg.threshold(curves())
    with pytest.raises(ValueError, match="column 'discards' has 10"):
        hdrg.threshold([lost | {"discards": 10}])


def test_an_export_carries_its_seeds_so_its_shots_count_once(tmp_path, cli, here):
    seeds = [1, 2**127 + 1]
    for i, seed in enumerate(seeds):
        hdrg.run(dim=3, L=4, p=0.1, max_shots=100 + i, seed=seed, out=f"{i}.h5", **here)
    table = pandas.read_csv(io.StringIO(cli("show 1.h5 --format csv")[1]))
    for sources, shots in [((table, "1.h5"), 101), ((table, "0.h5"), 201)]:
        assert families(gather(sources)[0])[0].rows[0]["shots"] == shots
    (line,) = csv.DictReader(io.StringIO(cli("show 0.h5 1.h5 --format sinter")[1]))
    assert json.loads(line["custom_counts"]) == {f"seed={seed}": 1 for seed in seeds}


def test_unnamed_codes_are_one_family_only_once_they_were_swept_together(tmp_path, here):
    def sweep(sizes, name):
        codes = [as_matrix(hdrg.PlanarCode(L, 3)) for L in sizes]
        return hdrg.run(code=codes, p=0.1, max_shots=10, seed=1, out=tmp_path / name, **here)

    def sizes(*sources):
        return sorted(fit["sizes"] for fit in hdrg.threshold(*sources))

    first, second = sweep([3, 4], "a.h5"), sweep([5, 6], "a.h5")
    assert sizes(tmp_path / "a.h5") == sizes(first, second) == [[3, 4], [5, 6]]
    assert all("give them all one name" in f["warnings"][0] for f in hdrg.threshold(first, second))
    assert sizes([row | {"name": "mine"} for row in first + second]) == [[3, 4, 5, 6]]
    link = sweep([4, 5], "b.h5")
    assert sizes(first, second, link) == [[3, 4, 5, 6]]
    hdrg.merge(tmp_path / "a.h5", out=tmp_path / "b.h5")
    sweep([3, 6], "a.h5")  # which takes no new shot
    assert sizes(tmp_path / "a.h5") == sizes(tmp_path / "b.h5") == [[3, 4, 5, 6]]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        (lambda L, p, b: f"b={b},q={2 * L * L - 1}", ["b=1,q(L)", "b=2,q(L)"]),
        (lambda L, p, b: f"n={b * L + b},b={b},pm={2 * p}", ["n(L),b=1,pm(p)", "n(L),b=2,pm(p)"]),
        (lambda L, p, b: f"noise={b}", ["noise=1", "noise=2"]),
    ],
)
def test_a_term_of_a_models_name_that_follows_L_or_p_makes_no_new_family(name, expected):
    rows = [
        row | {"name": name(row["L"], row["p"], b)}
        for b in (1, 2)
        for row in curves(code="custom", model="circuit")
    ]
    assert [fit["name"] for fit in hdrg.threshold(rows) if fit["p_c"]] == expected


def test_named_codes_stay_apart_and_their_names_stay_text(cli, here):
    names = ["=SUM(1,2)", r"_$\bad{$ é", "toric"]
    codes = [
        hdrg.Code.from_check_matrix(c.check_matrix, 3, logicals=c.logicals, L=c.L, name=name)
        for c in (hdrg.PlanarCode(3, 3), hdrg.PlanarCode(4, 3))
        for name in names
    ]
    hdrg.run(code=[*codes, hdrg.ToricCode(3, 3)], p=0.1, max_shots=50, out="a.h5", **here)
    assert [fit.get("name") for fit in hdrg.threshold("a.h5")] == [*names, None]
    table = list(csv.DictReader(io.StringIO(cli("show a.h5 --format csv")[1])))
    assert table[0]["name"] == "'=SUM(1,2)" and hdrg.threshold(table) == hdrg.threshold("a.h5")
    lines = csv.DictReader(io.StringIO(cli("show a.h5 --format sinter")[1]))
    assert len({line["strong_id"] for line in lines}) == 7
    assert all(name in cli("show a.h5")[1] and name in cli("threshold a.h5")[1] for name in names)
    assert cli("plot a.h5 --out a.png --where name=toric")[0] == 0
    assert len(hdrg.plot("a.h5", kind="decoders", out="b.png").axes[0].get_legend().texts) == 4


@pytest.mark.parametrize("name", ["NA", "None", "nan"])
def test_a_name_that_looks_like_an_empty_cell_is_a_name(name):
    rows = curves(code="custom", name=name) + curves(code="custom", name="")
    assert [fit.get("name") for fit in hdrg.threshold(rows)] == [name, None]


def test_rows_from_elsewhere_give_the_fit_of_their_file(z3_file, cli):
    text = cli(f"show {z3_file} --format csv")[1]
    with h5py.File(z3_file) as file:
        columns = {name: column[()] for name, column in file["points"].items()}
    frame = pandas.read_csv(io.StringIO(text))
    expected = hdrg.threshold(z3_file)
    for rows in (
        csv.DictReader(io.StringIO(text)),
        frame.convert_dtypes(),
        frame.itertuples(),
        json.loads(cli(f"show {z3_file} --format json")[1]),
        columns,
    ):
        assert hdrg.threshold(rows) == expected


@pytest.mark.parametrize("column", ["L", "p", "shots", "errors"])
@pytest.mark.parametrize("value", [None, "", "many", -1, "12%", [1], float("inf")])
def test_a_bad_cell_names_its_column(column, value):
    rows = curves()
    rows[3][column] = value
    with pytest.raises(ValueError, match=f"column '{column}'"):
        hdrg.threshold(rows)


def test_words_as_labels_and_sizes_that_are_not_whole_still_fit():
    rows = curves((6.5, 13.0, 19.5), rounds="2L", p_measure="p/2", dim="large")
    (fit,) = hdrg.threshold(rows)
    assert (fit["rounds"], fit["p_measure"]) == ("2L", "p/2")
    assert fit["p_c"] == pytest.approx(0.03, abs=1e-4)
    with pytest.raises(ValueError, match=r"column 'errors' has 0\.1.*not a rate"):
        hdrg.threshold([row | {"errors": row["errors"] / row["shots"]} for row in rows])


def test_each_plot_takes_bare_rows_or_names_what_it_lacks(tmp_path):
    lacking = {"iterations": "mean_iterations", "time": "seconds", "threshold": "dim"}
    for kind, column in (lacking | {"histograms": "histograms"}).items():
        with pytest.raises(ValueError, match=f"column '{column}'"):
            hdrg.plot(curves(), kind=kind, out=tmp_path / "a.png")
    text = [{name: str(value) for name, value in row.items()} for row in curves()]
    for kind in ("rate", "size", "collapse", "decoders", "useful-size"):
        assert hdrg.plot(text, kind=kind, out=tmp_path / "a.png").axes[0].containers


def test_pooled_rows_name_all_their_seeds_so_that_none_counts_twice():
    rows = [{"L": 4, "p": 0.1, "shots": 100, "errors": 9, "seeds": [seed]} for seed in (1, 2)]
    (both,), _ = pooled(rows)
    (again,), _ = pooled([both, rows[1]])
    assert (both["seeds"], both["shots"], again["shots"]) == ([1, 2], 200, 200)
