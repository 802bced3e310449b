"""Draws each kind of plot on given axes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_hdrg.fit.counts import Counts
from gpu_hdrg.fit.crossings import PILOT_SHOTS, SCANNING_SHOTS
from gpu_hdrg.fit.drift import narrowest
from gpu_hdrg.fit.families import Family, caption, describe
from gpu_hdrg.fit.hashing import hashing_bound
from gpu_hdrg.fit.scaling import Fit
from gpu_hdrg.fit.suppression import fit_suppression, per_round
from gpu_hdrg.fit.threshold import Fitting, examine, fit_family
from gpu_hdrg.fit.useful_size import sizes_of
from gpu_hdrg.labels import DECODING, P_ERASE, P
from gpu_hdrg.plots.canvas import add_legend_key, rate_ticks
from gpu_hdrg.results.rows import Row, is_percolation, is_rare, rates_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RATE_NAMES = {P: "physical error rate $p$", P_ERASE: r"erasure rate $p_\mathrm{erase}$"}
_STYLE: dict[str, Any] = {"marker": "o", "markersize": 3.5, "linewidth": 1.1}
_SERIES: dict[bool, tuple[str, dict[str, Any]]] = {  # by whether the points are rare
    False: ("", {}),
    True: (", rare", {"marker": "D", "linestyle": "--"}),
}
_PALE: dict[str, Any] = {"alpha": 0.2, "linestyle": "none", "zorder": 1}
_ROUGH = 6  # a rough point has this many times fewer shots, and hits, than its curve's best
HISTOGRAM_AXES = {
    "iterations": "iterations",
    "nearest_distance": "nearest-neighbour distance",
    "nearest_count": "number of nearest neighbours",
    "subgraph_size": "anyons in a subgraph",
    "largest_subgraph": "anyons in the largest subgraph",
}


def _rates(
    ax: "Axes",
    x: Sequence[float],
    rows: Sequence[Row],
    label: str,
    rates: Callable[[Row], Any] = rates_of,
    **style: Any,
) -> Any:
    """Draws the rows' rates with their 95% intervals, and returns the colour.

    Rare points have a marker of their own, in the colour of the directly sampled ones.
    """
    for rare, (words, marks) in _SERIES.items():
        own = [i for i, row in enumerate(rows) if is_rare(row) == rare]
        if own:
            at, shown = [x[i] for i in own], [rates(rows[i]) for i in own]
            style["color"] = _bars(ax, at, shown, label + words, **marks | style)
    return style.get("color")


def _rough(rows: Sequence[Row]) -> Any:
    """Returns a mask of the rough points: those with far fewer shots and hits than the best.

    A search spends most of its shots on a few rates of a curve, and leaves the others rough.
    """
    counts = np.array([[row["shots"], rates_of(row)[0] * row["shots"]] for row in rows])
    direct = np.array([not is_rare(row) for row in rows])
    return direct & (_ROUGH * counts <= counts[direct].max(axis=0, initial=0)).all(axis=1)


def _curve(ax: "Axes", x: Sequence[float], rows: Sequence[Row], label: str, **style: Any) -> Any:
    """Draws one curve, and returns its colour. Rough points are pale, and off the line."""
    rough = _rough(rows)
    for own, marks in ((~rough, {}), (rough, _PALE)):
        if own.any():
            shown = list(compress(rows, own))
            name = "_rough" if marks else label
            style["color"] = _rates(ax, np.array(x)[own].tolist(), shown, name, **style | marks)
    if rough.any():
        add_legend_key(
            ax, "few shots", marker="o", markersize=_STYLE["markersize"], alpha=_PALE["alpha"]
        )
    return style["color"]


def _bars(ax: "Axes", x: Sequence[float], rates: Any, label: str, **style: Any) -> Any:
    """Draws points with error bars from (rate, low, high), and returns the colour.

    On a log axis, a point whose rate is 0 shows its upper bound.
    """
    rate, low, high = np.reshape(rates, (-1, 3)).T
    shown = (rate > 0) | (ax.get_yscale() != "log")
    at, bars = np.array(x), np.array([rate - low, high - rate])
    line = ax.errorbar(at[shown], rate[shown], bars[:, shown], label=label, **_STYLE | style)[0]
    if not shown.all():
        ax.plot(at[~shown], high[~shown], "v", color=line.get_color(), fillstyle="none")
        add_legend_key(ax, "upper bound", marker="v", fillstyle="none")
    return line.get_color()


def _rate_axis(ax: "Axes", family: Family) -> None:
    """Labels the y axis, and makes it logarithmic if logical error rates span a wide range.

    Rough points do not count towards that range.
    """
    firm = [row for rows in family.by("L").values() for row in compress(rows, ~_rough(rows))]
    rates = [rates_of(row)[0] or 1 / row["shots"] for row in firm]
    decoding = not is_percolation(family.labels)
    if decoding and max(rates) > 30 * min(rates):
        ax.set_yscale("log")
    ax.set_ylabel("logical error rate" if decoding else "share of shots that wrap")


def _log_x(ax: "Axes", ticks: Sequence[float]) -> None:
    ax.set_xscale("log")
    ax.set_xticks(sorted(set(ticks)), [f"{tick:g}" for tick in sorted(set(ticks))])
    ax.set_xticks([], minor=True)


def _without_pilot_runs(family: Family) -> Family:
    """Returns the family without the pilot runs that lie outside the rates of its other points.

    A search begins with a few shots over a wide range of rates, on its two smallest sizes.
    """
    larger, shots = list(family.by("L"))[2:], {row["shots"] for row in family.rows}
    if not larger or PILOT_SHOTS not in shots or max(shots) == PILOT_SHOTS:
        return family
    pilots = {n for n in shots if n < PILOT_SHOTS or n in SCANNING_SHOTS} - {max(shots)}
    firm = [
        row[family.axis] for row in family.rows if row["L"] in larger or row["shots"] not in pilots
    ]
    return replace(
        family, rows=[r for r in family.rows if min(firm) <= r[family.axis] <= max(firm)]
    )


def _fitted(law: Fit, L: float, shown: Sequence[float]) -> tuple[Any, Any]:
    """Returns the p and the rates of the fitted curve for one size.

    It spans the threshold and the points that were fitted, within the rates shown.
    """
    ends = [law.p_c, *law.counts.p[law.counts.L == L]]
    p = np.linspace(max(min(ends), shown[0]), min(max(ends), shown[-1])).tolist()
    return p, 1 / (1 + np.exp(-law.logits(Counts.at(L, p))))


def rate_against_p(ax: "Axes", family: Family, prefix: str, fitting: Fitting) -> None:
    """Draws a curve for each size, and marks the threshold, or else any crossing."""
    fit, fit_sets = examine(family, fitting)
    family = _without_pilot_runs(family) if fit_sets else family
    _rate_axis(ax, family)
    rates = list(family.by(family.axis))
    if rates[0] > 0 and rates[-1] >= 8 * rates[0]:
        ax.set_xscale("log")
    # Off a grid, points lie too close for their noise, so the lines are those of the fit.
    on_grid = len(family.rows) >= len(rates) * len(family.by("L"))
    law = fit_sets[0].best if fit["p_c"] is not None and not on_grid else None
    for L, rows in family.by("L").items():
        x, label = [row[family.axis] for row in rows], f"{prefix}L = {L}"
        if law is None or L not in law.counts.sizes:
            _curve(ax, x, rows, label)
        else:
            colour = _curve(ax, x, rows, label, linestyle="none")
            ax.plot(*_fitted(law, L, rates), color=colour, linewidth=1)
    if law is not None and not prefix:
        ax.plot([], [], color="0.4", linewidth=1, label="scaling fit")
    if fit["p_c"] is not None:
        form = ".4f" if fit["high"] - fit["low"] >= 0.001 else ".5f"
        label = f"{prefix}$p_c$ = {fit['p_c']:{form}} [{fit['low']:{form}}, {fit['high']:{form}}]"
        band = np.clip([fit["low"], fit["high"]], min(*rates, fit["p_c"]), max(*rates, fit["p_c"]))
        ax.axvspan(*band, color="0.5", alpha=0.25, linewidth=0, label=label)
        ax.axvline(fit["p_c"], color="0.4", linewidth=0.7)
    elif fit["crossing"] is not None:
        label = f"{prefix}crossing at {fit['crossing']:.4f}"
        ax.axvline(fit["crossing"], color="0.4", linewidth=0.7, linestyle=":", label=label)
    ax.set_xlabel(_RATE_NAMES[family.axis])
    rate_ticks(ax)


def rate_against_size(ax: "Axes", family: Family, prefix: str, fitting: Fitting) -> None:
    _rate_axis(ax, family)
    for p, rows in family.by(family.axis).items():
        _rates(ax, [row["L"] for row in rows], rows, f"{prefix}{family.axis} = {p:g}")
    if len(family.by(family.axis)) > 5:  # so many curves leave the legend no room
        low, high = min(family.by("L")), max(family.by("L"))
        ax.set_xlim(right=high + 0.4 * (high - low) + 1)
    ax.set_xlabel("size $L$")


def suppression(ax: "Axes", family: Family, prefix: str, fitting: Fitting) -> None:
    """Draws the rate per round against L for each physical rate, with its fit of Λ."""
    ax.set(xlabel="size $L$", ylabel="logical error rate per round", yscale="log")
    for p, rows in family.by(family.axis).items():
        fit = fit_suppression([row for row in rows if row["L"] >= fitting.min_L])
        label = f"{prefix}{family.axis} = {p:g}"
        if fit is not None:
            label += rf": $\Lambda$ = {fit.factor:.4g} [{fit.low:.4g}, {fit.high:.4g}]"
        shown = [row for row in rows if per_round(row)]
        colour = _rates(ax, [row["L"] for row in shown], shown, label, per_round, linestyle="none")
        if fit is not None:
            ax.plot(fit.sizes, fit.rates, color=colour, linewidth=1)
    ax.locator_params(axis="x", integer=True)


def collapse(ax: "Axes", family: Family, prefix: str, fitting: Fitting) -> None:
    """Draws the fitted points against (p - p_c) L^(1/nu), where all sizes should coincide."""
    fit, fit_sets = examine(family, fitting)
    if fit["p_c"] is None:
        raise ValueError(f"{describe(family.labels)} has no collapse: {fit['warnings'][0]}")
    fitted = narrowest(fit_sets).counts
    kept = [row for row in family.rows if row[family.axis] in fitted.p[row["L"] == fitted.L]]
    shown = replace(family, rows=kept)
    _rate_axis(ax, shown)
    for L in family.by("L"):
        if rows := shown.by("L").get(L):
            x = [(row[family.axis] - fit["p_c"]) * L ** (1 / fit["nu"]) for row in rows]
            _curve(ax, x, rows, f"{prefix}L = {L:g}", linestyle="none")
        else:
            ax.plot([], [])  # uses up its colour, so that the others' are as in the plot of rates
    ax.set_xlabel(
        rf"$(p - p_c)\,L^{{1/\nu}}$, with $p_c$ = {fit['p_c']:.4f} and $\nu$ = {fit['nu']:.2f}"
    )
    rate_ticks(ax)


def iterations_against_size(ax: "Axes", family: Family, prefix: str, fitting: Fitting) -> None:
    for p, rows in family.by(family.axis).items():
        means = [row["mean_iterations"] for row in rows]
        ax.plot([row["L"] for row in rows], means, label=f"{prefix}{family.axis} = {p:g}", **_STYLE)
    _log_x(ax, list(family.by("L")))
    ax.set(xlabel="size $L$", ylabel="mean iterations")


def histogram(ax: "Axes", family: Family, prefix: str, name: str) -> None:
    """Draws one histogram of the largest size, with a curve for each rate.

    Sizes of subgraphs span decades, so their bins widen.
    """
    L, rows = list(family.by("L").items())[-1]
    for row in rows:
        bins = row["histograms"].get(name, {})
        values, counts = np.array(list(bins)), np.array(list(bins.values()), float)
        if not bins:
            continue
        label = f"{prefix}L = {L}, {family.axis} = {row[family.axis]:g}"
        if "subgraph" in name and values.max() > 30:
            edges = np.unique(np.geomspace(max(values.min(), 1), values.max() + 1, 25).round())
            heights = np.histogram(values, edges, weights=counts)[0] / np.diff(edges)
            values, shares = np.sqrt(edges[:-1] * (edges[1:] - 1)), heights / counts.sum()
            ax.set_xscale("log")
        else:
            shares = counts / counts.sum()
        ax.plot(values[shares > 0], shares[shares > 0], label=label, **_STYLE)
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", integer=True)
    ax.set(xlabel=HISTOGRAM_AXES.get(name, name), ylabel="share", yscale="log")


def _thresholds(group: Sequence[Family], fitting: Fitting) -> list[Row]:
    """Returns the fits of the families that have a threshold, and raises if none has."""
    every = [fit_family(family, fitting) for family in group]
    fits = [fit for fit in every if fit["p_c"] is not None]
    if not fits:
        raise ValueError(f"there is no threshold to draw: {every[0]['warnings'][0]}")
    return fits


def threshold_against_erasure(ax: "Axes", group: Sequence[Family], fitting: Fitting) -> None:
    """Draws thresholds in the plane of p_erase and p. Each bar lies along its family's axis."""
    fits = _thresholds(group, fitting)
    lines: dict[str, list[list[float]]] = {}
    for fit in fits:
        at, bar = (
            fit | {fit["axis"]: fit["p_c"]},
            [fit["p_c"] - fit["low"], fit["high"] - fit["p_c"]],
        )
        bars = [*bar, 0, 0] if fit["axis"] == P_ERASE else [0, 0, *bar]
        label = caption(fit | dict.fromkeys(("axis", P_ERASE, "p_measure")), fits)
        if fit["p_measure"] not in ("p", at[P]):
            label += f", p_measure = {fit['p_measure']}"
        lines.setdefault(label, []).append([at[P_ERASE], at[P], *bars])
    for label, line in lines.items():
        x, y, *errors = np.array(sorted(line)).T
        ax.errorbar(x, y, errors[2:], errors[:2], label=label, clip_on=False, **_STYLE)
    ax.set(xlabel=_RATE_NAMES[P_ERASE], ylabel=_RATE_NAMES[P], xlim=(0, None), ylim=(0, None))


