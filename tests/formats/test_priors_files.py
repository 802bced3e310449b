import gzip

import h5py
import numpy as np
import pandas
import pytest

import gpu_hdrg as hdrg

CODE = hdrg.ToricCode(3, 3)
DECODER = hdrg.Decoder(CODE, p=0.1)
DECODE = "decode --dim 3 --L 3 --in s.npy --out out.npy"


def shots(count):
    _, syndromes, erased = hdrg.sample(CODE, 0.1, count, p_erase=0.2, seed=1)
    np.save("s.npy", syndromes)
    return syndromes, np.random.default_rng(1).uniform(0.001, 0.3, erased.shape).round(3), erased


def save_hdf5(name, rows):
    with h5py.File(name, "w") as file:
        file["priors"] = file["erased"] = rows


SAVERS = {
    "npy": lambda name, rows: np.save(open(name, "wb"), rows),  # noqa: SIM115
    "hdf5": save_hdf5,
    "savetxt": np.savetxt,
    "pandas": lambda name, rows: pandas.DataFrame(rows).to_csv(name),
    "decimal commas": lambda name, rows: pandas.DataFrame(rows).to_csv(
        name, sep=";", decimal=",", index=False
    ),
}


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize("save", SAVERS.values(), ids=SAVERS)
def test_priors_and_masks_come_from_files_of_their_own(save, cli):
    syndromes, p, erased = shots(6)
    save("p", p)
    save("e", erased)
    for flags, priors in (
        ("--priors p", {"p": p}),
        ("--p 0.1 --erased e", {"erased": erased}),
        ("--priors p --erased e", {"p": p, "erased": erased}),
    ):
        assert cli(f"{DECODE} {flags}")[0] == 0
        np.testing.assert_array_equal(np.load("out.npy"), DECODER.decode_batch(syndromes, **priors))


def test_files_stay_in_step_however_they_are_cut(cli):
    syndromes, p, _ = shots(9000)
    with open("p.npy", "wb") as file:
        for part in np.split(p, [1, 700, 5000]):
            np.save(file, part)
    assert hdrg.decode_file(DECODER, "s.npy", "out.npy", priors="p.npy", predict=True) == 9000
    np.testing.assert_array_equal(np.load("out.npy"), DECODER.predict_batch(syndromes, p=p))


def test_one_row_of_priors_serves_all_shots(cli):
    syndromes, p, _ = shots(20)
    np.save("p.npy", p[0])
    assert cli(f"{DECODE} --priors p.npy")[0] == 0
    np.testing.assert_array_equal(
        np.load("out.npy"), hdrg.Decoder(CODE, p=p[0]).decode_batch(syndromes)
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--priors short.npy", "short.npy has no row for shot 4"),
        ("--priors long.npy", "long.npy has a row for shot 6, which has no syndrome"),
        ("--priors nan.txt", "nan.txt, line 3 (shot 2) has the prior nan at fault 5"),
        ("--priors s.npy", "s.npy has shape (6, 9), but the code needs (shots, 18)"),
        ("--priors cut.gz", "cut.gz is truncated or damaged"),
        ("--p 0.1 --erased p.npy", "p.npy, shot 0 has 0.154 at fault 0 of its erasure mask"),
        ("--p 0.1 --erased none.npy --decoder abcb", "use mwm, bp or bp-lsd"),
        ("--p 0 --erased none.npy", "s.npy, shot 0 has a charge at check"),
        ("--priors p.npy --out p.npy", "p.npy is an input too"),
        ("--priors - --in -", "standard input can be only one"),
        ("--p 0.1 --rates p.npy", "--rates p.npy needs its code"),
    ],
)
def test_bad_priors_name_their_file_and_nothing_is_written(flags, message, cli, tmp_path):
    _, p, erased = shots(6)
    for name, rows in {
        "p": p,
        "short": p[:4],
        "long": p[[*range(6), 0]],
        "none": erased * 0,
    }.items():
        np.save(name, rows)
    (tmp_path / "cut.gz").write_bytes(
        gzip.compress((" ".join(["0.1"] * 18) + "\n").encode() * 6000)[:-9]
    )
    p[2, 5] = np.nan
    np.savetxt("nan.txt", p)
    status, _, errors = cli(f"{DECODE} {flags}")
    assert status == 2 and message in errors and not (tmp_path / "out.npy").exists()
