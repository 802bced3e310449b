import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_hdrg as hdrg
from gpu_hdrg.decoders.spec import DecoderSpec
from gpu_hdrg.experiments.rare.experiment import RareTask
from gpu_hdrg.labels import RARE
from gpu_hdrg.noise.noise import Noise
from gpu_hdrg.results.rare import ESTIMATES, LOG_UNIT, rare_rate
from gpu_hdrg.results.tally import Tally
from tests.reference.low_weights import low_weight_rate


def details_at(p, code=None, p_measure=None):
    code, noise = code or hdrg.ToricCode(9, 3), Noise("qudit", p, p_measure or p)
    return RareTask(RARE, code, noise, DecoderSpec.parse("mwm")).details


def rate_from(logs, empty=0, p=1e-9):
    bins = Counter(round(x / LOG_UNIT) for x in logs)
    return rare_rate(details_at(p), Tally(len(logs) + empty, histograms={ESTIMATES: bins}))


@pytest.mark.parametrize("spread", [0.2, 0.6, 0.95, 1.5, 3])
def test_an_interval_covers_the_mean_or_is_withheld(spread):
    draws = np.random.default_rng(1).normal(-20 - spread**2 / 2, spread, (400, 32))
    found = [rate_from(logs) for logs in draws]
    assert sum(f.why_unmixed is None and not f.low <= math.exp(-20) <= f.high for f in found) <= 32
    doubted = np.mean([f.why_unmixed is not None for f in found])
    assert doubted < 0.01 if spread < 0.7 else spread < 1.4 or doubted > 0.95


@given(st.lists(st.floats(-900, 1), max_size=40), st.integers(1, 40))
def test_any_estimates_give_an_ordered_interval(logs, empty):
    found = rate_from(logs, empty)
    assert 0 <= found.low <= found.rate <= found.high <= 1


def test_populations_that_agree_on_an_impossible_rate_are_not_believed():
    logs = np.linspace(-60.1, -59.9, 32)
    assert rate_from(logs, p=1e-9).why_unmixed is None
    impossible = rate_from(logs, p=1e-3)
    assert "missed failures" in impossible.why_unmixed


@pytest.mark.parametrize(("L", "dim", "name"), [(3, 2, "mwpm"), (4, 2, "mwpm"), (4, 3, "bp")])
def test_the_floor_lies_below_the_rate_and_a_single_loop_meets_it(L, dim, name):
    loop = np.eye(L - 1, L, dtype=int) - np.eye(L - 1, L, 1, dtype=int)
    code = hdrg.Code.from_check_matrix(loop, dim, logicals=np.eye(1, L, dtype=int), L=L)
    exact, floor = low_weight_rate(code, name, 1e-3, L)[0], details_at(1e-3, code).log_floor
    assert 1 <= exact / math.exp(floor) < 1.05


@pytest.mark.parametrize("code", [hdrg.ToricCode(3, 3), hdrg.PlanarCode(3, 5, 2)], ids=str)
def test_the_floor_of_a_lattice_lies_below_the_rate_of_its_best_decoder(code):
    exact = low_weight_rate(code, "bp", 1e-5, 2)[0]
    assert math.exp(details_at(1e-5, code).log_floor) <= exact


def test_populations_of_a_ladder_that_kept_rare_faults_rare_give_no_rate():
    details = details_at(1e-9, hdrg.ToricCode(9, 3, 2), 1e-12)
    bins = Counter(round(x / LOG_UNIT) for x in np.linspace(-60.1, -59.9, 32))
    assert rare_rate(details, Tally(32, histograms={ESTIMATES: bins})).populations == 0
