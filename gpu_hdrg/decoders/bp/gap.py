"""`bp`'s estimate of the logical gap, from the loop that kernels/belief/gap.h finds."""

import math
from typing import Any

import numpy as np

from gpu_hdrg.backends.device import Device
from gpu_hdrg.backends.kernel import Arrays, Kernel
from gpu_hdrg.backends.sources import constant
from gpu_hdrg.codes.code import Code
from gpu_hdrg.decoders.class_words import class_words
from gpu_hdrg.decoders.engine import INFINITE
from gpu_hdrg.problem.graph import Floats

_NATS_PER_LLR = math.log(2) / constant("kLlrUnit")
# A fault's LLR is the cost of the cheapest loop through it, as its checks must stay neutral. That
# is mostly a square, so the LLRs along a long loop count each fault's cost about four times.
_FAULTS_OF_A_SQUARE = 4


class LoopGaps:
    """Estimates each shot's gap from `bp`'s beliefs and its correction."""

    def __init__(self, code: Code, device: Device) -> None:
        graph = code.graph.edges
        parts = graph.closed_parts()
        fields = {
            "root_count": parts.shape[0],
            "roots": parts.indices[parts.indptr[:-1]].astype(np.int32),
            "class_words": class_words(graph.logicals, code.dim),
        }
        self._kernel = Kernel(device, "gap", code.graph, fields)
        self._times_counted = _FAULTS_OF_A_SQUARE
        loops = code.num_faults - code.num_checks + parts.shape[0]  # that are independent
        if loops <= code.num_logicals:  # as in a repetition code, where each LLR is the whole gap
            self._times_counted = code.graph.distance_bound() or 1

    def estimate(self, beliefs: Arrays, corrections: Any) -> Floats:
        """Returns the gaps on the host. `beliefs` has the arrays that `bp`'s kernel reported."""
        inputs = beliefs | {"corrections": corrections}
        costs = self._kernel.run(len(corrections), inputs, {"loop_costs": ()})["loop_costs"]
        return np.where(costs == INFINITE, np.inf, costs * _NATS_PER_LLR / self._times_counted)
