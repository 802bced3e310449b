"""Checks of single arguments. Each error names the value and the remedy."""

import difflib
import math
import numbers
import secrets
from collections.abc import Iterable

MAX_DIM = 32767
_PROBABILITY = "a probability"


def whole_number(name: str, value: object, low: int, high: int | None = None) -> int:
    """Returns `value` as an int, if it is one from `low` to `high`."""
    allowed = f"at least {low}" if high is None else f"from {low} to {high}"
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError(f"{name} {value!r} is not a whole number. Give one that is {allowed}.")
    if int(value) < low or (high is not None and int(value) > high):
        raise ValueError(f"{name} {value} is out of range. It must be {allowed}.")
    return int(value)


def fraction(name: str, value: object, noun: str = _PROBABILITY) -> float:
    """Returns `value` as a float, if it is one from 0 to 1."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"{name} {value!r} is not {noun}. Give a number such as 0.1.")
    number = math.inf if isinstance(value, int) and value.bit_length() > 999 else float(value)
    if 1 < number <= 100 and noun == _PROBABILITY:
        raise ValueError(
            f"{name} {number:g} is not {noun}. For {number:g}%, write {number / 100:g}."
        )
    if not 0 <= number <= 1:
        raise ValueError(f"{name} {value} is not {noun}. Give a number from 0 to 1.")
    return number + 0.0  # -0.0 would be a point of its own


def rounded_rate(p: float) -> float:
    """So that 0.1 + 0.02 is the point 0.12."""
    return float(f"{p:.14g}")


def one_of(name: str, value: object, choices: Iterable[str]) -> str:
    """Returns `value`, if it is among `choices`."""
    known = list(choices)
    if isinstance(value, str) and value in known:
        return value
    close = difflib.get_close_matches(str(value), known, n=1)
    hint = f"Did you mean {close[0]!r}? " if close else ""
    raise ValueError(f"unknown {name} {value!r}. {hint}Choose from: {', '.join(known)}.")


def switch(name: str, value: object) -> bool:
    """Returns `value` as a bool. Text may spell it."""
    if str(value).lower() not in ("true", "false"):
        raise ValueError(f"{name}={value} is not a switch. Write {name}=true or {name}=false.")
    return str(value).lower() == "true"


def check_seed(seed: object) -> int:
    return whole_number("seed", seed, 0, 2**128 - 1)


def fresh_seed() -> int:
    return secrets.randbits(53)  # exact in JSON and in spreadsheets' doubles
