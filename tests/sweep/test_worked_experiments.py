"""The experiments in runs/."""

import ast
import functools
import runpy
from pathlib import Path

import numpy as np
import pytest

import gpu_hdrg as hdrg
from tests.reference.shots import fails, sigmas_apart

RUNS = Path(__file__).parents[2] / "runs" / "experiments"
PHI_LAMBDA, D4 = (runpy.run_path(str(RUNS / f"{n}.py")) for n in ("phi_lambda", "heralded_d4"))


@pytest.mark.parametrize("name", ["phi_lambda", "heralded_d4"])
def test_each_keeps_to_the_public_interface(name):
    nodes = list(ast.walk(ast.parse((RUNS / f"{name}.py").read_text("utf-8"))))
    assert not [node for node in nodes if isinstance(node, ast.ImportFrom)]
    used = [node for node in nodes if isinstance(node, ast.Attribute)]
    assert not [node.attr for node in used if node.attr.startswith("_")]
    assert {n.attr for n in used if ast.unparse(n.value) == "hdrg"} <= set(hdrg.__all__)


@pytest.mark.parametrize(("L", "p"), [(5, 0.2), (14, 0.15)])
def test_the_numpy_phi_lambda_fails_on_the_shots_that_the_built_in_one_does(L, p):
    code = hdrg.ToricCode(L, 6)
    errors, _ = hdrg.sample(code, p, 600, seed=1, model="phi-lambda")
    expected = fails(code, hdrg.Decoder(code, p=p, model="phi-lambda"), errors)
    np.testing.assert_array_equal(PHI_LAMBDA["failures_of"](errors.astype(int), L, p), expected)
    assert expected.sum() > 50


def test_with_its_own_noise_it_has_the_built_in_rate(here):
    sweep = {"L": 8, "p": 0.15, "max_shots": 8192, "seed": 1, **here}
    (own,) = hdrg.run(experiment=PHI_LAMBDA["phi_lambda"], **sweep)
    (built_in,) = hdrg.run(model="phi-lambda", **sweep)
    assert sigmas_apart(own["errors"], 8192, built_in["errors"], 8192) < 3.5


def test_the_honeycomb_has_three_edges_at_a_vertex_and_hexagons_for_faces():
    code = D4["honeycomb"](5)
    links = (code.check_matrix @ code.check_matrix.T).toarray() - 3 * np.eye(50, dtype=int)
    assert links.max() == 1 and (links.sum(axis=0) == 3).all() and not links.diagonal().any()
    # From a vertex of a tree there are 87 closed walks of six steps. Each hexagon adds two.
    assert (np.linalg.matrix_power(links, 6).diagonal() == 87 + 6).all()
    assert code.distance == 10


def test_the_matching_passes_through_every_herald():
    code, generator = D4["honeycomb"](8), np.random.default_rng(1)
    touching = (generator.random((30, 192)) < 0.2) @ code.check_matrix.T
    heralds = (touching == 2) & (generator.random(touching.shape) < 0.5)
    decoder, priors = hdrg.Decoder(code, "mwpm"), D4["priors_from"](heralds, code)
    passes = decoder.decode_batch(touching % 2, p=priors) @ code.check_matrix.T == 2
    blind = decoder.decode_batch(touching % 2) @ code.check_matrix.T == 2
    assert passes[heralds].all() and not blind[heralds].all()


@pytest.mark.slow
@pytest.mark.parametrize(("heralds", "published"), [(False, 0.159), (True, 0.208)])
def test_d4_crosses_within_half_a_point_of_the_published_threshold(heralds, published):
    rows = hdrg.run(
        experiment=functools.partial(D4["d4"], heralds=heralds),
        L=[8, 16, 32],
        p=[published + step for step in (-0.015, -0.005, 0.005, 0.015)],
        max_shots=3072 if heralds else 16384,
        seed=1,
    )
    crossing = hdrg.threshold(rows)[0]["plain"]
    print(crossing)
    assert abs(crossing["p_c"] - published) < 0.005 and crossing["high"] - crossing["low"] < 0.015
