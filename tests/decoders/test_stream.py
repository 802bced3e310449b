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


def by_round(code, rows):
    """Each round's data faults and then its measurements. The last round's are padded."""
    data, measured = np.hsplit(rows, [code.layout.data_faults])
    measured = np.hstack([measured, np.zeros_like(measured[:, : code.layout.layer_checks])])
    return np.concatenate(
        [part.reshape(len(rows), code.rounds, -1) for part in (data, measured)], 2
    )


@pytest.mark.parametrize("name", ["mwm", "bp", "mwpm"])
def test_a_stream_within_one_window_has_the_answers_of_a_decoder_with_the_same_priors(name):
    code = hdrg.PlanarCode(4, 2, rounds=5)
    _, syndromes, erased = hdrg.sample(code, 0.03, 8, p_erase=0.1, seed=1)
    p = np.random.default_rng(1).uniform(0.001, 0.2, erased.shape)
    p[:, :25], p[:, 125:137] = 0.03, 0.01  # the first round brings none
    erased[:, :25] = False
    stream = hdrg.StreamDecoder(hdrg.PlanarCode(4, 2), name, p=0.03, p_measure=0.01, shots=8)
    rounds, priors, mask = syndromes.reshape(8, 5, 12), by_round(code, p), by_round(code, erased)
    stream.push(rounds[:, 0])
    stream.push(rounds[:, 1], p=priors[:, 1], erased=mask[:, 1, :25])
    stream.push(rounds[:, 2:], p=priors[:, 2:], erased=mask[:, 2:])
    expected = hdrg.Decoder(code, name, p=0.03).decode_batch(syndromes, p=p, erased=erased)
    np.testing.assert_array_equal(stream.finish().reshape(8, -1), expected[:, :125])


@pytest.mark.parametrize(("name", "model"), [("mwm", "qudit"), ("bp", "depolarizing")])
def test_a_long_stream_keeps_each_round_s_erasures_with_it(name, model):
    code, rates = hdrg.ToricCode(5, 3, rounds=37), np.linspace(0, 0.02, 25)
    noise = {"p": 0, "p_measure": rates, "model": model}
    errors, syndromes, erased = hdrg.sample(code, shots=10, p_erase=0.08, seed=1, **noise)
    stream = hdrg.StreamDecoder(hdrg.ToricCode(5, 3), name, shots=10, **noise)
    rounds, mask = syndromes.reshape(10, 37, -1), by_round(code, erased)
    parts = [stream.push(rounds[:, t : t + 7], erased=mask[:, t : t + 7]) for t in range(0, 37, 7)]
    corrections = np.concatenate([*parts, stream.finish()], axis=1).reshape(10, 37, -1, 50)
    assert corrections.any() and not corrections[:, :, 0][~mask[:, :, :50]].any()
    left = errors[:, : corrections[0].size].reshape(corrections.shape) - corrections
    assert not (left.sum(axis=1) @ hdrg.ToricCode(5, 3).check_matrix.T.toarray() % 3).any()


def test_a_stream_refuses_bad_priors_and_loses_nothing():
    code = hdrg.ToricCode(3, 3)
    stream = hdrg.StreamDecoder(code, p=np.linspace(0.01, 0.1, 18), p_measure=0, window=2, shots=2)
    quiet, p = np.zeros((2, 9), int), np.full((2, 18), 0.1)
    stream.push(quiet, p=p)
    p[1, 4] = -1
    with pytest.raises(ValueError, match=r"shot 1, round 1 has the prior -1\.0 at fault 4"):
        stream.push(quiet, p=p)
    with pytest.raises(ValueError, match=r"give the shape \(2, 18\).*or \(2, 27\)"):
        stream.push(quiet, erased=quiet)
    with pytest.raises(ValueError, match="in a window of the stream, shot 0 has a charge"):
        stream.push(np.eye(2, 9, dtype=int))
    assert stream.finish().shape == (2, 1, 18)
    with pytest.raises(ValueError, match="Give p_measure too"):
        hdrg.StreamDecoder(code, p=np.full(18, 0.1))
    with pytest.raises(ValueError, match="use mwm, bp or bp-lsd"):
        hdrg.StreamDecoder(code, "abcb").push(quiet[0], erased=p[0] < 0)
