"""Draws each kind of plot on given axes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_hdrg.fit.drift import narrowest
from gpu_hdrg.fit.families import Family, describe
from gpu_hdrg.fit.hashing import hashing_bound
from gpu_hdrg.fit.suppression import fit_at_one_rate, per_round
from gpu_hdrg.fit.threshold import Fitting, examine, fit_family
from gpu_hdrg.fit.useful_size import sizes_of
from gpu_hdrg.labels import DECODING, P_ERASE, P
from gpu_hdrg.plots.canvas import next_marker, rate_ticks
from gpu_hdrg.plots.captions import caption, in_words
from gpu_hdrg.plots.legends import add_legend_key
from gpu_hdrg.plots.points import (
    near_the_crossing,
    rough,
    spans_decades,
    tidied,
    without_pilot_runs,
)
from gpu_hdrg.plots.tables import with_supported_digits
from gpu_hdrg.results.rows import Row, is_percolation, is_rare, rates_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RATE_NAMES = {P: "physical error rate $p$", P_ERASE: r"erasure rate $p_\mathrm{erase}$"}
_PALE: dict[str, Any] = {"alpha": 0.25, "linestyle": "none", "zorder": 1}
_GREY = "0.35"
_BAND_HEIGHT = 0.025  # of the bar along the axis that shows a threshold's interval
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
) -> dict[str, Any]:
    """Draws the rows' rates with their 95% intervals, and returns their colour and marker.

    Rare points are hollow.
    """
    style = style if "marker" in style else style | next_marker(ax)
    for rare in (False, True):
        own = [i for i, row in enumerate(rows) if is_rare(row) == rare]
        if own:
            marks = {"markerfacecolor": "white", "linestyle": "--"} if rare else {}
            at, shown = [x[i] for i in own], [rates(rows[i]) for i in own]
            line = _bars(ax, at, shown, label, **marks | style)
            style |= {"color": line.get_color(), "marker": line.get_marker()}
            label = "_rare"
            if rare:
                add_legend_key(ax, "rare-event estimate", marker="o", markerfacecolor="white")
    return {name: style.get(name) for name in ("color", "marker")}


def _curve(ax: "Axes", x: Sequence[float], rows: Sequence[Row], label: str, **style: Any) -> None:
    """Draws one curve. Rough points are pale, and off the line."""
    is_rough = rough(rows)
    for own, marks in ((~is_rough, {}), (is_rough, _PALE)):
        if own.any():
            shown = list(compress(rows, own))
            name = "_rough" if marks else label
            style |= _rates(ax, np.array(x)[own].tolist(), shown, name, **style | marks)
    if is_rough.any():
        add_legend_key(ax, "few shots", marker="o", alpha=_PALE["alpha"])


def _bars(ax: "Axes", x: Sequence[float], rates: Any, label: str, **style: Any) -> Any:
    """Draws points with error bars from (rate, low, high), and returns their line.

    On a log axis, a point whose rate is 0 shows its upper bound.
    """
    rate, low, high = np.reshape(rates, (-1, 3)).T
    shown = (rate > 0) | (ax.get_yscale() != "log")
    at, bars = np.array(x), np.array([rate - low, high - rate])
    line = ax.errorbar(at[shown], rate[shown], bars[:, shown], label=label, **style)[0]
    if not shown.all():
        ax.plot(
            at[~shown],
            high[~shown],
            marker=r"$\downarrow$",
            color=line.get_color(),
            linestyle="none",
        )
        add_legend_key(ax, "upper bound", marker=r"$\downarrow$")
    return line


def _rate_axis(ax: "Axes", family: Family) -> None:
    is_decoding = not is_percolation(family.labels)
    ax.set_ylabel("logical error rate" if is_decoding else "share of shots that wrap")


def _log_x(ax: "Axes", ticks: Sequence[float]) -> None:
    ax.set_xscale("log")
    ax.set_xticks(sorted(set(ticks)), [f"{tick:g}" for tick in sorted(set(ticks))])
    ax.set_xticks([], minor=True)


def rate_against_p(ax: "Axes", family: Family, prefix: str, fitting: Fitting) -> None:
    """Draws a curve for each size, and marks the threshold, or else any crossing."""
    fit, fit_sets = examine(family, fitting)
    family = without_pilot_runs(family) if fit_sets else family
    _rate_axis(ax, family)
    rates = list(family.by(family.axis))
    if rates[0] > 0 and rates[-1] >= 8 * rates[0]:
        ax.set_xscale("log")
    # Off a grid, points lie too close for their noise, so the lines are those of the fit.
    on_grid = len(family.rows) >= len(rates) * len(family.by("L"))
    fitted = {} if on_grid else {curve["L"]: curve for curve in fit["curves"]}
    for L, rows in (near_the_crossing(family, fit) if fitted else family).by("L").items():
        label = f"{prefix}L = {L}"
        if fitted:
            _points_with_fit(
                ax, tidied(rows, family.axis, fitted.get(L)), family.axis, label, fitted.get(L)
            )
        else:
            _curve(ax, [row[family.axis] for row in rows], rows, label)
    if fitted:
        add_legend_key(ax, "scaling fit", linestyle="-")
    _mark_threshold(ax, fit, prefix)
    ax.set_xlabel(_RATE_NAMES[family.axis])
    rate_ticks(ax)


def _points_with_fit(ax: "Axes", rows: list[Row], axis: str, label: str, curve: Row | None) -> None:
    """Draws one size's points, and its fitted curve between them. Without one, dots join them."""
    x = [row[axis] for row in rows]
    style = _rates(ax, x, rows, label, linestyle=":" if curve is None else "none")
    if curve is not None:
        p = np.unique(np.clip(curve["p"], min(x), max(x)))
        p = p[(curve["p"][0] <= p) & (p <= curve["p"][-1])]
        rates = np.interp(p, curve["p"], curve["rate"])
        ax.plot(p, rates, color=style["color"], marker="none", linestyle="-", zorder=1)


