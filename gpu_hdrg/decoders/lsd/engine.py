"""`bp-lsd`: its options, and its engines."""

from functools import cached_property
from typing import Any

import numpy as np

from gpu_hdrg.backends.auto import Cost
from gpu_hdrg.backends.device import Device
from gpu_hdrg.backends.kernel import Arrays, Kernel
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.model import ModelCode
from gpu_hdrg.decoders.bp.belief import check_ensemble
from gpu_hdrg.decoders.class_words import class_words
from gpu_hdrg.decoders.engine import GapEngine
from gpu_hdrg.decoders.kind import DecoderKind, Option, Options, zero_priors_forbid
from gpu_hdrg.decoders.lsd.gap import ForcedGaps
from gpu_hdrg.decoders.lsd.schedule import schedule_fields
from gpu_hdrg.decoders.parity import LEAST_P
from gpu_hdrg.decoders.weighing import decoder_priors, one_beats_two, shot_priors
from gpu_hdrg.noise.noise import Noise
from gpu_hdrg.noise.priors import Priors
from gpu_hdrg.problem.dem.mechanisms import modulo
from gpu_hdrg.problem.graph import Floats
from gpu_hdrg.problem.matrix_view import (
    GraphAsMatrix,
    MatrixView,
    matrix_limit,
    packed_entries,
    single_round,
)
from gpu_hdrg.problem.problem import GraphView, KernelView


class LsdEngine(GapEngine):
    """`bp-lsd` on a device. `view` has the faults that it decodes, and `priors` their chances."""

    def __init__(
        self,
        code: Code,
        noise: Noise,
        device: Device,
        view: MatrixView,
        priors: Floats,
        fields: dict[str, Any],
    ) -> None:
        self._matrix_view = view
        matrix, logicals = view.matrices()
        p, _, biases = decoder_priors(code, noise, priors)
        self._weighing = {"weights_vary": int(noise.varies), "priors": np.ascontiguousarray(p)}
        if biases is not None:
            self._weighing["biases"] = biases
        tries_nearby = not noise.varies and _one_error_beats_two(priors, biases, code.dim)
        own_fields = {
            "tries_nearby": int(tries_nearby),
            "correctable_faults": _correctable_faults(code, view) if tries_nearby else 0,
            "class_words": class_words(logicals, code.dim),
        }
        fields = fields | own_fields | self._weighing | schedule_fields(matrix)
        super().__init__(code, noise, device, "bp-lsd", fields)

    def with_confidence(self, syndromes: Any, priors: Priors, predict: bool) -> tuple[Any, Floats]:
        inputs = self._inputs(syndromes, priors)
        shapes = self.shapes() if predict else self.shapes("corrections")
        shapes["correction_weights"] = ()
        found = self.kernel.run_on_device(len(syndromes), inputs, shapes)
        gaps = self._gaps.estimate(inputs, found["logical_values"], found["correction_weights"])
        return found["logical_values" if predict else "corrections"], gaps

    @cached_property
    def _gaps(self) -> ForcedGaps:
        return ForcedGaps(self._matrix_view, self.code.dim, self.device, self._weighing)

    def _view(self) -> KernelView:
        return self._matrix_view

    def _inputs(self, syndromes: Any, priors: Priors) -> Arrays:
        return super()._inputs(syndromes, shot_priors(self.code, self.noise, priors))


class _WholeMechanisms(LsdEngine):
    """Decodes a model's mechanisms as columns, and writes each correction as the model's edges.

    To split them into edges first would lose their correlations.
    """

    def __init__(
        self, code: ModelCode, noise: Noise, device: Device, fields: dict[str, Any]
    ) -> None:
        splits = code.lines_as_faults()
        matrix, logicals = (modulo(rows @ splits.T, code.dim) for rows in code.view.matrices())
        if limit := matrix_limit(code.dim, matrix.shape[0], matrix.nnz):
            raise ValueError(f"bp-lsd {limit} for its mechanisms. Use bp, or a smaller model.")
        view = MatrixView(matrix, logicals, code.dim, single_round(matrix))
        self._lines = splits.shape[0]
        tables = {
            "model_edges": code.num_faults,
            "split_start": splits.indptr.astype(np.int32),
            "split_rows": packed_entries(splits).astype(np.int32),
        }
        super().__init__(code, noise, device, view, code.line_priors(), fields | tables)

    def _kernel(self, fields: dict[str, Any]) -> Kernel:
        if "line_rows" in fields:  # then it samples, and each line is one of its faults
            starts = np.arange(self._lines + 1, dtype=np.int32)
            rows = np.stack([starts[:-1], np.ones(self._lines, np.int32)], axis=1)
            fields = fields | {"line_start": starts, "line_rows": rows}
        return super()._kernel(fields)


def _engine(code: Code, options: Options, noise: Noise, device: Device) -> LsdEngine:
    fields, view, priors = {"ensemble": options["ensemble"]}, code.view, noise.priors(code)
    # A shot's own priors are by edge, and say nothing of mechanisms.
    can_decode_mechanisms = isinstance(view, GraphView) and priors.any() and not noise.varies
    if isinstance(code, ModelCode) and can_decode_mechanisms:
        return _WholeMechanisms(code, noise, device, fields)
    if not zero_priors_forbid(code, noise):
        priors = np.maximum(priors, LEAST_P)
    matrix_view = view if isinstance(view, MatrixView) else GraphAsMatrix(view)
    return LsdEngine(code, noise, device, matrix_view, priors, fields)


def _one_error_beats_two(priors: Floats, biases: Floats | None, dim: int) -> bool:
    """Returns whether any one fault that can happen is likelier than any two."""
    possible = priors[priors > 0]
    if possible.size == 0 or possible.max() >= 0.5:
        return False
    odds = possible / (1 - possible) / (dim - 1)
    return one_beats_two(odds, None if biases is None else biases[priors > 0])


def _correctable_faults(code: Code, view: MatrixView) -> int:
    """Returns the most faults under half of L, and of the shortest logical error that is found.

    The true distance may be less, so this only steers a shortcut. It is 0 if neither is known.
    """
    distance = min(filter(None, [code.given_L, view.distance_bound()]), default=1)
    return (distance - 1) // 2


def _obstacle(code: Code, _options: Options) -> str | None:
    """A code with no graph was checked when it was made. In a graph, a fault has two entries."""
    if code.why_no_graph is not None:
        return None
    return matrix_limit(code.dim, code.num_checks, 2 * code.num_faults)


BP_LSD = DecoderKind(
    name="bp-lsd",
    revision=2,
    options={"ensemble": Option(128, check_ensemble)},
    obstacle=_obstacle,
    build=_engine,
    cost=Cost(anyon_seconds=3e-6),
    needs_graph=False,
    needs_p=True,
    uses_priors=True,
    weighs_values=True,
)
