"""Checks users' rates for each fault: those of a decoder or a sampler, and those of a code."""

from typing import Any

import numpy as np
import scipy.sparse

from gpu_hdrg.arguments import fraction
from gpu_hdrg.arrays import to_host
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.conventions import unmasked
from gpu_hdrg.problem.graph import Floats


def rates_by_fault(code: Code, p: Any, p_measure: Any) -> Floats:
    """Returns each fault's probability from `p` and `p_measure`, one or both of them arrays."""
    data = _numbers("p", p)
    if data.shape == (code.num_faults,):
        if p_measure is not None:
            raise ValueError(
                f"p_measure {p_measure!s:.40} comes with a probability for each fault, which "
                "covers the measurement faults too. Leave p_measure out."
            )
        return _probabilities("p", data)
    by_round = data.shape in ((code.layout.layer_faults,), (code.layout.data_faults,))
    if data.ndim > 0 and not (by_round and p_measure is not None):
        other = ""
        if code.layout.measurement_faults:
            other = f", or for each of a round's {code.layout.layer_faults} together with p_measure"
        if data.ndim == 2:
            other += ". The chances of a fault's values go to shifts"
        raise ValueError(
            f"p has shape {data.shape}. Give one number, or one for each of the code's "
            f"{code.num_faults} faults{other}."
        )
    measured = _numbers("p_measure", p_measure)
    if not code.layout.measurement_faults:
        raise ValueError(
            "p_measure has a rate for each check, but with one round the measurement is perfect. "
            "Leave it out, or set rounds."
        )
    if measured.shape not in (
        (),
        (code.layout.layer_checks,),
        code.layout.axes[1:],
        (code.layout.measurement_faults,),
    ):
        raise ValueError(
            f"p_measure has shape {measured.shape}. Give one number, or one for each of a round's "
            f"{code.layout.layer_checks} checks."
        )
    scales = np.ones(code.num_faults) if code.relative_rates is None else code.relative_rates
    parts = zip(
        ("p", "p_measure"),
        (data, measured),
        np.split(scales, [code.layout.data_faults]),
        strict=True,
    )
    return np.concatenate(
        [
            np.resize(_probabilities(name, given), len(own)) * (own if given.ndim == 0 else 1)
            for name, given, own in parts
        ]
    ).clip(max=1)


def relative_rates(rates: Any) -> Floats:
    """Checks a code's own rates, which p multiplies, and returns them as a flat array."""
    array = _numbers("rates", rates.toarray() if scipy.sparse.issparse(rates) else rates).squeeze()
    if array.ndim > 1:
        raise ValueError(f"rates has shape {array.shape}. Give one number for each fault.")
    values = np.atleast_1d(array).astype(np.float64) + 0.0
    if (bad := np.flatnonzero(~(np.isfinite(values) & (values >= 0)))).size:
        raise ValueError(
            f"rates has {values[bad[0]]} at fault {bad[0]}. Give finite numbers of 0 or more."
        )
    if not values.any():
        raise ValueError("rates has no number above 0, so no fault could happen. Give some.")
    return values


def _numbers(name: str, value: Any) -> Any:
    try:
        array = to_host(unmasked(name, value))
    except ValueError as error:
        raise ValueError(f"{name} is no array ({error}). Give a flat list of numbers.") from error
    if array.dtype.kind not in "iuf":
        raise ValueError(f"{name} has shape {array.shape} and type {array.dtype}. Give numbers.")
    return array


def _probabilities(name: str, array: Any) -> Floats:
    for i in (int(np.argmin(array)), int(np.argmax(array))):  # both find a NaN first
        fraction(f"{name}[{i}]" if array.ndim else name, float(array.flat[i]))
    probabilities: Floats = array.astype(np.float64).ravel() + 0.0
    return probabilities