def _mark_threshold(ax: "Axes", fit: Row, prefix: str) -> None:
    """Draws a line at the threshold, and its interval as a bar along the axis."""
    if fit["p_c"] is not None:
        limits = ax.get_xlim()
        ax.axvline(fit["p_c"], color=_GREY, linestyle="--", linewidth=0.8, marker="none", zorder=0)
        ax.axvspan(fit["low"], fit["high"], ymax=_BAND_HEIGHT, color=_GREY, linewidth=0)
        text = with_supported_digits(fit["p_c"], fit["low"], fit["high"])
        text = text.replace(" ", "\n", 1)  # which keeps the legend narrow
        add_legend_key(ax, f"{prefix}$p_c$ = {text}", linestyle="--", linewidth=0.8)
        if fit["low"] < limits[0] or fit["high"] > limits[1]:  # it must not stretch the axis
            ax.set_xlim(min(limits[0], fit["p_c"]), max(limits[1], fit["p_c"]))
    elif fit["crossing"] is not None:
        ax.axvline(fit["crossing"], color=_GREY, linestyle=":", linewidth=0.8, marker="none")
        text = with_supported_digits(fit["crossing"], fit["crossing_low"], fit["crossing_high"])
        add_legend_key(ax, f"{prefix}crossing at {text}", linestyle=":", linewidth=0.8)


def rate_against_size(ax: "Axes", family: Family, prefix: str, fitting: Fitting) -> None:
    _rate_axis(ax, family)
    for p, rows in family.by(family.axis).items():
        _rates(ax, [row["L"] for row in rows], rows, f"{prefix}{family.axis} = {p:g}")
    ax.set_xlabel("size $L$")