def threshold_against_dim(ax: "Axes", group: Sequence[Family], fitting: Fitting) -> None:
    fits = _thresholds(group, fitting)
    dims = sorted({fit["dim"] for fit in fits})
    lines: dict[str, list[Row]] = {}
    for fit in sorted(fits, key=lambda fit: fit["dim"]):
        lines.setdefault(caption(fit | {"dim": None}, fits), []).append(fit)
    for label, line in lines.items():
        p_c, low, high = np.array([[fit[k] for fit in line] for k in ("p_c", "low", "high")])
        at = [dims.index(fit["dim"]) for fit in line]
        ax.errorbar(at, p_c, [p_c - low, high - p_c], label=label, **_STYLE)
    plain = {"kind": DECODING, "model": "qudit", "rounds": 1, P_ERASE: 0}
    if any(plain.items() <= fit.items() and "shifts" not in fit for fit in fits):
        ax.plot([hashing_bound(dim) for dim in dims], "k_--", linewidth=1, label="hashing bound")
    ax.set_xticks(range(len(dims)), [str(dim) for dim in dims])
    ax.set(xlabel="dim (not to scale)", ylabel="threshold $p_c$")


def useful_size_against_p(ax: "Axes", group: Sequence[Family], _: Fitting) -> None:
    """Draws L* against p. A bar reaches down to the least size that the counts leave open."""
    for family in group:
        sizes = [size for size in sizes_of(family) if size["at_most"] is not None]
        most = [size["at_most"] for size in sizes]
        bars = [[max(0, size["at_most"] - size["at_least"]) for size in sizes], [0] * len(sizes)]
        label = caption(family.labels, [other.labels for other in group])
        ax.errorbar([size["p"] for size in sizes], most, bars, label=label, **_STYLE)
    ax.locator_params(axis="y", integer=True)
    ax.set(xlabel=_RATE_NAMES[P], ylabel="smallest useful size $L^*$")
    rate_ticks(ax)


