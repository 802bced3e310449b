"""Independent errors on each fault, and the random stream that a seed gives them."""

import hashlib
import math
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpu_hdrg.arguments import fraction, one_of, rounded_rate
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.fault_rates import rates_by_fault
from gpu_hdrg.codes.lattice import LatticeCode
from gpu_hdrg.codes.model import ModelCode
from gpu_hdrg.codes.stored import restored_code
from gpu_hdrg.labels import CIRCUIT, DEPOLARIZING, MODELS, PHI_LAMBDA, QUDIT, Labels, StoredCode
from gpu_hdrg.noise.shifts import Shifts
from gpu_hdrg.problem.graph import Floats

PHI_LAMBDA_DIM = 6


def sampled_code(code: Code, model: str) -> Code:
    """Returns the code to sample under a noise model: for depolarizing noise, both halves."""
    if isinstance(code, ModelCode):
        if model not in (QUDIT, CIRCUIT):
            raise _carries_its_noise(code, "model", model)
        return code
    if one_of("model", model, MODELS) != DEPOLARIZING:
        return code
    if not isinstance(code, LatticeCode):
        raise ValueError(
            "depolarizing noise needs the X and the Z checks, and a check matrix has one type. "
            "Use a toric or a planar code, or the model qudit."
        )
    return code.with_both_halves()


