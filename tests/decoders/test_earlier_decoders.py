import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import gpu_hdrg as hdrg
from gpu_hdrg.decoders.anyons.journal import read_journal
from tests.reference.clustering import PlainClustering
from tests.reference.shots import fails, lattices


def history(code, syndrome, decoder):
    active = {int(j): {int(j)} for j in np.flatnonzero(syndrome)}
    for iteration in read_journal(decoder._engines.preferred, syndrome.astype(np.int32)):
        for fusion in iteration.fusions:
            active.get(fusion.survivor, set()).update(active.pop(fusion.absorbed))
        active = {j: m for j, m in active.items() if syndrome[list(m)].sum() % code.dim}
        yield {frozenset(members) for members in active.values()}


@pytest.mark.parametrize("shortcuts", [False, True])
@pytest.mark.parametrize("name", ["bravyi-haah", "abcb", "abcb-enhanced", "diamonds"])
@settings(max_examples=50)
@given(
    lattices((2, 3, 5, 7919), largest=12), st.sampled_from([0.02, 0.06, 0.15]), st.integers(0, 999)
)
def test_each_iteration_has_the_clusters_of_the_plain_version(name, shortcuts, code, p, seed):
    assume(code.check_matrix.shape[0] <= 150 and (code.L >= 5 or name != "abcb-enhanced"))
    decoder = hdrg.Decoder(code, name, shortcuts=shortcuts)
    for syndrome in hdrg.sample(code, p, 2, seed=seed)[1]:
        expected = list(PlainClustering(code, syndrome, name, shortcuts).history())
        assert list(history(code, syndrome, decoder)) == expected


@pytest.mark.parametrize("dim", [2, 3, 7919])
@pytest.mark.parametrize(
    ("name", "level", "L"),
    [
        ("abcb", 2, 27),
        ("abcb", 3, 81),
        ("diamonds", 2, 27),
        ("diamonds", 3, 81),
        ("bravyi-haah", 3, 71),
        ("bravyi-haah", 4, 207),
    ],
)
def test_cantor_chains_defeat_decoders_without_shortcuts(name, level, L, dim):
    code = hdrg.ToricCode(L, dim)
    chain = hdrg.cantor_chain(code, level, against=name)[None]
    assert np.count_nonzero(chain) == 2 ** (level + 1)
    assert fails(code, hdrg.Decoder(code, name), chain).all()
    assert not fails(code, hdrg.Decoder(code, name, shortcuts=True), chain).any()
    assert not fails(code, hdrg.Decoder(code, "mwm", p=0.01), chain).any()


def test_a_chain_that_does_not_fit_is_refused():
    with pytest.raises(ValueError, match="spans 14 faults"):
        hdrg.cantor_chain(hdrg.ToricCode(10, 3), 2)