def rate_against_time(ax: "Axes", group: Sequence[Family], _: Fitting) -> None:
    ax.set(xscale="log", yscale="log", xlabel="milliseconds a shot", ylabel="logical error rate")
    for family in group:
        name = caption(family.labels, [other.labels for other in group])
        for p, rows in family.by(family.axis).items():
            times = [1000 * row["seconds"] / row["shots"] for row in rows]
            _rates(ax, times, rows, f"{name}, {family.axis} = {p:g}")
    ax.set_ylim(bottom=ax.get_ylim()[0] / 4)  # for the legend


def decoders(ax: "Axes", group: Sequence[Family], _: Fitting) -> None:
    """Draws each family's logical error rate against the physical rate, at its largest size.

    If each family has just one rate and several sizes, the x axis is the size.
    """
    by_size = all(len(family.by(family.axis)) == 1 < len(family.by("L")) for family in group)
    names = " or ".join(dict.fromkeys(_RATE_NAMES[family.axis] for family in group))
    ax.set(yscale="log", xlabel="size $L$" if by_size else names, ylabel="logical error rate")
    for family in group:
        along, fixed = ("L", family.axis) if by_size else (family.axis, "L")
        value, rows = list(family.by(fixed).items())[-1]
        name = caption(family.labels, [other.labels for other in group])
        _rates(ax, [row[along] for row in rows], rows, f"{name}, {fixed} = {value:g}")
    if by_size:
        ax.locator_params(axis="x", integer=True)
    else:
        rate_ticks(ax)