def suppression(ax: "Axes", family: Family, prefix: str, fitting: Fitting) -> None:
    """Draws the rate per round against L for each physical rate, with its fit of Λ."""
    ax.set(xlabel="size $L$", ylabel="logical error rate per round", yscale="log")
    by_rate = family.by(family.axis)
    fits = {
        p: fit_at_one_rate(family, [row for row in rows if row["L"] >= fitting.min_L])
        for p, rows in by_rate.items()
    }
    for p, fit in fits.items():
        label = f"{prefix}{family.axis} = {p:g}"
        if fit["factor"] is not None:
            factor = with_supported_digits(fit["factor"], fit["low"], fit["high"])
            label += rf": $\Lambda$ = {factor}"
        elif len(by_rate[p]) == 1 and any(other["factor"] for other in fits.values()):
            continue  # as at most rates of a search
        shown = [row for row in by_rate[p] if per_round(row)]
        style = _rates(ax, [row["L"] for row in shown], shown, label, per_round, linestyle="none")
        ax.plot(fit["sizes"], fit["rates"], color=style["color"], marker="none", zorder=1)
    ax.locator_params(axis="x", integer=True)


def collapse(ax: "Axes", family: Family, prefix: str, fitting: Fitting) -> None:
    """Draws the fitted points against (p - p_c) L^(1/nu), where all sizes should coincide."""
    fit, fit_sets = examine(family, fitting)
    if fit["p_c"] is None:
        raise ValueError(f"{describe(family.labels)} has no collapse: {fit['warnings'][0]}")
    fitted = narrowest(fit_sets).counts
    kept = [row for row in family.rows if row[family.axis] in fitted.p[row["L"] == fitted.L]]
    shown = replace(family, rows=kept)
    if not is_percolation(family.labels) and spans_decades(shown):
        ax.set_yscale("log")
    _rate_axis(ax, shown)
    for L in family.by("L"):
        if rows := shown.by("L").get(L):
            rows = tidied(rows, family.axis, next(c for c in fit["curves"] if c["L"] == L))
            x = [(row[family.axis] - fit["p_c"]) * L ** (1 / fit["nu"]) for row in rows]
            _rates(ax, x, rows, f"{prefix}L = {L:g}", linestyle="none")
        else:  # this uses up its style, so that the others' are as in the plot of rates
            ax.plot([], [], **next_marker(ax))
    p_c = with_supported_digits(fit["p_c"], fit["low"], fit["high"]).split()[0]
    ax.set_xlabel(rf"$(p - p_c)\,L^{{1/\nu}}$, with $p_c$ = {p_c} and $\nu$ = {fit['nu']:.2f}")
    rate_ticks(ax)


def iterations_against_size(ax: "Axes", family: Family, prefix: str, fitting: Fitting) -> None:
    for p, rows in family.by(family.axis).items():
        means = [row["mean_iterations"] for row in rows]
        ax.plot(
            [row["L"] for row in rows],
            means,
            label=f"{prefix}{family.axis} = {p:g}",
            **next_marker(ax),
        )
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
        ax.plot(values[shares > 0], shares[shares > 0], label=label, **next_marker(ax))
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
            label += ", " + in_words("p_measure", fit["p_measure"])
        lines.setdefault(label, []).append([at[P_ERASE], at[P], *bars])
    for label, line in lines.items():
        x, y, *errors = np.array(sorted(line)).T
        ax.errorbar(x, y, errors[2:], errors[:2], label=label, clip_on=False, **next_marker(ax))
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
        ax.errorbar(at, p_c, [p_c - low, high - p_c], label=label, **next_marker(ax))
    plain = {"kind": DECODING, "model": "qudit", "rounds": 1, P_ERASE: 0}
    if any(plain.items() <= fit.items() and "shifts" not in fit for fit in fits):
        ax.plot([hashing_bound(dim) for dim in dims], "_--", color=_GREY, label="hashing bound")
    ax.set_xticks(range(len(dims)), [str(dim) for dim in dims])
    ax.set(xlabel="qudit dimension (not to scale)", ylabel="threshold $p_c$")


def useful_size_against_p(ax: "Axes", group: Sequence[Family], _: Fitting) -> None:
    """Draws L* against p. A bar reaches down to the least size that the counts leave open."""
    for family in group:
        sizes = [size for size in sizes_of(family) if size["at_most"] is not None]
        most = [size["at_most"] for size in sizes]
        bars = [[max(0, size["at_most"] - size["at_least"]) for size in sizes], [0] * len(sizes)]
        label = caption(family.labels, [other.labels for other in group])
        ax.errorbar([size["p"] for size in sizes], most, bars, label=label, **next_marker(ax))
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
