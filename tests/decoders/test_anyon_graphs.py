import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_hdrg as hdrg
from gpu_hdrg.backends.cpu import CPU
from gpu_hdrg.decoders.anyon_graphs import Percolator
from tests.reference.percolation import statistics
from tests.reference.shots import lattices


def checked_wraps(code, syndrome, kind):
    ours = Percolator(code, kind, CPU).measure(
        np.zeros(1, int), syndromes=np.array([syndrome], np.int32)
    )
    expected = statistics(code, syndrome, kind)
    assert (ours.wraps_x[0], ours.wraps_y[0]) == expected["wraps"]
    assert ours.anyons[0] == np.count_nonzero(syndrome)
    assert ours.histograms == [expected["histograms"]]
    np.testing.assert_array_equal(
        hdrg.distance_matrices(code, [syndrome])[0], expected["distances"]
    )
    return expected["wraps"]


@settings(max_examples=300)
@given(
    lattices((2, 3, 7919), largest=11),
    st.sampled_from([0.01, 0.08, 0.2]),
    st.sampled_from(["subgraph", "syndrome"]),
    st.integers(0, 999),
)
def test_every_statistic_equals_the_dense_version(code, p, kind, seed):
    checked_wraps(code, hdrg.sample(code, p, 1, seed=seed)[1][0], kind)


@pytest.mark.parametrize("kind", ["subgraph", "syndrome"])
@pytest.mark.parametrize(
    ("places", "wraps"),
    [
        ([], (False, False)),
        ([(0, 0), (3, 3)], (False, False)),
        ([(x, 2) for x in range(6)], (True, False)),
        ([(2, y) for y in range(6)], (False, True)),
        ([(0, 0), (1, 0), (2, 0), (2, 1), (2, 2), (3, 2), (4, 2), (5, 2)], (False, False)),
        ([((i + 1) // 2 % 6, i // 2) for i in range(12)], (True, True)),
        ([(0, 0), (5, 0), (5, 5), (0, 5)], (False, False)),
    ],
    ids=["none", "two", "row", "column", "spans but is open", "diagonal", "a loop over both seams"],
)
def test_only_a_cycle_that_winds_is_a_wrap(places, wraps, kind):
    syndrome = np.zeros(36, int)
    syndrome[[6 * y + x for x, y in places]] = 1
    assert checked_wraps(hdrg.ToricCode(6, 2), syndrome, kind) == wraps


def test_a_sweep_sums_the_shots_that_sample_gives(here):
    code = hdrg.ToricCode(7, 3)
    shots = [statistics(code, s, "subgraph") for s in hdrg.sample(code, 0.18, 50, seed=3)[1]]
    x, y = np.array([shot["wraps"] for shot in shots]).T
    (row,) = hdrg.percolation(dim=3, L=7, p=0.18, max_shots=50, seed=3, batch_size=7, **here)
    assert [row[k] for k in ("wraps", "wraps_x", "wraps_y", "wraps_both")] == [
        (x | y).sum(),
        x.sum(),
        y.sum(),
        (x & y).sum(),
    ]
    assert row["anyon_density"] == sum(len(shot["distances"]) for shot in shots) / (50 * 49)
    for name, histogram in row["histograms"].items():
        assert histogram == {
            v: sum(s["histograms"][name].get(v, 0) for s in shots) for v in histogram
        }


def test_matrices_that_would_not_fit_are_refused_with_their_size():
    with pytest.raises(ValueError, match=r"4,096\.0 GiB"):
        hdrg.distance_matrices(hdrg.ToricCode(1024, 2), np.outer([1, 0], np.ones(2**20, np.int8)))
    with pytest.raises(ValueError, match="GiB"):
        hdrg.percolation(dim=3, L=512, p=0.2, max_shots=10, distance_matrices=10)


def test_wrapping_rates_agree_with_an_independent_version(here):
    """Its figures are each good to 0.02."""
    rows = hdrg.percolation(dim=3, L=[10, 20, 40, 80], p=0.19, max_shots=1024, seed=1, **here)
    assert [row["rate"] for row in rows] == pytest.approx(
        [0.62, 0.59, 0.52, 0.36], abs=3 * np.hypot(0.02, 0.016)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "dim", "p", "low", "high"),
    [
        ("subgraph", 3, "0.185:0.215:0.005", 0.185, 0.205),
        ("syndrome", 7919, "0.174:0.186:0.002", 0.177, 0.183),
    ],
)
def test_percolation_thresholds(kind, dim, p, low, high):
    (fit,) = hdrg.threshold(
        hdrg.percolation(kind=kind, dim=dim, L=[20, 40, 80, 160], p=p, max_shots=2048, seed=1)
    )
    assert low < fit["p_c"] < high
