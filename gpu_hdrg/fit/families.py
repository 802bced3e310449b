"""Groups rows into families of curves: rows that differ in L, one rate, and what follows those."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from operator import itemgetter
from typing import Any, NamedTuple

from gpu_hdrg.fit.family_labels import with_families
from gpu_hdrg.fit.pooling import pooled
from gpu_hdrg.labels import CIRCUIT, DECODING, EXPERIMENT, P_ERASE, UNNAMED, P
from gpu_hdrg.results.rows import Row, is_rare
from gpu_hdrg.results.upgrade import upgrade_row

_LABELS = ("kind", "code", "model", "dim", "decoder", "revision")
_SHOWN = (
    *("decoder", "kind", "code", "model", "dim", "rounds", "p_measure", P_ERASE, "shifts"),
    *("revision", "version", "swept_with"),
)
_PLAIN = {
    "kind": DECODING,
    "code": "toric",
    "model": "qudit",
    "rounds": 1,
    "p_measure": "p",
    P_ERASE: 0,
}


class _Rule(NamedTuple):
    """How `rounds` follows L, or `p_measure` follows p, or which rate is the axis."""

    label: Any  # a number if it is fixed, or else text such as "L", "3L", "L+1", "p" or "0.5p"
    plain: bool  # fixed or equal, which needs no evidence


class _Key(NamedTuple):
    """What the rows of one family have in common."""

    labels: tuple[tuple[str, Any], ...]
    rounds: _Rule
    p_measure: _Rule
    axis: _Rule
    fixed: float  # the other of p and p_erase


@dataclass(frozen=True)
class Family:
    """The rows of one set of curves: they differ in L and in one rate."""

    labels: dict[str, Any]
    rows: list[Row]
    pooling_warnings: tuple[str, ...]
    has_unnamed_sibling: bool = False  # a like family of unnamed codes came from another call

    @property
    def axis(self) -> str:
        return str(self.labels["axis"])

    def by(self, key: str) -> dict[Any, list[Row]]:
        """Returns the rows grouped by one column's value, in ascending order."""
        values = sorted({row[key] for row in self.rows})
        return {value: [row for row in self.rows if row[key] == value] for value in values}


def families(rows: list[Row], along: str | None = None) -> list[Family]:
    """Groups rows into families, after pooling those that count the same point.

    A row can be in several: rounds = 6 at L = 6 is both fixed, and equal to L. Without `along`, a
    family lies along whichever of p and p_erase gives it more points.
    """
    points, warnings = _pool(with_families(rows))
    axes = [_Rule(along, True)] if along else [_Rule(P, True), _Rule(P_ERASE, False)]
    members: dict[_Key, set[int]] = {}
    for i, row in enumerate(points):
        for rounds, p_measure, axis in itertools.product(
            _rounds_rules(row), _measurement_rules(row), axes
        ):
            key = _Key(_labels(row), rounds, p_measure, axis, row[_other(axis.label)])
            members.setdefault(key, set()).add(i)
    kept = _cover(members, points)
    apart = _swept_apart(list(kept))
    return [
        Family(
            dict(key.labels)
            | {"rounds": key.rounds.label, "p_measure": key.p_measure.label}
            | {"axis": key.axis.label, _other(key.axis.label): key.fixed},
            sorted((points[i] for i in kept[key]), key=itemgetter("L", key.axis.label)),
            tuple(dict.fromkeys(warnings[i] for i in sorted(kept[key] & warnings.keys()))),
            key in apart,
        )
        for key in sorted(kept, key=lambda key: min(kept[key]))
    ]


def _swept_apart(keys: list[_Key]) -> set[_Key]:
    """Returns the keys of unnamed codes that have a like family from another call."""
    calls: dict[tuple[Any, ...], set[Any]] = {}
    unnamed = [(key, dict(key.labels)) for key in keys if "swept_with" in dict(key.labels)]
    for _, labels in unnamed:
        calls.setdefault(tuple(labels[name] for name in _LABELS), set()).add(labels["swept_with"])
    return {key for key, own in unnamed if len(calls[tuple(own[name] for name in _LABELS)]) > 1}


def _other(axis: str) -> str:
    return P_ERASE if axis == P else P


def _labels(row: Row) -> tuple[tuple[str, Any], ...]:
    """Returns the labels that a row must share with its family, as (name, value) pairs."""
    own = [name for name in ("name", "swept_with", "version") if name in row]
    if "name" in own and "swept_with" in own:  # the user has named the rows since
        own.remove("swept_with")
    row = row | {"kind": DECODING} if is_rare(row) else row  # rare and direct share a family
    names = [*_LABELS, *own] if row.get("code") == UNNAMED else [*_LABELS]
    if row.get("shifts"):
        names.append("shifts")
    return tuple((name, row.get(name)) for name in names)


