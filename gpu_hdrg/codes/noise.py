"""Independent errors on each fault, and the random stream that a seed gives them."""

import hashlib
import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_hdrg.arguments import fraction, one_of, whole_number
from gpu_hdrg.codes.code import Code

QUDIT, PHI_LAMBDA = MODELS = ("qudit", "phi-lambda")
PHI_LAMBDA_DIM = 6


def check_seed(seed: object) -> int:
    return whole_number("seed", seed, 0, 2**128 - 1)


@dataclass(frozen=True)
class Noise:
    """With `by_fault`, `p` and `p_measure` are its largest value."""

    model: str
    p: float
    p_measure: float
    by_fault: NDArray[np.float64] | None = field(default=None, compare=False)

    @classmethod
    def on(cls, code: Code, p: Any, p_measure: float | None, model: str) -> "Noise":
        """Checks the arguments against the code."""
        if one_of("model", model, MODELS) == PHI_LAMBDA:
            _check_phi_lambda(code)
        if np.ndim(p) > 0:
            by_fault = _check_by_fault(code, p, p_measure)
            return cls(model, float(by_fault.max()), float(by_fault.max()), by_fault)
        p = _check_rate("p", p[()] if isinstance(p, np.ndarray) else p, code.dim)
        if p_measure is None:
            return cls(model, p, p)
        p_measure = _check_rate("p_measure", p_measure, code.dim)
        if code._faults > code._data_faults:
            return cls(model, p, p_measure)
        if p_measure not in (0, p):
            warnings.warn(
                f"p_measure {p_measure} has no effect with one round, as the last measurement "
                f"is perfect. Leave it out{', or set rounds' * (model != PHI_LAMBDA)}.",
                stacklevel=3,
            )
        return cls(model, p, p)

    def probabilities(self, code: Code) -> NDArray[np.float64]:
        if self.by_fault is not None:
            return self.by_fault
        counts = [code._data_faults, code._faults - code._data_faults]
        return np.repeat([self.p, self.p_measure], counts)

    def priors(self, code: Code) -> NDArray[np.float64]:
        """As `probabilities`, but of faults with one effect, the likeliest stands for them all."""
        p = self.probabilities(code).copy()
        by_round = p[: code._data_faults].reshape(code.rounds, -1)
        most = (code.dim - 1) / code.dim
        for twins in code._twins:
            own = by_round[:, twins]
            by_round[:, twins] = 0
            chosen = np.take(twins, own.argmax(axis=1))
            by_round[np.arange(code.rounds), chosen] = most * (1 - (1 - own / most).prod(axis=1))
        return p

    def anyon_density(self, code: Code) -> float:
        """The share of checks with an anyon, if each has the mean number of faults."""
        p = max(self.p, self.p_measure) if self.by_fault is None else float(self.by_fault.mean())
        most = (code.dim - 1) / code.dim
        return most * (1 - math.pow(1 - p / most, 2 * code._faults / code._checks))

    def sampling_fields(self, code: Code, seed: int) -> dict[str, Any]:
        """The noise's part of a kernel's job. Stored results rely on this key staying as it is."""
        words = (seed, code._family, code._digest, code.dim, code._layer_checks, code.rounds)
        text = " ".join(map(str, (*words, self.model, self.p.hex(), self.p_measure.hex())))
        fields: dict[str, Any] = {
            "key": int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "little"),
            "data_gap": _gap(self.p),
            "measurement_gap": _gap(self.p_measure),
            "phi_lambda": int(self.model == PHI_LAMBDA),
        }
        if self.by_fault is not None and self.p > 0:
            fields["thinning"] = self.by_fault / self.p
        return fields


def _gap(p: float) -> float:
    return -1 / math.log1p(-p) if p > 0 else 0.0


def rounded_rate(p: float) -> float:
    """So that 0.1 + 0.02 is the point 0.12."""
    return float(f"{p:.14g}")


def _check_rate(name: str, value: object, dim: int) -> float:
    p = rounded_rate(fraction(name, value))
    if p >= (dim - 1) / dim:
        raise ValueError(
            f"{name} {p:g} is too high: at dim {dim}, a rate of {(dim - 1) / dim:.6g} already "
            "randomises a qudit. Choose a lower one."
        )
    return p


def _check_by_fault(code: Code, p: Any, p_measure: float | None) -> NDArray[np.float64]:
    if p_measure is not None:
        raise ValueError(
            f"p_measure {p_measure} comes with a probability for each fault, which covers the "
            "measurement faults too. Leave p_measure out."
        )
    array = np.asarray(p)
    if array.shape != (code._faults,) or array.dtype.kind not in "iuf":
        raise ValueError(
            f"p has shape {array.shape} and type {array.dtype}. Give one number, or one for "
            f"each of the code's {code._faults} faults."
        )
    for fault in (int(np.argmin(array)), int(np.argmax(array))):  # both find a NaN first
        _check_rate(f"p[{fault}]", float(array[fault]), code.dim)
    return array.astype(np.float64)


def _check_phi_lambda(code: Code) -> None:
    if code.dim != PHI_LAMBDA_DIM:
        raise ValueError(f"phi-lambda is simulated by Z_6, but dim is {code.dim}. Use dim 6.")
    if code._faults > code._data_faults:
        raise ValueError(
            f"phi-lambda cannot have {code.rounds} noisy rounds: how to correct non-Abelian "
            "anyons continuously is an open problem. Use one round."
        )