@dataclass(frozen=True)
class Noise:
    """The chances that a code's faults err. Its methods take the model's `sampled_code`.

    With `by_fault`, `p` and `p_measure` are its largest value. With `by_shot`, each shot brings
    priors or erasures of its own, and with `values_by_shot` a chance for each value.
    """

    model: str
    p: float
    p_measure: float
    by_fault: Floats | None = field(default=None, compare=False)
    p_erase: float = 0.0
    shifts: Shifts | None = None  # None if all non-zero values are alike
    by_shot: bool = False
    values_by_shot: bool = False

    @classmethod
    def on(
        cls, code: Code, p: Any, p_measure: Any, model: str, p_erase: Any = 0.0, shifts: Any = None
    ) -> "Noise":
        """Returns the noise that a user's arguments describe, checked against the code."""
        noise = cls._of_rates(code, p, p_measure, model, p_erase)
        return replace(noise, shifts=shifts_on(code, model, shifts))

    @classmethod
    def _of_rates(cls, code: Code, p: Any, p_measure: Any, model: str, p_erase: Any) -> "Noise":
        p_erase = rounded_rate(fraction("p_erase", p_erase))
        if isinstance(code, ModelCode):
            return cls._of_model(code, p, p_measure, p_erase)
        if model == PHI_LAMBDA:
            _check_phi_lambda(code, p_erase)
        if _is_array(p) or _is_array(p_measure):
            by_fault = rates_by_fault(code.halves.single, p, p_measure)
            return cls(model, float(by_fault.max()), float(by_fault.max()), by_fault, p_erase)
        data, measurements = rate_limits(code)
        p = _check_rate("p", p[()] if isinstance(p, np.ndarray) else p, data, code)
        if p_measure is not None:
            p_measure = _check_rate("p_measure", p_measure, measurements, code)
        if p_measure is not None and code.layout.measurement_faults:
            return cls(model, p, p_measure, p_erase=p_erase)
        if p_measure not in (None, 0, p):
            remedy = "Leave it out" if model == PHI_LAMBDA else "Leave it out, or set rounds"
            warnings.warn(
                f"p_measure {p_measure} has no effect with one round, as the last measurement "
                f"is perfect. {remedy}.",
                stacklevel=4,
            )
        if code.layout.measurement_faults and code.relative_rates is not None:
            _check_rate("p", p, measurements, code)
        return cls(model, p, p, p_erase=p_erase)

    @classmethod
    def _of_model(cls, code: ModelCode, p: Any, p_measure: Any, p_erase: float) -> "Noise":
        """Returns a detector error model's noise. Of the rates, it accepts only its label p."""
        label = code.labels.p
        for name, value in (("p", p), ("p_measure", p_measure), ("p_erase", p_erase or None)):
            if value is not None and (
                name != "p" or _is_array(p) or rounded_rate(fraction("p", p)) != label
            ):
                raise _carries_its_noise(code, name, value)
        return cls(CIRCUIT, label or 0.0, label or 0.0)

    @property
    def varies(self) -> bool:
        """Whether the priors change from shot to shot."""
        return self.by_shot or self.p_erase > 0

    def is_by_fault(self, code: Code) -> bool:
        """Returns whether each fault has a rate of its own, from the user or from the code."""
        return self.by_fault is not None or code.relative_rates is not None or self.model == CIRCUIT

    def rates(self, code: Code) -> Floats:
        """Returns the rates as users give them: by fault of one half, that its qudit errs."""
        if self.by_fault is not None:
            return self.by_fault
        if isinstance(code, ModelCode):
            return code.priors
        half = code.halves.single
        rates = np.repeat(
            [self.p, self.p_measure], [half.layout.data_faults, half.layout.measurement_faults]
        )
        return rates if half.relative_rates is None else rates * half.relative_rates

    def priors(self, code: Code) -> Floats:
        """Returns each fault's chance of not being zero, unless it is erased."""
        priors: Floats = code.halves.priors_from(self.rates(code)[None])[0]
        return priors

    def biases(self, code: Code) -> Floats | None:
        """Returns `Shifts.biases`, or None if no decoder would have to weigh each value."""
        if self.shifts is not None:
            return self.shifts.biases(code)
        if self.values_by_shot and code.dim > 2:
            return np.ones((code.num_faults, code.dim - 1))
        return None

    def common_prior(self, code: Code) -> float | None:
        """Returns the prior that all faults share, or None if they differ."""
        if self.is_by_fault(code):
            priors = self.priors(code)
            return float(priors[0]) if priors.min() == priors.max() else None
        data = self.p * code.halves.share
        return data if not code.layout.measurement_faults or self.p_measure == data else None

    def draws(self, code: Code) -> Floats:
        """Returns the chance with which the sampler draws an error at each fault.

        A qudit's first fault draws for both, so its second has 0. On a circuit, it draws at each of
        the `drawn_mechanisms`.
        """
        if isinstance(code, ModelCode):
            return code.opened.model.chances[code.drawn_mechanisms()]
        rates: Floats = code.halves.in_both(self.rates(code))
        return (
            rates
            if code.halves.partners is None
            else rates * (code.halves.partners >= np.arange(len(rates)))
        )

    def has_unequal_rates(self, code: Code) -> bool:
        """Returns whether some faults are likelier than others, of those that can happen."""
        draws = self.draws(code)
        return bool(draws[draws > 0].min() < draws.max())

    def anyon_density(self, code: Code) -> float:
        """Estimates the share of checks that start as a cluster.

        It takes each check to have the mean number of faults.
        """
        by_fault = self.is_by_fault(code)
        p = float(self.rates(code).mean()) if by_fault else max(self.p, self.p_measure)
        most, degree = (code.dim - 1) / code.dim, 2 * code.num_faults / code.num_checks
        density = most * (1 - math.pow(max(1 - p / most, 0), degree))
        return 1 - (1 - density) * math.pow(1 - self.p_erase, degree)

    def sampling_fields(self, code: Code, seed: int) -> dict[str, Any]:
        """Returns the noise's part of a kernel's job, with the key of its random stream.

        Stored results rely on that key staying as it is.
        """
        if isinstance(code, ModelCode):
            return {"key": _key(f"{seed} {code.digest}")} | code.sampling_tables()
        words = (seed, code.family, code.digest, code.dim, code.layout.layer_checks, code.rounds)
        rates = [self.p, self.p_measure]
        if self.p_erase > 0:
            rates.append(self.p_erase)
        text = " ".join(map(str, (*words, self.model, *map(float.hex, rates))))
        if self.shifts is not None:
            text += f" {self.shifts.label}"
        fields: dict[str, Any] = {
            "key": _key(text),
            "data_gap": _gap(self.p),
            "measurement_gap": _gap(self.p_measure),
            "phi_lambda": int(self.model == PHI_LAMBDA),
        }
        if self.p_erase > 0:
            fields["erasure_gap"] = _gap(self.p_erase)
        if self.shifts is not None:
            fields |= self.shifts.sampling_fields(code)
        if self.is_by_fault(code) and (most := float((draws := self.draws(code)).max())) > 0:
            fields |= {"data_gap": _gap(most), "measurement_gap": _gap(most)}
            fields["thinning"] = draws / most
        return fields