def _pool(rows: list[Row]) -> tuple[list[Row], dict[int, str]]:
    """Pools the rows of each point. Returns the rows left, and any warnings by row index."""
    by_point: dict[tuple[Any, ...], list[Row]] = {}
    for row in map(upgrade_row, rows):
        row = row if P_ERASE in row else row | {P_ERASE: 0.0}
        if row.get("model") in (CIRCUIT, EXPERIMENT):
            row = {"rounds": None} | row  # as a table has an unknown label: empty
        fixed = (_labels(row), row.get("kind"), row.get("code_id") or "")
        sizes = (
            row["L"],
            row.get("rounds", 1),
            row["p"],
            row.get("p_measure", row["p"]),
            row[P_ERASE],
        )
        by_point.setdefault((*fixed, *sizes), []).append(row)
    points: list[Row] = []
    warnings = {}
    for same in by_point.values():
        left, warning = pooled(same)
        if warning:
            warnings[len(points)] = warning
        points += left
    return points, warnings


def _rounds_rules(row: Row) -> Iterator[_Rule]:
    """Yields each rule that could give this row's rounds from its L."""
    rounds, L = row.get("rounds", 1), row["L"]
    if rounds == L:
        yield _Rule("L", True)
    yield _Rule(rounds, True)
    counted = isinstance(rounds, int) and rounds > 1
    for more in (0, 1, -1) if counted else ():  # some count the last, perfect round
        ratio = (rounds - more) / Fraction(L)
        if rounds != L and (more == 0 or ratio.denominator == 1):
            factor = "" if ratio == 1 else f"{float(ratio):.6g}"
            yield _Rule(f"{factor}L{more:+}".removesuffix("+0"), False)


def _measurement_rules(row: Row) -> Iterator[_Rule]:
    """Yields each rule that could give this row's p_measure from its p."""
    p: float = row["p"]
    p_measure: float | str = row.get("p_measure", p)
    if p_measure == p:
        yield _Rule("p", True)
    if row.get("rounds") != 1:
        yield _Rule(p_measure, True)
    if not isinstance(p_measure, str) and p_measure != p and p > 0 < p_measure:
        yield _Rule(f"{p_measure / p:.4g}p", False)


def _cover(members: dict[_Key, set[int]], points: list[Row]) -> dict[_Key, set[int]]:
    """Chooses which candidate families to keep, taking the largest first.

    `members` has each candidate's places in `points`. Most of the others are only rows of larger
    families that happen to line up.
    """
    kept: dict[_Key, set[int]] = {}
    homes: dict[int, list[set[int]]] = {}  # by point: the kept families that have it, largest first

    for key in sorted(members, key=lambda key: (-len(members[key]), len(_unusual_axes(key)))):
        own = members[key]
        if axes := _unusual_axes(key):
            # A rule such as rounds = 2L shows only where L varies.
            is_shown = all(len({points[i][axis] for i in own}) > 1 for axis in axes)
            has_new_point = not own <= homes.keys()
            is_wanted = is_shown and has_new_point
        else:
            all_are_in_larger = all(i in homes and len(homes[i][0]) > len(own) for i in own)
            is_within_another = any(own <= home for home in homes.get(min(own), ()))
            is_wanted = not all_are_in_larger and not is_within_another
        if is_wanted:
            kept[key] = own
            for i in own:
                homes.setdefault(i, []).append(own)
    return kept


def _unusual_axes(key: _Key) -> list[str]:
    """Returns the label that each of a family's unusual rules depends on."""
    rules = {"L": key.rounds, P: key.p_measure, P_ERASE: key.axis}
    return [axis for axis, rule in rules.items() if not rule.plain]


def telling_labels(
    labels: Mapping[str, Any], among: Iterable[Mapping[str, Any]] = ()
) -> dict[str, Any]:
    """Returns the labels that are worth showing. The `code` is the family's name, if it has one.

    It leaves out what is usual, unless that tells this family from another in `among`.
    """
    others, decoder = list(among), labels.get("decoder")
    shown = {}
    for name in _SHOWN:
        value = labels.get(name)
        peers = [o for o in others if name != "revision" or o.get("decoder") == decoder]
        peers = [o for o in peers if name != "version" or o.get("name") == labels.get("name")]
        differs = any(other.get(name) not in (value, None) for other in peers)
        usual = name in ("revision", "version", "swept_with") or value == _PLAIN.get(name)
        if value is None or (usual and (not differs or name == "kind")):
            continue
        shown[name] = labels.get("name", value) if name == "code" else value
    return shown


def describe(labels: Mapping[str, Any], among: Iterable[Mapping[str, Any]] = ()) -> str:
    """Returns a family's `telling_labels` as text, under the names that settings have."""
    words = [
        str(value) if name in ("decoder", "kind", "code", "model") else f"{name} = {value}"
        for name, value in telling_labels(labels, among).items()
    ]
    if labels.get("axis") == P_ERASE:
        words += [f"p = {labels[P]:g}", f"along {P_ERASE}"]
    return ", ".join(words)
