"""Says which of the user's own codes, models and experiments belong to one family."""

import itertools

from gpu_hdrg.labels import CIRCUIT, EXPERIMENT, UNNAMED, version_of
from gpu_hdrg.results.rows import Row

Terms = dict[str, str]  # of a name such as "b=X,q=17"


def with_families(rows: list[Row]) -> list[Row]:
    """Gives rows the labels that tell their families apart.

    `version` is that of a user's function. `swept_with` is common to unnamed codes that were swept
    in one call. In a model's `name`, a term that only follows L or p loses its value: q=17 is q(L).
    """
    families, names = _families_of_unnamed_codes(rows), _names_of_models(rows)
    labelled = []
    for row in rows:
        version = version_of(row.get("model"), row.get("code_id"))
        if row.get("model") == EXPERIMENT or version is not None:
            row = row | {"version": version}
        elif _is_unnamed(row):
            row = row | {"swept_with": families[row["code_id"]]}
        elif row.get("model") == CIRCUIT and "name" in row:
            row = row | {"name": names[row["name"]]}
        labelled.append(row)
    return labelled


def _is_unnamed(row: Row) -> bool:
    return row.get("code") == UNNAMED and not row.get("name") and bool(row.get("code_id"))


def _families_of_unnamed_codes(rows: list[Row]) -> dict[str, str]:
    """Maps each unnamed code's `code_id` to the least one in its family.

    Two calls that have a code in common have swept one family.
    """
    members: dict[str, set[str]] = {}
    for row in filter(_is_unnamed, rows):
        first, second = row["code_id"], row.get("swept_with") or row["code_id"]
        if second not in members.get(first, ()):
            joined = members.get(first, {first}) | members.get(second, {second})
            members |= dict.fromkeys(joined, joined)
    return {code_id: min(family) for code_id, family in members.items()}


def _names_of_models(rows: list[Row]) -> dict[str, str]:
    """Maps each model's name to the name of its family.

    Files are often named with a count of qudits, as in q=17, which varies within a family.
    """
    by_keys: dict[tuple[str, ...], list[tuple[Row, Terms]]] = {}
    for row in rows:
        if row.get("model") == CIRCUIT and "name" in row:
            terms = dict(term.partition("=")[::2] for term in row["name"].split(","))
            by_keys.setdefault(tuple(terms), []).append((row, terms))
    names = {}
    for keys, models in by_keys.items():
        following = {
            key: axis for axis in ("p", "L") for key in keys if _determines(key, axis, models)
        }
        groups: dict[tuple[str, ...], list[tuple[Row, Terms]]] = {}
        for row, terms in models:
            fixed = tuple(terms[key] for key in keys if key not in following)
            groups.setdefault(fixed, []).append((row, terms))
        for group in groups.values():
            own = {
                key: axis for key, axis in following.items() if _increases_with(key, axis, group)
            }
            for row, _ in group:
                terms_left = (_written(term, own) for term in row["name"].split(","))
                names[row["name"]] = ",".join(terms_left)
    return names


def _determines(key: str, axis: str, models: list[tuple[Row, Terms]]) -> bool:
    """Returns whether the term is a number, and each of its values has just one L, or p."""
    places: dict[float, set[float]] = {}
    for row, terms in models:
        try:
            places.setdefault(float(terms[key]), set()).add(row[axis])
        except ValueError:
            return False
    return all(len(own) == 1 for own in places.values())


def _increases_with(key: str, axis: str, models: list[tuple[Row, Terms]]) -> bool:
    """Returns whether the term takes several values, which rise strictly with L, or p."""
    steps = sorted({(row[axis], float(terms[key])) for row, terms in models})
    return len(steps) > 1 and all(a[0] < b[0] and a[1] < b[1] for a, b in itertools.pairwise(steps))


def _written(term: str, following: dict[str, str]) -> str:
    """Returns a term as its family's name has it: q=17 becomes q(L) if it follows L."""
    key = term.partition("=")[0]
    return f"{key}({following[key]})" if key in following else term
