"""Checks arguments as people write them: one value or a list, numbers or text, and ranges.

Each error names the value and the remedy.
"""

import difflib
import itertools
import math
import secrets
from collections.abc import Iterable, Mapping
from decimal import Decimal, InvalidOperation
from numbers import Integral, Real
from typing import Any

import numpy as np

MAX_DIM = 32767
_PROBABILITY = "a probability"
MAX_POINTS = 10_000

Given = Mapping[str, Any]  # settings as the user wrote them, without those that are None


def whole_number(name: str, value: object, low: int, high: int | None = None) -> int:
    """Returns `value` as an int. Raises unless it is a whole number from `low` to `high`."""
    allowed = f"at least {low}" if high is None else f"from {low} to {high}"
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise ValueError(f"{name} {value!r} is not a whole number. Give one that is {allowed}.")
    if int(value) < low or (high is not None and int(value) > high):
        raise ValueError(f"{name} {value} is out of range. It must be {allowed}.")
    return int(value)


def fraction(name: str, value: object, noun: str = _PROBABILITY) -> float:
    """Returns `value` as a float. Raises unless it is a number from 0 to 1."""
    if isinstance(value, bool) or not isinstance(value, Real):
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
    """Rounds a rate to 14 significant digits, so that 0.1 + 0.02 is the same point as 0.12."""
    return float(f"{p:.14g}")


def one_of(name: str, value: object, choices: Iterable[str]) -> str:
    """Returns `value`. Raises, with a suggestion, unless it is among `choices`."""
    known = list(choices)
    if isinstance(value, str) and value in known:
        return value
    close = difflib.get_close_matches(str(value), known, n=1)
    hint = f"Did you mean {close[0]!r}? " if close else ""
    raise ValueError(f"unknown {name} {value!r}. {hint}Choose from: {', '.join(known)}.")


def switch(name: str, value: object) -> bool:
    """Returns a bool from a bool, or from the text `true` or `false` in any case."""
    if str(value).lower() not in ("true", "false"):
        raise ValueError(f"{name}={value} is not a switch. Write {name}=true or {name}=false.")
    return str(value).lower() == "true"


def check_seed(seed: object) -> int:
    return whole_number("seed", seed, 0, 2**128 - 1)


def fresh_seed() -> int:
    return secrets.randbits(53)  # exact in JSON and in spreadsheets' doubles


def required(given: Mapping[str, Any], name: str, example: str) -> Any:
    """Returns the setting `name`. If it is missing, the error shows `example` as a value."""
    if given.get(name) is None:
        raise ValueError(f"{name} is missing. Give it, as in --{name.replace('_', '-')} {example}.")
    return given[name]


def refuse_settings(given: Given, names: Iterable[str], purpose: str) -> None:
    """Raises if any of these settings is given, as it does not apply to the purpose."""
    for name in names:
        if name in given:
            raise ValueError(f"{name} {given[name]} does not apply to {purpose}. Leave it out.")


def choice(name: str, value: Any, choices: Iterable[str]) -> str:
    """Returns `value` in lower case. Raises unless that is among `choices`."""
    known = list(choices)
    return value.lower() if str(value).lower() in known else one_of(name, value, known)


def listed(name: str, value: Any) -> list[Any]:
    """Returns one value or several as a list, which must not be empty.

    It stops at `MAX_POINTS + 1` items, so that an endless iterator cannot hang it.
    """
    if isinstance(value, np.ndarray):
        value = value.tolist()
    several = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
    values = list(itertools.islice(value, MAX_POINTS + 1)) if several else [value]
    if not values:
        raise ValueError(f"{name} is an empty list. Give at least one value.")
    return values


def numbers(name: str, value: Any, kind: type[int] | type[float]) -> list[Any]:
    """Returns a setting's values as a flat list, with any text parsed.

    Text is a number, or a range `first:last:step` that includes its end. Other values pass
    unchecked.
    """
    found: list[Any] = []
    for item in listed(name, value):
        if isinstance(item, str):
            exact = _expand(name, item)
            found += [int(x) if kind is int and x == int(x) else float(x) for x in exact]
        elif np.ndim(item) > 0:
            raise ValueError(f"{name} {item!r} is a nested list. Give a flat list of numbers.")
        else:
            found.append(item[()] if isinstance(item, np.ndarray) else item)
        check_point_count(len(found))
    return found


def parse_rates(given: Given, name: str) -> tuple[float, ...]:
    """Returns the probabilities that a setting lists. It must be given."""
    return tuple(fraction(name, x) for x in numbers(name, required(given, name, "0.1"), float))


def _expand(name: str, text: str) -> list[Decimal]:
    """Returns the numbers that a text stands for: one, or those of a range."""
    try:
        parts = [Decimal(part) for part in text.removesuffix("%").split(":")]
    except InvalidOperation:
        parts = []
    if len(parts) not in (1, 3) or not all(
        x.is_finite() and abs(x.adjusted()) < 300 for x in parts
    ):
        raise ValueError(
            f"{name} {text} is not a number. Write numbers with spaces between them and a point "
            "for decimals, or a range as first:last:step."
        )
    if text.endswith("%"):
        plain = ":".join(f"{float(part / 100):g}" for part in parts)
        raise ValueError(f"{name} {text} is a percentage. Write {plain}.")
    if len(parts) == 1:
        return parts
    first, last, step = parts
    if step <= 0 or last < first:
        raise ValueError(f"{name} {text} is an empty range. Write first:last:step, rising.")
    count = int((last - first) / step) + 1
    check_point_count(count)
    return [first + i * step for i in range(count)]


def int_if_whole(name: str, value: Any) -> Any:
    """Returns an int for a whole number that is written as a float, such as 1e6, or in quotes.

    The caller must still check the result, as other values pass through.
    """
    if isinstance(value, str) and ":" not in value:
        return numbers(name, value, int)[0]
    exact = isinstance(value, float) and value.is_integer() and abs(value) <= 2**53
    return int(value) if exact else value


def check_point_count(count: int) -> None:
    if count > MAX_POINTS:
        raise ValueError(
            f"the sweep has {count} points or more, past the limit of {MAX_POINTS}. Use coarser "
            "steps, or split it."
        )