def shifts_on(code: Code, model: str, given: Any) -> Shifts | None:
    """Returns a user's shifts, checked against the code and the model, or None if all are equal."""
    if given is None:
        return None
    shifts = Shifts.parse(given)
    if isinstance(code, ModelCode):
        raise _carries_its_noise(code, "shifts", shifts.label)
    if model != QUDIT:
        raise ValueError(
            f"the model {model} sets the chance of each value itself. Leave out shifts "
            f"{shifts.label}, or use the model qudit."
        )
    return shifts.on(code)


def code_and_noise(
    labels: Labels, stored: StoredCode | None, stored_shifts: Floats | None = None
) -> tuple[Code, Noise]:
    """Returns what a stored point of a lattice, or of a user's matrix, was sampled with."""
    assert labels.p is not None and labels.p_measure is not None
    shifts = Shifts.restored(labels.shifts, stored_shifts) if labels.shifts else None
    noise = Noise(labels.model, labels.p, labels.p_measure, p_erase=labels.p_erase, shifts=shifts)
    return sampled_code(restored_code(labels, stored), labels.model), noise


def _key(text: str) -> int:
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "little")


def _carries_its_noise(code: Code, name: str, value: Any) -> ValueError:
    return ValueError(
        f"{name} {value!s:.40} does not apply to {code!r}, which carries its own noise. Leave "
        f"{name} out. For other noise, make another detector error model."
    )


def _gap(p: float) -> float:
    """Returns -1 / log(1 - p), the scale of the sampler's skips between errors, or 0 for none."""
    return 0.0 if p == 0 else 1e-9 if p == 1 else -1 / math.log1p(-p)


def _is_array(value: Any) -> bool:
    return isinstance(value, list | tuple) or np.ndim(value) > 0


def rate_limits(code: Code) -> tuple[float, float]:
    """Returns the p and the p_measure at which some fault's value would be uniform."""
    most = (code.dim - 1) / code.dim
    if isinstance(code, ModelCode):
        return most / code.largest_scale, most
    if code.relative_rates is None:
        return most / code.halves.share, most
    data, measurements = np.split(code.relative_rates, [code.layout.data_faults])
    return most / data.max(initial=1e-300), most / measurements.max(initial=1e-300)


def _check_rate(name: str, value: object, limit: float, code: Code) -> float:
    p = rounded_rate(fraction(name, value))
    if p >= limit:
        scaled = "" if code.relative_rates is None else " times the code's largest rate"
        raise ValueError(
            f"{name} {p:g} is too high: at dim {code.dim}, a rate of {limit:.6g}{scaled} already "
            "randomises a qudit. Choose a lower one."
        )
    return p


def _check_phi_lambda(code: Code, p_erase: float) -> None:
    if code.dim != PHI_LAMBDA_DIM:
        raise ValueError(f"phi-lambda is simulated by Z_6, but dim is {code.dim}. Use dim 6.")
    if code.layout.measurement_faults:
        raise ValueError(
            f"phi-lambda cannot have {code.rounds} noisy rounds: how to correct non-Abelian "
            "anyons continuously is an open problem. Use one round."
        )
    if p_erase > 0:
        raise ValueError(f"phi-lambda has no erasure. Leave out p_erase {p_erase:g}.")
