"""The built-in circuit has the model that sdim and Stim find, and keeps its distance."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_hdrg as hdrg
from gpu_hdrg.codes.surface_gates import Idle, Measure, Reset, Sum, memory_gates
from tests.reference.models import assert_alike, mechanisms_of, outcomes
from tests.reference.sdim_circuits import surface_memory

UNEQUAL = {"gate": 0.5, "idle": 3, "reset": 0, "measure": 2}


def up_to_sign(generators, dim):
    """A mechanism takes each multiple of a generator alike, so neither sign nor order matters."""
    return sorted(
        min(sorted((t, sign * v % dim) for t, v in g.items()) for sign in (1, -1))
        for g in generators
    )


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3, 4, 6])
@pytest.mark.parametrize("basis", ["Z", "X"])
@pytest.mark.parametrize(("L", "rounds", "scale"), [(3, 3, None), (4, 2, UNEQUAL), (5, 1, None)])
def test_the_model_is_sdims_mechanism_by_mechanism(dim, basis, L, rounds, scale):
    from sdim.dem import DetectorErrorModel

    circuit = surface_memory(dim, L, 0.01, rounds, basis, scale)
    theirs = DetectorErrorModel.from_circuit(circuit, merge=False, check_dimension_prime=False)
    code = hdrg.SurfaceCircuit(L, dim, 0.01, rounds, basis, scale)
    assert code.num_checks == theirs.num_detectors
    for (chance, generators), other in zip(mechanisms_of(code), theirs.mechanisms, strict=True):
        assert chance == pytest.approx(other.probability, rel=1e-12)
        assert up_to_sign(generators, dim) == up_to_sign(other.generators, dim)


@pytest.mark.parametrize("basis", ["Z", "X"])
def test_at_dim_2_its_shots_are_those_of_the_same_gates_in_stim(basis):
    import stim

    (gates, detectors), lines, records = memory_gates(3, 2, basis), [], []
    rates = {source: 0.01 * factor for source, factor in UNEQUAL.items()}
    for gate in gates:
        match gate:
            case Sum(control, target, _):
                pair = f"{control} {target}"
                lines += [f"CX {pair}", f"DEPOLARIZE2({rates['gate']}) {pair}"]
            case Idle(qudit):
                lines.append(f"DEPOLARIZE1({rates['idle']}) {qudit}")
            case Reset(qudit, own):
                lines.append(f"R{own} {qudit}")
            case Measure(qudit, own, uses):
                lines.append(f"M{own}({rates['measure']}) {qudit}")
                records.append(uses)
    for target in range(detectors + 1):
        used = [f"rec[{i - len(records)}]" for i, uses in enumerate(records) if target in uses]
        lines.append(
            " ".join(["DETECTOR" if target < detectors else "OBSERVABLE_INCLUDE(0)", *used])
        )
    sampler = stim.Circuit("\n".join(lines)).compile_detector_sampler(seed=1)
    theirs = sampler.sample(200_000, append_observables=True)
    code = hdrg.SurfaceCircuit(3, 2, 0.01, 2, basis, UNEQUAL)
    assert_alike(outcomes(code, len(theirs)), theirs, 2)


@given(
    st.integers(2, 6), st.sampled_from([2, 3, 4, 6, 7919]), st.integers(1, 4), st.sampled_from("ZX")
)
def test_it_is_a_graph_of_the_full_distance(L, dim, rounds, basis):
    code = hdrg.SurfaceCircuit(L, dim, 0.002, rounds, basis)
    assert code.why_no_graph is None and code.distance == code.L == L
    assert pickle.loads(pickle.dumps(code)).priors.tolist() == code.priors.tolist()


def test_its_model_grows_with_its_volume():
    sizes = [hdrg.SurfaceCircuit(L, 3, 0.001).opened.model.parts.nnz / L**3 for L in (9, 13)]
    assert 30 < sizes[0] < sizes[1] < 38


def test_a_scale_is_a_factor_on_p_and_names_the_family():
    doubled = hdrg.SurfaceCircuit(3, 3, 0.001, scale=dict.fromkeys(UNEQUAL, 2))
    np.testing.assert_array_equal(doubled.priors, hdrg.SurfaceCircuit(3, 3, 0.002).priors)
    assert hdrg.SurfaceCircuit(3, 3, 0.001, scale={"idle": 1}).name == "surface"
    named = hdrg.SurfaceCircuit(3, 3, 0.001, basis="x", scale={"measure": 2.0, "gate": 0.5})
    assert named.name == "surface X gate*0.5 measure*2"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"L": 1}, "L 1 is out of range"),
        ({"L": 101}, "past the limit"),
        ({"dim": 1}, "dim 1"),
        ({"p": 3}, "For 3%, write 0.03"),
        ({"p": None}, "p is missing"),
        ({"p": 0.4, "scale": {"reset": 2}}, "p 0.4 times 2 is too high"),
        ({"rounds": 0}, "rounds 0"),
        ({"basis": "Y"}, "unknown basis 'Y'"),
        ({"scale": {"measurement": 2}}, "Did you mean 'measure'"),
        ({"scale": {"gate": float("nan")}}, "scale of gate is nan"),
        ({"scale": 2}, "not a table"),
        ({"scale": dict.fromkeys(UNEQUAL, 0)}, "0 for all"),
    ],
)
def test_bad_settings_are_refused(change, words):
    with pytest.raises(ValueError, match=words):
        hdrg.SurfaceCircuit(**{"L": 3, "dim": 3, "p": 0.001} | change)
