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

_NATS_PER_UNIT = math.log(2) / constant("kGapUnit")
_FAULTS_OF_A_SQUARE = 4


class LoopGaps:
    """Estimates each shot's gap from `bp`'s beliefs and its correction."""

    def __init__(self, code: Code, device: Device) -> None:
        fields = {
            "most_times_counted": _FAULTS_OF_A_SQUARE
            if _has_stabilizers(code)
            else code.num_faults,
            "class_words": class_words(code.graph.edges.logicals, code.dim),
        }
        self._kernel = Kernel(device, "logical-gap", code.graph, fields)

    def estimate(self, beliefs: Arrays, corrections: Any) -> Floats:
        """Returns the gaps on the host. `beliefs` has the arrays that `bp`'s kernel reported."""
        inputs = beliefs | {"corrections": corrections}
        gaps = self._kernel.run(len(corrections), inputs, {"logical_gaps": ()})["logical_gaps"]
        return np.where(gaps == INFINITE, np.inf, gaps * _NATS_PER_UNIT)


def _has_stabilizers(code: Code) -> bool:
    """Returns whether the graph has loops that change no logical, as a repetition code has not."""
    duplicates = sum(len(group) - 1 for group in code.graph.duplicate_columns) * code.rounds
    loops = (
        code.num_faults - duplicates - code.num_checks + code.graph.edges.closed_parts().shape[0]
    )
    return bool(loops > code.num_logicals)
