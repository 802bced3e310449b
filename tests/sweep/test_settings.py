import re

import numpy as np
import pytest

import gpu_hdrg as hdrg
from gpu_hdrg.decoders.registry import DECODERS
from gpu_hdrg.sweep.request import read_request


def test_capitals_and_quotes_are_taken_in_a_run_file(tmp_path):
    def request(text):
        (tmp_path / "a.toml").write_text("dim = 3\nL = 4\np = 0.1\nmax_shots = 9\n" + text)
        found = read_request(tmp_path / "a.toml", False, {})
        return found.collector, found.goals

    assert request(
        f'decoder = ["MWM:Lam=0.5", "BP"]\ncode = "Planar"\nbackend = "CPU"\nrounds = "l"\n'
        f'seed = "{2**127 + 1}"\nworkers = "2"'
    ) == request(
        f'decoder = ["mwm:lam=0.5", "bp"]\ncode = "planar"\nbackend = "cpu"\nrounds = "L"\n'
        f"seed = {2**127 + 1}\nworkers = 2"
    )


@pytest.mark.parametrize("p", [np.where(np.arange(18) % 2, 0.12, 0.02), np.arange(1, 19) / 100])
def test_a_rate_for_each_fault_is_not_swept(p, here):
    with pytest.raises(ValueError, match="18 values, as many as the code has faults"):
        hdrg.run(dim=3, L=3, p=p, decoder="bp", max_shots=1, **here)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_sweep_may_have_as_many_rates_as_a_code_has_faults(here):
    assert len(hdrg.run(dim=3, L=3, p="0.01:0.18:0.01", max_shots=1, **here)) == 18
    assert len(hdrg.run(dim=3, L=[3, 4], p=np.arange(1, 19) / 100, max_shots=1, **here)) == 36
    assert len(hdrg.run(dim=3, L=2, p=np.arange(1, 9) / 100, max_shots=1, **here)) == 8


@pytest.mark.parametrize("dim", [2, 6])
@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("name", DECODERS)
def test_each_decoder_that_a_refusal_advises_will_do(name, own, dim):
    code = hdrg.ToricCode(3, dim)
    code = hdrg.Code.from_check_matrix(code.check_matrix, dim) if own else code
    noises = [{"p": 0.1}, {"p": np.full(18, 0.1)}, {"p": 0.1, "model": "phi-lambda"}]
    for noise in noises[: 2 + (dim == 6)]:
        try:
            advised = [hdrg.Decoder(code, name, **noise)._spec.name]
        except ValueError as error:
            advised = re.split(", | or ", re.search(r".*[Uu]se ([^.]*)\.$", str(error))[1])
        for other in advised:
            assert not hdrg.Decoder(code, other, **noise).decode(np.zeros(9, int)).any()
