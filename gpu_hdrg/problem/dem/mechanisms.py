"""A detector error model as arrays."""

import hashlib
import io
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from gpu_hdrg.problem.graph import Floats, Integers, Sparse, starts_of

MAX_DETECTORS, MAX_OBSERVABLES, MAX_TARGETS, MAX_PARTS = 2**24, 2**16, 2**25, 64

Place = Callable[[int], str]  # names a mechanism in an error


def check_size(count: int, limit: int, noun: str) -> None:
    if count > limit:
        raise ValueError(
            f"the model has {count if count < 2**64 else 'countless'} {noun}, past the limit of "
            f"{limit}. Use a smaller circuit, or fewer rounds."
        )


@dataclass(frozen=True, eq=False)
class Mechanisms:
    """The independent errors of a detector error model.

    Each happens with its chance. It then adds all its parts, as Stim's do, or if `uniform`, a
    uniform multiple of each, zero included, as sdim's do.
    """

    dim: int
    detectors: int
    uniform: bool
    chances: Floats
    starts: Integers  # by mechanism: its first part
    parts: Sparse  # parts × targets: the detectors, and then the observables

    @classmethod
    def gather(
        cls,
        shape: tuple[int, int, int],
        uniform: bool,
        chances: Any,
        part_counts: Any,
        target_counts: Any,
        targets: Any,
        values: Any,
    ) -> "Mechanisms":
        """Builds a model from flat lists. `shape` is (dim, detectors, observables)."""
        dim, detectors, observables = shape
        if detectors == 0:
            raise ValueError("the model has no detectors, so there is nothing to decode. Add some.")
        parts = scipy.sparse.csr_array(
            (np.asarray(values, np.int64), np.asarray(targets, np.int64), starts_of(target_counts)),
            shape=(len(target_counts), detectors + observables),
        )
        chances = np.asarray(chances, np.float64) + 0.0
        return cls(dim, detectors, uniform, chances, starts_of(part_counts), modulo(parts, dim))

    @property
    def observables(self) -> int:
        return int(self.parts.shape[1] - self.detectors)

    def owners(self) -> Integers:
        """Returns the mechanism that each part belongs to."""
        return np.repeat(np.arange(len(self.chances)), np.diff(self.starts))

    def digest(self) -> str:
        digest = hashlib.sha256()
        for array in self._arrays().values():
            digest.update(len(array).to_bytes(8, "little") + array.tobytes())
        return "id" + digest.hexdigest()[:16]

    def packed(self) -> bytes:
        """Returns the model as the bytes of a .npz file, which result files hold."""
        stream = io.BytesIO()
        np.savez_compressed(stream, **self._arrays())
        return stream.getvalue()

    @classmethod
    def unpacked(cls, data: bytes) -> "Mechanisms":
        with np.load(io.BytesIO(data)) as file:
            dim, detectors, observables, uniform = file["header"].tolist()
            lists = (
                file[k] for k in ("chances", "part_counts", "target_counts", "targets", "values")
            )
            return cls.gather((dim, detectors, observables), bool(uniform), *lists)

    def _arrays(self) -> dict[str, Any]:
        integers = {
            "header": [self.dim, self.detectors, self.observables, self.uniform],
            "part_counts": np.diff(self.starts),
            "target_counts": np.diff(self.parts.indptr),
            "targets": self.parts.indices,
            "values": self.parts.data,
        }
        arrays: dict[str, Any] = {name: np.asarray(a, "<i4") for name, a in integers.items()}
        return arrays | {"chances": self.chances.astype("<f8")}


def modulo(matrix: Sparse, dim: int) -> Sparse:
    """Returns the matrix modulo dim as sorted CSR, with entries in 1..dim-1."""
    matrix = scipy.sparse.csr_array(matrix)
    matrix.sum_duplicates()
    matrix.data %= dim
    matrix.eliminate_zeros()
    return matrix
