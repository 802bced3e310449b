import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_hdrg as hdrg
from tests.reference.shots import as_matrix, failures, lattices, syndromes_of


@given(
    code=lattices(largest=5, most_rounds=1),
    rounds=st.integers(1, 14),
    window=st.integers(2, 6),
    cuts=st.lists(st.integers(0, 14), max_size=4),
    name=st.sampled_from(["mwm", "bp", "abcb", "diamonds"]),
    table=st.booleans(),
)
def test_a_stream_ends_with_no_anyon_left_however_it_is_fed(
    code, rounds, window, cuts, name, table
):
    history = hdrg.sample(type(code)(code.L, code.dim, rounds), 0.1, 1, seed=1)[1].reshape(
        rounds, -1
    )
    stream = hdrg.StreamDecoder(
        as_matrix(code) if table and name != "abcb" else code, name, p=0.1, window=window
    )
    in_parts = np.concatenate([*map(stream.push, np.split(history, sorted(cuts))), stream.finish()])
    one_by_one = np.concatenate([*map(stream.push, history), stream.finish()])
    np.testing.assert_array_equal(in_parts, one_by_one)
    assert len(in_parts) == rounds
    np.testing.assert_array_equal(
        syndromes_of(code, in_parts.sum(axis=0)), history.sum(axis=0) % code.dim
    )


def test_a_stream_commits_its_oldest_rounds_and_holds_less_than_a_window():
    stream = hdrg.StreamDecoder(hdrg.ToricCode(4, 3), p=0.02, window=5, commit=2)
    assert [len(stream.push(np.zeros(16))) for _ in range(9)] == [0, 0, 0, 0, 2, 0, 2, 0, 2]
    assert len(stream.finish()) == 3


def test_a_bad_round_is_refused_and_the_stream_goes_on():
    stream = hdrg.StreamDecoder(hdrg.ToricCode(4, 3), p=0.02)
    stream.push(np.eye(16)[3])
    with pytest.raises(ValueError, match=r"round 1 has 0\.5"):
        stream.push(np.full(16, 0.5))
    with pytest.raises(ValueError, match="shape"):
        stream.push(np.zeros(15))
    with pytest.raises(ValueError, match="push a perfect round last"):
        stream.finish()
    stream.push(-np.eye(16)[3])
    np.testing.assert_array_equal(stream.finish(), np.zeros((2, 32)))


@pytest.mark.slow
def test_a_stream_fails_at_most_a_fifth_more_often_than_the_whole_history():
    layer, whole = hdrg.ToricCode(12, 3), hdrg.ToricCode(12, 3, 120)
    decoder, stream = (
        hdrg.Decoder(whole, p=0.025),
        hdrg.StreamDecoder(layer, p=0.025, window=24, commit=12, shots=500),
    )
    at_once = streamed = shots = 0
    while at_once < 1000:
        errors, syndromes = hdrg.sample(whole, 0.025, 500, seed=1, first_shot=shots)
        corrections = np.concatenate(
            [stream.push(syndromes.reshape(500, 120, -1)), stream.finish()], axis=1
        )
        at_once += failures(whole, errors, decoder.predict_batch(syndromes)).sum()
        streamed += failures(whole, errors, corrections.sum(axis=1) @ layer.logicals.T).sum()
        shots += 500
    print(f"of {shots} shots, {streamed} fail streamed and {at_once} at once")
    assert streamed <= 1.2 * at_once
