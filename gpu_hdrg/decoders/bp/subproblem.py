"""Says where `bp` may decode only the checks round the anyons, and which such answers it keeps.

That *local subproblem* can miss a likelier way round the code. So on a circuit or a small code,
its correction is kept only if it is light. kernels/belief/subproblem.h cuts it out.
"""

from typing import Any

import numpy as np

from gpu_hdrg.backends.sources import constant
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.model import ModelCode
from gpu_hdrg.decoders.bp.few_mechanisms import observed_faults, weights_of
from gpu_hdrg.decoders.weighing import one_beats_two
from gpu_hdrg.noise.noise import Noise
from gpu_hdrg.problem.graph import Floats
from gpu_hdrg.problem.table_graph import TableGraph

_MOST_COLOURS, _MOST_DEGREE = constant("kMostSubproblemColours"), 16
_LARGE_DISTANCE = 32  # from here, a short run on the whole code misses those ways as often
# The subproblem takes no account of correlations. That costs next to nothing if at least this share
# of the errors come alone, as about half do under Pauli noise. With heralds of erasure few do.
_LEAST_LONE_SHARE = 0.25


def subproblem_fields(
    code: Code, noise: Noise, odds: Floats, biases: Floats | None, schedule: dict[str, Any]
) -> dict[str, Any]:
    """Returns the subproblem's part of the kernel's job, which is empty where it does not apply."""
    degree = int(np.diff(schedule["group_start"]).max())
    if schedule["colours"] > _MOST_COLOURS or degree > _MOST_DEGREE:
        return {}
    if noise.varies or code.halves.partners is not None:
        return {}
    if isinstance(code, ModelCode):
        limit = _limit_on_a_circuit(code, odds)
    else:
        limit = _limit_on_like_faults(code) if one_beats_two(odds, biases) else {}
    return limit | {"subproblem_degree": degree} if limit else {}


def _limit_on_like_faults(code: Code) -> dict[str, Any]:
    """On a small code, the correction must have fewer faults than half the distance."""
    distance = code.graph.distance_bound()
    if distance is None or distance >= _LARGE_DISTANCE:
        return {"subproblem_weight": code.num_faults}
    return {"subproblem_weight": (distance - 1) // 2}


def _limit_on_a_circuit(code: ModelCode, odds: Floats) -> dict[str, Any]:
    """Any other logical value must be less likely than the correction, by more than one fault.

    Where the correction has k faults that bear on an observable, such a rival has at least
    distance - k. So each of the k weighs its own log odds, plus those of the likeliest fault.
    """
    distance, observed = code.graph.distance_bound(), observed_faults(code)
    if distance is None or distance < 3 or not _is_distance_certain(code):
        return {}
    total, alone, _ = code.correlations
    if alone[observed].sum() < _LEAST_LONE_SHARE * total[observed].sum():
        return {}
    own = weights_of(odds)
    lightest = int(own[observed].min())
    limit = (distance - 1) * lightest
    weights = np.where(observed, own + lightest, 0)
    weights[odds == 0] = limit
    return {"subproblem_weight": limit - 1, "fault_weights": weights.astype(np.int32)}


def _is_distance_certain(code: ModelCode) -> bool:
    """Returns whether the quick search for the distance was complete."""
    assert isinstance(code.view, TableGraph)
    cycles = code.view.short_cycles
    return len(cycles) == code.num_logicals and all(cycle.shortest for cycle in cycles)
