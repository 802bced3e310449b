"""Thresholds with honest error bars, or the reason that there is none."""

import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpu_hdrg.arguments import fraction, one_of, whole_number
from gpu_hdrg.fit.counts import Counts
from gpu_hdrg.fit.crossings import pair_crossing, rough_crossing, sure_bounds
from gpu_hdrg.fit.drift import FitSet, can_fit, fit_sets, narrowest
from gpu_hdrg.fit.families import Family, families
from gpu_hdrg.fit.pooling import APART
from gpu_hdrg.fit.scaling import INVERSE_NU, Fit, quality
from gpu_hdrg.fit.selection import Where
from gpu_hdrg.fit.sources import gather
from gpu_hdrg.labels import AXES, CIRCUIT, EXPERIMENT
from gpu_hdrg.results.rows import Row, is_percolation, is_rare

_MIN_LARGEST_L = 12  # at dim 3, L = 4 and 8 cross a whole point above the threshold
_MAX_LOGITS_FOR_A_LINE = 0.4  # to each side of the crossing. Further out, the curves bend.
_AGREEMENT_HALF_WIDTHS = 1.5  # two estimates disagree when so many of each leave a gap
_CURVE_POINTS = 25
_NO_NUMBER = (
    *("p_c", "low", "high", "nu", "nu_low", "nu_high", "chi2", "dof", "quality", "window"),
    *("plain", "universal", "crossing", "crossing_low", "crossing_high"),
)
_NAME_THEM = (
    "Unnamed codes are one family only if they were swept in one call. To fit others with these, "
    "give them all one name, or sweep them together once."
)

Window = tuple[float, float]


class NoFit(Exception):
    """The data give no number. The message says why."""


@dataclass(frozen=True, kw_only=True)
class Fitting:
    """Which points a fit takes."""

    window: Window | None = None
    min_L: int = 1
    along: str | None = None

    @classmethod
    def parse(cls, window: Any, min_L: Any, along: Any = None) -> "Fitting":
        return cls(
            window=None if window is None else _checked_window(window),
            min_L=1 if min_L is None else whole_number("min_L", min_L, 1),
            along=None if along is None else one_of("axis", along, AXES),
        )


class Finding(NamedTuple):
    """What a fit made of one family."""

    row: Row  # as `threshold` returns it
    fit_sets: list[FitSet]  # those that it chose from, by their smallest size


def threshold(
    *sources: Any,
    window: Window | None = None,
    min_L: int | None = None,
    along: str | None = None,
    where: Where | None = None,
) -> list[Row]:
    """Fits each family of curves in result files, CSV files, or rows from `run` or `load`.

    Returns a dict for each family: its labels, and `p_c` along its `axis`, with a 95% interval from
    `low` to `high`. That covers shot noise and the drift of crossings with size. It also has `nu`,
    the fit's `chi2`, `dof` and `quality`, the `window` and `sizes` used, the `crossings` of each
    two sizes, the `plain` fit that ignores drift, whether `universal` wrapping values were used,
    and `warnings`. `curves` has the fitted law, for you to draw: for each size, a dict with its
    `L`, and lists of `p` and of `rate` that span its fitted points.

    Where the counts give no threshold, `p_c` is None and the first warning says why. Sizes that are
    too few or too small to show drift give their `crossing`, from `crossing_low` to
    `crossing_high`, if they all cross at one place. That is not the threshold.

    Args:
        window: The lowest and highest p to fit. By default, the widest range that fits well.
        min_L: Leave out smaller sizes.
        along: `p` or `p_erase`. By default, the one that gives a family more points.
        where: Keep the points with these values, as in `{"dim": 3, "decoder": "bp"}`.

    Example:
        >>> rows = hdrg.run(dim=3, L=[6, 12, 24], p="0.09:0.16:0.01", max_shots=1000, seed=1)
        >>> (fit,) = hdrg.threshold(rows)
        >>> 0.1 < fit["p_c"] < 0.15
        True
    """
    fitting = Fitting.parse(window, min_L, along)
    rows = gather(sources, where)[0]
    return [fit_family(family, fitting) for family in families(rows, fitting.along)]


def fit_family(family: Family, fitting: Fitting) -> Row:
    return examine(family, fitting).row


