"""`bp-lsd`'s estimate of the logical gap: it decodes again, with a logical forced to differ."""

from typing import Any

import numpy as np
import scipy.sparse

from gpu_hdrg.arrays import library_of
from gpu_hdrg.backends.device import Device
from gpu_hdrg.backends.kernel import Arrays, Kernel
from gpu_hdrg.backends.sources import constant
from gpu_hdrg.decoders.engine import INFINITE, OUTCOME_WORDS
from gpu_hdrg.decoders.lsd.schedule import schedule_fields
from gpu_hdrg.problem.graph import Floats
from gpu_hdrg.problem.matrix_view import MatrixView, single_round

# Of each forced decoding. Eight rank the shots a little better, in two to four times the time.
_RUNS = 1
_WEIGHT_UNIT = constant("kWeightUnit")


class ForcedGaps:
    """Finds each shot's lightest rival: a correction with other logical values.

    It has a kernel for each logical, in which that is one more check. `weighing` has the fields by
    which the first decoding weighed its faults.
    """

    def __init__(self, view: MatrixView, dim: int, device: Device, weighing: Arrays) -> None:
        self._dim, self._device = dim, device
        matrix, logicals = view.matrices()
        no_logicals = scipy.sparse.csr_array((0, matrix.shape[1]), dtype=np.int64)
        fields = weighing | {
            "ensemble": _RUNS,
            "may_fail": 1,
            "tries_nearby": 0,
            "correctable_faults": 0,
            "class_words": np.zeros(matrix.shape[1], np.uint64),
        }
        self._kernels = []
        for logical in range(logicals.shape[0]):
            checks = scipy.sparse.csr_array(scipy.sparse.vstack([matrix, logicals[[logical]]]))
            forced = MatrixView(checks, no_logicals, dim, single_round(checks))
            self._kernels.append(Kernel(device, "bp-lsd", forced, fields | schedule_fields(checks)))

    def estimate(self, inputs: Arrays, logical_values: Any, weights: Any) -> Floats:
        """Returns the gaps on the host, given the first decoding's inputs and results."""
        device, (shots, checks) = self._device, inputs["syndromes"].shape
        syndromes = library_of(logical_values).empty((shots, checks + 1), np.uint8)
        syndromes[:, :checks] = device.upload(inputs["syndromes"])
        inputs = {name: device.upload(rows) for name, rows in inputs.items()}
        shapes = {"outcomes": (OUTCOME_WORDS,), "correction_weights": ()}
        lightest = np.full(shots, INFINITE)
        for logical, kernel in enumerate(self._kernels):
            for change in range(1, self._dim):
                syndromes[:, checks] = (logical_values[:, logical] + change) % self._dim
                found = kernel.run(shots, inputs | {"syndromes": syndromes}, shapes)
                lightest = np.minimum(lightest, found["correction_weights"])
        gaps = (lightest - device.download(weights)) / _WEIGHT_UNIT
        return np.where(lightest == INFINITE, np.inf, gaps)
