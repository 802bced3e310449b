import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_hdrg as hdrg

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def shots(dim, rounds=1, count=60):
    code = hdrg.PlanarCode(5, dim, rounds)
    return code, hdrg.sample(code, 0.1, count, seed=1)[1]


def field(order, degree=1):
    """As galois marks its arrays."""
    return type("GF", (np.ndarray,), {"characteristic": 2, "order": order, "degree": degree})


@pytest.fixture(params=["array", "file", "stream"])
def decode(request, tmp_path):
    def call(code, syndromes):
        if request.param == "stream":
            return hdrg.StreamDecoder(code, p=0.1).push(syndromes)
        if request.param == "array":
            return hdrg.Decoder(code, p=0.1).decode_batch(syndromes)
        np.save(tmp_path / "in.npy", syndromes)
        return hdrg.decode_file(hdrg.Decoder(code, p=0.1), tmp_path / "in.npy", tmp_path / "o.npy")

    return call


@pytest.mark.parametrize(
    ("made", "dim", "change", "word"),
    [
        (2, 2, lambda s: 1 - 2 * s, r"\+1 and -1"),
        (2, 3, lambda s: 1.0 - 2 * s, r"\+1 and -1"),
        (3, 3, lambda s: s.astype(bool), "type bool"),
        (1009, 1009, lambda s: s.astype(np.uint8), "type uint8"),
        (251, 251, lambda s: s.astype(np.int8), "type int8"),
        (7919, 7919, lambda s: np.minimum(s, 7000).astype(np.float16), "type float16"),
        (3, 5, lambda s: s, "no charge is above 2"),
        (5, 5, np.sign, "no charge is above 1.*not flags"),
        (2, 2, np.ones_like, r"\+1 and -1"),
    ],
)
def test_syndromes_in_another_convention_are_refused(made, dim, change, word, decode):
    with pytest.raises(ValueError, match=word):
        decode(hdrg.PlanarCode(5, dim), change(shots(made)[1]))


@pytest.mark.parametrize("dim", [2, 3, 7])
def test_one_small_shot_of_outcomes_is_refused(dim):
    with pytest.raises(ValueError, match=r"\+1 and -1"):
        hdrg.Decoder(hdrg.PlanarCode(6, dim), p=0.1).decode(np.where(np.arange(30) < 2, -1, 1))


def test_distance_matrices_take_flags_but_not_outcomes():
    code, syndromes = shots(5)
    np.testing.assert_equal(*(hdrg.distance_matrices(code, s) for s in (syndromes, syndromes != 0)))
    with pytest.raises(ValueError, match=r"\+1 and -1"):
        hdrg.distance_matrices(hdrg.PlanarCode(5, 2), 1 - 2 * shots(2)[1])


def test_odd_syndromes_that_are_meant_are_decoded_once_the_advice_is_followed():
    code = hdrg.PlanarCode(8, 2)
    decoder = hdrg.Decoder(code, p=0.1)
    with pytest.raises(ValueError, match=r"no syndrome value is 0.*add a shot of zeros"):
        decoder.decode(np.ones(56, int))
    correction = decoder.decode_batch([np.ones(56, int), np.zeros(56, int)])[0]
    assert (code.check_matrix @ correction % 2).all()

    sums = np.eye(40, 41, dtype=int) + np.eye(40, 41, 1, dtype=int)
    decoder = hdrg.Decoder(hdrg.Code.from_check_matrix(sums, 5), p=0.1)
    with pytest.raises(ValueError, match=r"no charge is above 1.*1 as -4"):
        decoder.decode_batch(sums.T)
    np.testing.assert_array_equal(decoder.decode_batch(-4 * sums.T), np.eye(41))

    even = 2 * shots(3)[1]  # errors of a subgroup
    assert hdrg.Decoder(hdrg.PlanarCode(5, 6), p=0.1).decode_batch(even).any()


@settings(max_examples=40)
@given(st.sampled_from([2, 3, 5, 127, 256, 7919]), st.floats(0, 0.49), st.integers(1, 300))
def test_proper_syndromes_draw_none(dim, p, count):
    code = hdrg.PlanarCode(3, dim)
    syndromes = hdrg.sample(code, p, count, seed=count)[1]
    decoder = hdrg.Decoder(code, "diamonds")
    forms = [syndromes.astype(np.min_scalar_type(dim - 1)), syndromes - dim * (syndromes > dim / 2)]
    np.testing.assert_array_equal(*map(decoder.decode_batch, forms))