def examine(family: Family, fitting: Fitting) -> Finding:
    (low, high), axis = fitting.window or (0.0, 1.0), family.axis
    rows = [row for row in family.rows if row["L"] >= fitting.min_L and low <= row[axis] <= high]
    rows = [row for row in rows if not is_rare(row)]
    result = family.labels | dict.fromkeys(_NO_NUMBER)
    result |= {"sizes": sorted({int(row["L"]) for row in rows}), "crossings": [], "curves": []}
    narrow, least_L = fitting.window is None, least_scaling_size(family.labels)
    if len({row["L"] for row in rows if row["L"] >= least_L}) >= 3:
        rows = [row for row in rows if row["L"] >= least_L]
    advice = [_NAME_THEM] if family.has_unnamed_sibling else []
    try:
        check_one_curve_per_size(rows, axis, family.pooling_warnings)
        found = _by_crossing(Counts.of(rows, axis), axis, narrow)
    except NoFit as reason:
        return Finding(result | {"warnings": [" ".join([str(reason), *advice])]}, [])
    crossing, warnings = narrowest(found), []
    if _has_universal_values(family.labels):
        counts = Counts.of(rows, both_ways=all("wraps_both" in row for row in rows))
        universal = fit_sets(counts.informative(), crossing.plain.p_c, narrow, universal=True)
        if universal and _agree(narrowest(universal), crossing):
            found = universal
        else:
            warnings.append(
                "the curves do not cross at the universal wrapping values of a square torus, so "
                "those were not used. Add larger sizes."
            )
    fit_set = narrowest(found)
    result |= _points_used(fit_set)
    warnings += family.pooling_warnings[:1]
    reason_for_none = _why_the_fit_fails(fit_set)
    if not reason_for_none and (reason_for_none := _why_only_a_crossing(fit_set, least_L)):
        result |= _crossing_of(crossing)
    if reason_for_none:
        first = " ".join([reason_for_none, *advice])
        return Finding(result | {"warnings": [first, *warnings]}, found)
    warnings += advice
    return Finding(result | _numbers(fit_set, crossing) | {"warnings": warnings}, found)


def least_scaling_size(labels: Row) -> int:
    """Returns the least L from which a family's crossings lead to its threshold.

    At dim 7919 and with one round, those of `abcb-enhanced` stay near 0.305 from L = 8 to 64, and
    then fall to 0.296. No fit of the smaller codes can foresee that.
    """
    if labels["rounds"] != 1 or not isinstance(labels["dim"], int):
        return 1
    decoder = str(labels["decoder"]).partition(":")[0]
    return 128 if decoder == "abcb-enhanced" and labels["dim"] > 16 else 1


def check_one_curve_per_size(rows: list[Row], axis: str, pooling_warnings: tuple[str, ...]) -> None:
    """Raises `NoFit` unless each L has one code, and each point one row."""
    codes = {  # a circuit has a model for each p
        (row["L"], row["p"] if row.get("model") == CIRCUIT else None, row["code_id"])
        for row in rows
        if row.get("code_id") and row.get("model") != EXPERIMENT
    }
    for (L, p, code), (other_L, other_p, other) in itertools.combinations(sorted(codes), 2):
        if (other_L, other_p) == (L, p):
            raise NoFit(
                f"two codes have L = {L}. Give each family of codes a name, and each code in it "
                "an L of its own."
            )
        if code == other and other_L == L:
            raise NoFit(
                f"the model {code} stands as both p = {p} and p = {other_p}. Keep the rows of one."
            )
        if code == other:
            raise NoFit(
                f"the code {code} stands as both L = {L} and L = {other_L}. Keep the rows of one."
            )
    if len({(row["L"], row[axis]) for row in rows}) < len(rows):
        apart = [warning for warning in pooling_warnings if warning.startswith(APART)]
        raise NoFit(apart[0] if apart else f"{APART}. Keep one of them.")


def _checked_window(window: Any) -> Window:
    ends = [fraction("window", end) for end in np.ravel(window).tolist()]
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise ValueError(f"window {window} is not a range. Give the lowest p, then the highest.")
    return ends[0], ends[1]


def _by_crossing(counts: Counts, axis: str, narrow: bool) -> list[FitSet]:
    if len(counts.sizes) < 2:
        found = f"only one size, L = {counts.L[0]:.0f}" if len(counts) else "no point to fit"
        raise NoFit(f"there is {found}. A threshold needs two sizes or more.")
    if counts.p.min() == counts.p.max():
        raise NoFit(
            f"there is only one rate, {axis} = {counts.p[0]:g}. Add rates on both sides of the "
            "threshold."
        )
    if (start := rough_crossing(counts)) is None:
        raise NoFit(
            f"the curves do not cross between {axis} = {counts.p.min():g} and {counts.p.max():g}, "
            f"as far as these shots can tell. Widen the range of {axis}, or take more shots."
        )
    low, high = sure_bounds(counts)
    counts = counts.informative()
    # A line from a rate near 0 to one near 1 says little, and a wrong start drops the large sizes.
    start = rough_crossing(counts) or start
    if not can_fit(counts, start):
        raise NoFit(
            f"the curves cross near {axis} = {start:g}, but too few points there have rates clear "
            f"of 0 and 1. Take finer steps of {axis}, or more shots."
        )
    found_sets = fit_sets(counts, start, narrow, universal=False)
    # Far above the threshold, large sizes all fail alike, and a fit can take that for a crossing.
    found_sets = [fit_set for fit_set in found_sets if low <= fit_set.estimate() <= high]
    if not found_sets:
        raise NoFit(
            f"the curves cross near {axis} = {start:g}, but do not follow one scaling law. Take "
            f"finer steps of {axis} there, or drop small sizes."
        )
    return found_sets


