"""`bp-lsd`, the decoder for any check matrix: its options, and the tables that its kernel needs.

kernels/lsd has the method.
"""

from typing import Any

import numpy as np

from gpu_hdrg.backends.auto import Cost
from gpu_hdrg.backends.device import Device
from gpu_hdrg.backends.kernel import Arrays, Kernel
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.model import ModelCode
from gpu_hdrg.decoders.bp.belief import check_ensemble
from gpu_hdrg.decoders.engine import KernelEngine
from gpu_hdrg.decoders.kind import DecoderKind, Option, Options, zero_priors_forbid
from gpu_hdrg.decoders.parity import LEAST_P
from gpu_hdrg.noise.noise import Noise
from gpu_hdrg.noise.priors import Priors, with_duplicates_merged
from gpu_hdrg.problem.dem.mechanisms import modulo
from gpu_hdrg.problem.graph import Floats, Integers, Sparse, starts_of
from gpu_hdrg.problem.matrix_view import (
    GraphAsMatrix,
    MatrixView,
    matrix_limit,
    packed_entries,
    single_round,
)
from gpu_hdrg.problem.problem import GraphView, KernelView


class LsdEngine(KernelEngine):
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
        tries_nearby = not noise.varies and _weigh_alike(priors, code.dim)
        own_fields = {
            "tries_nearby": int(tries_nearby),
            "correctable_faults": _correctable_faults(code, view) if tries_nearby else 0,
            "weights_vary": int(noise.varies),
            "priors": np.ascontiguousarray(with_duplicates_merged(code, priors[None])[0]),
            "entries": matrix.nnz,
            "class_words": _class_words(logicals, code.dim),
        }
        super().__init__(code, noise, device, "bp-lsd", fields | own_fields | _schedule(matrix))

    def _view(self) -> KernelView:
        return self._matrix_view

    def _inputs(self, syndromes: Any, priors: Priors) -> Arrays:
        merged = None if priors.p is None else with_duplicates_merged(self.code, priors.p)
        return super()._inputs(syndromes, priors._replace(p=merged))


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


def _weigh_alike(priors: Floats, dim: int) -> bool:
    """Returns whether any one fault that can happen is likelier than any two."""
    possible = priors[priors > 0]
    if possible.size == 0 or possible.max() >= 0.5:
        return False
    odds = possible / (1 - possible) / (dim - 1)
    return bool(odds.min() > odds.max() ** 2)


def _correctable_faults(code: Code, view: MatrixView) -> int:
    """Returns the most faults under half of L, and of the shortest logical error that is found.

    The true distance may be less, so this only steers a shortcut. It is 0 if neither is known.
    """
    distance = min(filter(None, [code.given_L, view.distance_bound()]), default=1)
    return (distance - 1) // 2


def _schedule(matrix: Sparse) -> dict[str, Any]:
    """Returns the order in which the checks are updated, colour by colour."""
    colours = _colours(matrix)
    schedule = np.argsort(colours, kind="stable")
    tables = {
        "colour_start": starts_of(np.bincount(colours)),
        "schedule": schedule,
        "place_in_schedule": np.argsort(schedule),
    }
    arrays = {name: np.ascontiguousarray(table, np.int32) for name, table in tables.items()}
    return {"colours": int(colours.max()) + 1, **arrays}


def _colours(matrix: Sparse) -> Integers:
    """Gives each check in turn the first colour that none of its faults has yet."""
    used = [0] * matrix.shape[1]  # by fault: a bit for each colour of its checks
    faults, starts = matrix.indices.tolist(), matrix.indptr.tolist()
    colours = np.empty(matrix.shape[0], np.int64)
    for check in range(matrix.shape[0]):
        own, taken = faults[starts[check] : starts[check + 1]], 0
        for fault in own:
            taken |= used[fault]
        first_free = ~taken & (taken + 1)
        colours[check] = first_free.bit_length() - 1
        for fault in own:
            used[fault] |= first_free
    return colours


def _class_words(logicals: Sparse, dim: int) -> Any:
    """Returns for each fault its entries in the logicals, packed as in kernels/lsd/digits.h.

    If they do not fit in one word, fixed random sums of them stand in. Two classes then seldom
    share a word, and that would only join their votes.
    """
    bits = 1
    if dim > 2:
        bits = 4 if dim <= 8 else 8
    count, room = logicals.shape[0], 64 // bits
    sums = np.eye(count, dtype=np.int64) if count <= room else _random_sums(room, count, dim)
    words = np.zeros(logicals.shape[1], np.uint64)
    for place, factors in enumerate(sums):
        words |= (logicals.T @ factors % dim).astype(np.uint64) << np.uint64(bits * place)
    return words


def _random_sums(rows: int, columns: int, dim: int) -> Integers:
    raw = np.random.Philox(key=0).random_raw(rows * columns)  # which no version of NumPy changes
    factors: Integers = (raw % np.uint64(dim)).astype(np.int64).reshape(rows, columns)
    return factors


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
)