@pytest.mark.parametrize("bits", [8, 16, 32, 64])
def test_wrapped_values_get_advice_that_gives_the_right_answer(bits, decode):
    code, syndromes = shots(3)
    wrapped = np.where(syndromes == 2, -1, syndromes).astype(f"uint{bits}")
    with pytest.raises(ValueError, match=f"in uint{bits}.*view these as int{bits}"):
        decode(code, wrapped)
    np.testing.assert_array_equal(decode(code, wrapped.view(f"int{bits}")), decode(code, syndromes))


def test_a_charge_that_cannot_be_gets_the_likely_cause():
    outcomes = 1 - 2 * hdrg.sample(hdrg.ToricCode(5, 2), 0.1, 9, seed=1)[1]
    with pytest.raises(ValueError, match=r"total charge 1.*outcomes of \+1 and -1"):
        hdrg.Decoder(hdrg.ToricCode(5, 2), p=0.1).decode_batch(outcomes)


def test_another_field_and_masked_values_are_refused():
    code, syndromes = shots(3)
    decoder, stream = hdrg.Decoder(code, p=0.1), hdrg.StreamDecoder(code, p=0.1)
    for take in (decoder.predict_batch, stream.push):
        for given_, word in [
            (syndromes.view(field(5)), r"GF\(5\)"),
            (list(syndromes.view(field(4, 2))), r"GF\(4\)"),
            (np.ma.masked_equal(syndromes, 2), "masked"),
        ]:
            with pytest.raises(ValueError, match=word):
                take(given_)
    assert len(decoder.decode_batch(syndromes.view(field(3)))) == 60


@pytest.mark.parametrize(
    ("change", "dim", "word"),
    [
        (lambda H: H, 2, "-1 at dim 3, but dim is 2"),
        (lambda H: H * (1 + np.arange(25) % 3), 3, "has [36] in row.*which is 0 at dim 3"),
        (lambda H: H != 0, 3, "type bool"),
        (lambda H: np.where(H == 2, 256, H).astype(np.uint8) + (H == 2), 257, "type uint8"),
        (lambda H: np.where(H == 2, -1, H).astype(np.uint8), 3, "255.*how -1 looks in uint8"),
        (lambda H: np.where(H == 2, 65535, H), 5, "65535.*uint16"),
    ],
)
def test_a_matrix_in_another_convention_is_refused(change, dim, word):
    with pytest.raises(ValueError, match=word):
        hdrg.Code.from_check_matrix(change(hdrg.PlanarCode(4, 3).check_matrix.toarray()), dim)


@pytest.mark.parametrize(
    ("factor", "dim", "word", "advised"),
    [
        (1, 5, "-1 at dim 3, but dim is 5.*write them as -3", lambda H: np.where(H == 2, -3, H)),
        (1, 5, "-1 at dim 3, but dim is 5", lambda H: H.view(field(5))),
        (2, 3, "4 in row.*is 1 at.*reduce the matrix", lambda H: H % 3),
    ],
)
def test_an_odd_matrix_is_taken_once_it_is_plainly_meant(factor, dim, word, advised):
    H = factor * hdrg.PlanarCode(4, 3).check_matrix.toarray()
    with pytest.raises(ValueError, match=word):
        hdrg.Code.from_check_matrix(H, dim)
    code = hdrg.Code.from_check_matrix(advised(H), dim)
    np.testing.assert_array_equal(code.check_matrix.toarray(), H % dim)


def test_a_transposed_matrix_is_told_so():
    with pytest.raises(ValueError, match="transpose it"):
        torus = hdrg.ToricCode(4, 3)
        hdrg.Code.from_check_matrix(torus.check_matrix.T, 3, logicals=torus.logicals)


@pytest.mark.parametrize("in_file", [False, True])
def test_a_shot_may_keep_its_axes_but_only_in_order(in_file, tmp_path):
    code, syndromes = shots(3, rounds=3)
    decoder = hdrg.Decoder(code, p=0.1)

    def decode(array):
        if not in_file:
            return decoder.decode_batch(array)
        np.save(tmp_path / "in.npy", array)
        hdrg.decode_file(decoder, tmp_path / "in.npy", tmp_path / "out.npy")
        return np.load(tmp_path / "out.npy")

    for shape in [(3, 20), (3, 5, 4), (15, 4), (60, 1)]:
        np.testing.assert_array_equal(decode(syndromes.reshape(-1, *shape)), decode(syndromes))
    for shape in [(20, 3), (5, 4, 3), (3, 4, 5), (6, 10), (5, 12)]:
        with pytest.raises(ValueError, match="Put the axes in that order"):
            decode(syndromes.reshape(-1, *shape))
    with pytest.raises(ValueError, match="transpose it"):
        decode(syndromes[:7].T)
    with pytest.raises(ValueError, match="unpackbits"):
        decode(np.packbits(syndromes[:7] > 0, axis=1))