def _has_universal_values(labels: Row) -> bool:
    return is_percolation(labels) and (labels["code"], labels["rounds"]) == ("toric", 1)


def _agree(universal: FitSet, crossing: FitSet) -> bool:
    apart = abs(sum(universal.interval()) - sum(crossing.interval())) / 2
    if universal.scale_factor > 1:
        return False
    return apart <= _AGREEMENT_HALF_WIDTHS * (universal.half_width + crossing.half_width)


def _numbers(fit_set: FitSet, crossing: FitSet) -> Row:
    fit, plain = fit_set.best, FitSet(crossing.plain, ())
    slowest, fastest = fit_set.interval(INVERSE_NU)
    return _threshold_of(fit_set) | {
        "nu": 1 / fit_set.estimate(INVERSE_NU),
        "nu_low": 1 / max(fastest, fit_set.plain.inverse_nu),
        "nu_high": 1 / slowest if slowest > 0 else None,
        "chi2": fit.chi2,
        "dof": fit.dof,
        "quality": quality(fit.chi2, fit.dof) if fit.dof > 0 else None,
        "plain": _threshold_of(plain),
        "universal": fit_set.plain.law.universal,
        "curves": [_curve(fit, L) for L in fit.counts.sizes.tolist()],
    }


def _curve(fit: Fit, L: float) -> Row:
    """Returns the fitted rates of one size, from its first fitted point to its last."""
    own = fit.counts.p[fit.counts.L == L]
    p = np.unique(np.linspace(own.min(), own.max(), _CURVE_POINTS)).tolist()
    rates = 1 / (1 + np.exp(-fit.logits(Counts.at(L, p))))
    return {"L": int(L) if L.is_integer() else L, "p": p, "rate": rates.tolist()}


def _points_used(fit_set: FitSet) -> Row:
    counts = fit_set.counts
    return {
        "window": [float(counts.p.min()), float(counts.p.max())],
        "sizes": [int(size) for size in counts.sizes],
        "crossings": _crossings(counts.where(counts.series == 0), fit_set.plain.p_c),
    }


def _crossing_of(fit_set: FitSet) -> Row:
    """Where these very sizes cross. Nothing, unless they do so at one place."""
    plain = FitSet(fit_set.plain, ())
    if plain.scale_factor > 1:
        return {}
    names = ("crossing", "crossing_low", "crossing_high")
    return dict(zip(names, _threshold_of(plain).values(), strict=True))


def _threshold_of(fit_set: FitSet) -> Row:
    values = np.clip([fit_set.estimate(), *fit_set.interval()], 0, 1).tolist()
    return dict(zip(("p_c", "low", "high"), values, strict=True))


def _crossings(counts: Counts, near: float) -> list[Row]:
    rows = []
    for pair in itertools.combinations(counts.sizes.tolist(), 2):
        p, sigma = pair_crossing(counts, *pair, near) or (None, None)
        rows.append({"sizes": [int(size) for size in pair], "p": p, "sigma": sigma})
    return rows


def _why_the_fit_fails(fit_set: FitSet) -> str | None:
    if fit_set.scale_factor > 1:
        return (
            "the counts reject the fit: they scatter or drift more than its law allows. Add larger "
            "sizes, of one parity, or narrow the window."
        )
    plain, counts = fit_set.plain, fit_set.counts
    reach = (abs(counts.p - plain.p_c) * plain.slope(counts.L)).max()
    if plain.law.terms == 2 and reach > _MAX_LOGITS_FOR_A_LINE:
        return "there are too few points to show how the curves bend. Add rates near the crossing."
    return None


def _why_only_a_crossing(fit_set: FitSet, least_L: int) -> str | None:
    sizes = fit_set.counts.sizes
    if len(sizes) == 2:
        return "two sizes cannot show how far the crossing drifts with size. Add a third."
    if sizes[0] < least_L:
        return (
            f"this decoder's crossings begin to drift only near L = {least_L}, so smaller codes "
            "cannot show its threshold. Use three sizes or more from there up."
        )
    if not fit_set.corrected:
        return (
            "these curves cannot show how far the crossing drifts with size. Add larger sizes, of "
            "one parity."
        )
    if sizes[-1] < _MIN_LARGEST_L:
        return (
            f"the largest size is L = {sizes[-1]:.0f}, and codes so small cross far from the "
            f"threshold. Add sizes from {_MIN_LARGEST_L} up."
        )
    return None
