"""The sweeps in the stored files, which have seed 7 and 300 shots."""

import gpu_hdrg as hdrg
from tests.reference.models import plain_model


def sweeps():
    """Of release-197ce9b.h5."""
    plane = hdrg.PlanarCode(5, 5)
    own = hdrg.Code.from_check_matrix(
        plane.check_matrix, 5, logicals=plane.logicals, L=4
    )  # its label then
    return [
        {"dim": 3, "L": 6, "p": 0.12, "decoder": ["mwm", "bp", "abcb"], "distance_matrices": 1},
        {"dim": 3, "L": 5, "p": 0.11, "p_measure": 0},
        {"dim": 2, "L": 4, "p": 0.03, "p_measure": 0.02, "rounds": "L", "decoder": "mwpm"},
        {"model": "phi-lambda", "L": 6, "p": 0.13},
        {"code": own, "p": 0.14, "decoder": ["mwm", "bp"]},
    ]


def weighted_sweeps():
    """Of format-3.h5."""
    plane = hdrg.PlanarCode(3, 5)
    own = hdrg.Code.from_check_matrix(
        plane.check_matrix, 5, logicals=plane.logicals, L=3, rounds=2, rates=[0.5, 2] * 6 + [0]
    )
    return [
        {"dim": 3, "L": 5, "p": 0.05, "p_erase": 0.2},
        {"dim": 3, "L": 4, "p": 0.15, "model": "depolarizing", "decoder": "bp"},
        {"code": own, "p": 0.08},
    ]


def majority(L, p, shots, rng):
    return (rng.random((shots, L)) < p).sum(axis=1) > L / 2


def experiment_sweeps():
    """Of format-5.h5."""
    return [
        {"experiment": majority, "L": [3, 9], "p": 0.4},
        {"experiment": majority, "L": 5, "p": 0.3, "name": "=vote"},
    ]


def model_sweeps():
    """Of format-4.h5."""
    import stim

    edges = [{0: 2, 4: 1}, {0: 1, 1: 2}, {1: 1}, {2: 1, 3: 1}, {3: 1}, {2: 1}]
    qutrits = plain_model(3, 4, 1, [(0.1 + 0.05 * i, edges[i : i + 3]) for i in range(6)])
    qubits = stim.DetectorErrorModel(
        "error(0.2) D0 L0 ^ D4\nrepeat 3 {\nerror(0.3) D0 D1\nshift_detectors 1\n}\nerror(0.1) D0"
    )
    load = hdrg.Code.from_detector_error_model
    return [
        {"code": load(qutrits, L=3, p=0.1, rounds=2, name="chain"), "decoder": ["mwm", "bp"]},
        {"code": load(qubits, p=0.2)},
    ]


def special_sweeps():
    """Of format-6.h5: each case that added to a decoder's revision there."""
    plane, twice = hdrg.PlanarCode(3, 2), [*range(13), 0]
    matrix, logicals = plane.check_matrix[:, twice], plane.logicals[:, twice]
    noisy = {"rounds": 2, "p": 0.05, "decoder": ["mwm", "bp", "mwpm"]}
    return [
        {"code": hdrg.Code.from_check_matrix(matrix, 2, logicals=logicals), "p_measure": 0} | noisy,
        {"dim": 2, "L": 3, "p_measure": [0, 0.02, 0.05]} | noisy,
        {"model": "phi-lambda", "L": 3, "p": 0.1, "decoder": ["abcb", "abcb:history=false"]},
        {"code": hdrg.PlanarCode(3, 3), "p": 0.1, "decoder": ["ml", "ml:chi=9"]},
        *model_sweeps(),
    ]
