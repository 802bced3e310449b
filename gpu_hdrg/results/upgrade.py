"""Upgrades what result files of formats 1 to 6 stored to the present format, in one step.

Those lacked a point's details, which are found again here from its code. A decoder's revision was a
sum of special cases, and unknown labels were stored as guesses. Nothing in this file may follow a
later change to a decoder, or a stored family would split.
"""

import warnings
from dataclasses import replace
from typing import Any

from gpu_hdrg.codes.code import Code
from gpu_hdrg.labels import (
    CIRCUIT,
    DEPOLARIZING,
    EXPERIMENT,
    PHI_LAMBDA,
    RARE,
    Details,
    Labels,
    StoredCode,
)
from gpu_hdrg.noise.failure_floor import log_failure_floor
from gpu_hdrg.noise.noise import code_and_noise

LAST_UPGRADED_FORMAT = 6
# Each decoder's revision in format 7. That of any other was 2.
_FIRST_WHOLE_REVISIONS = {"bp": 4, "mwpm": 3}
# The columns of `points` that format 1 lacked, each with the first format that had it.
_LATER_COLUMNS = {
    **dict.fromkeys(("name", "logical_count", "rate_per_round"), 2),
    **dict.fromkeys(("populations", "mixed", "lightest_failure"), 2),
    "p_erase": 3,
    "shifts": 8,
    **dict.fromkeys(("rate_per_round_low", "rate_per_round_high"), 9),
}


def clashing_columns(file: Any) -> list[str]:
    """Returns the user's own columns of an old file, where a later format took their names.

    Some releases wrote later columns under an earlier version, but always with a checksum. None
    did so with those of format 8 or later.
    """
    version, table = int(file.attrs["format_version"]), file["points"]
    later = [name for name, since in _LATER_COLUMNS.items() if version < since and name in table]
    return [
        name
        for name in later
        if _LATER_COLUMNS[name] >= 8 or not getattr(table[name], "fletcher32", False)
    ]


def rename_clashing_columns(file: Any) -> None:
    """Renames each of the `clashing_columns` from `NAME` to `NAME_yours`, with a warning."""
    table = file["points"]
    for name in clashing_columns(file):
        new_name = f"{name}_yours"
        while new_name in table:
            new_name += "_"
        table.move(name, new_name)
        warnings.warn(
            f"your column points/{name} is now points/{new_name}, as result files have a column "
            "of that name.",
            stacklevel=2,
        )


def upgrade_point(
    labels: Labels, stored: StoredCode | None, version: int
) -> tuple[Labels, Details]:
    """Returns an old point's labels in the present format, and its details."""
    if labels.model == EXPERIMENT:
        return replace(labels, dim=None, rounds=None), Details(checks=0)
    if labels.model == CIRCUIT:
        assert stored is not None
        if version < 6:  # which stored an unknown p as 0, and unknown rounds as 1
            p, rounds = labels.p or None, None if labels.rounds == 1 else labels.rounds
            labels = replace(labels, p=p, p_measure=p, rounds=rounds)
        checks, _, logicals = stored.shapes["."]
        return _with_whole_revision(labels, None), Details(checks, logicals)
    code, noise = code_and_noise(labels, stored)
    details = Details(code.num_checks, code.num_logicals)
    if labels.kind == RARE:
        floor, unequal = log_failure_floor(code, noise), noise.has_unequal_rates(code)
        details = details._replace(log_floor=floor, has_unequal_rates=unequal)
    return _with_whole_revision(labels, code), details


def upgrade_segment(labels: Labels, made_by: frozenset[str], version: int) -> Labels:
    """Returns the labels of a segment's point, with a `code_id` for an old user's experiment.

    Format 5 pooled an experiment's versions, and noted each segment's as `source/DIGEST`.
    """
    if version > 5 or labels.model != EXPERIMENT:
        return labels
    digests = sorted(word.removeprefix("source/") for word in made_by if word.startswith("source/"))
    return replace(labels, code_id="id" + "+".join(digests))


def upgrade_row(row: dict[str, Any]) -> dict[str, Any]:
    """Returns a row with the `p_measure` and `revision` that put it in the right family.

    It mends the rows of old files, and of tables that were exported from them.
    """
    p_measure, rounds = row.get("p_measure", row["p"]), row.get("rounds")
    if rounds == 1 and p_measure != row["p"]:
        # It had no effect, but to give the point a stream of shots of its own.
        streams = [(seed, p_measure) for seed in row.get("seeds") or ()]
        return row | {"p_measure": row["p"], "seeds": streams}
    is_mwm = str(row.get("decoder")).partition(":")[0] == "mwm" and row.get("model") != CIRCUIT
    if is_mwm and row.get("revision") == 1 and rounds not in (None, 1) and p_measure == row["p"]:
        return row | {"revision": 2}  # as the rest of a curve with a fixed p_measure has
    return row


def _with_whole_revision(labels: Labels, code: Code | None) -> Labels:
    """Returns the labels with an old file's revision converted to the present numbering.

    The answers that were the latest in format 6 get the decoder's revision in format 7, and older
    ones get less.
    """
    if not labels.decoder:
        return labels
    behind = _latest_sum(labels, code) - labels.revision
    revision = _FIRST_WHOLE_REVISIONS.get(labels.decoder.partition(":")[0], 2)
    return replace(labels, revision=revision - behind)


def _latest_sum(labels: Labels, code: Code | None) -> int:
    """Returns the revision that format 6 gave a new point with these labels."""
    name, _, options = labels.decoder.partition(":")
    if name == "ml":
        # Under depolarizing noise it once took each half alone, and format 6 refused that.
        return 1 if "chi=" in options and labels.model != DEPOLARIZING else 2
    revision = 2 if name == "bp" else 1
    if code is None:  # a detector error model
        return revision + 1
    if labels.model == PHI_LAMBDA and "history=false" not in options:
        revision += 1
    if name == "mwm" and code.rounds > 1 and labels.p_measure != labels.p:
        revision += 1
    if name in ("bp", "mwpm"):
        if code.graph.duplicate_columns:
            revision += 1
        if code.rounds > 1 and (labels.p == 0) != (labels.p_measure == 0):
            revision += 1
    return revision
