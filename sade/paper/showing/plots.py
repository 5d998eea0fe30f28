"""The notebooks' figures. Designs differ by marker as well as colour."""

import itertools
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython.display import Image, display
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator

from sade.model.scenarios import LABELS
from sade.paper import case_study
from sade.paper.locations import output
from sade.paper.saving import refresh_report
from sade.paper.verdicts import VERDICTS, exact_power
from sade.simulation import KEYS

_COLOURS = [
    *("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00"),
    *("#56B4E9", "#882255", "#999933", "#332288", "#44AA99"),
]
_TITLES = {
    "loss_mean": "Mean loss",
    "mahalanobis_mean": "Mean Mahalanobis distance",
    "guessed": "Share of correct guesses",
    "power": "Power",
    "n": "Sample size n",
    "patient": "Patient",
}


def save_figure(name: str, figure: Any = None) -> None:
    """Write the figure to the results folder, and show it."""
    figure = figure or plt.gcf()
    path = output("figures", f"{name}.png")
    figure.savefig(path, dpi=130, metadata={"Software": None})
    refresh_report()
    if figure.canvas.manager is None or "inline" in plt.get_backend():
        # A notebook shows the file, which saves drawing the figure a second time.
        display(Image(path.read_bytes(), width=round(90 * figure.get_figwidth())))
        plt.close(figure)
    else:
        plt.show()


def plot_lines(
    results: pd.DataFrame, statistic: str = "loss_mean", *, x: str = "n", log: bool = True
) -> Any:
    """A panel per scenario and a line per design, with bands of two Monte Carlo errors."""
    data, styles = results[results["statistic"] == statistic], design_styles(results)
    figure, panels = _panels(data, _TITLES.get(x, x), _TITLES.get(statistic, statistic))
    for axes, panel in panels:
        for design, rows in panel.sort_values(x, kind="stable").groupby("design", sort=False):
            colour, marker = styles[design]
            line = {"color": colour, "marker": marker, "ms": 4, "lw": 1.3}
            axes.plot(rows[x], rows["value"], label=design, markevery=1 + len(rows) // 9, **line)
            band = rows["value"] - 2 * rows["mcse"], rows["value"] + 2 * rows["mcse"]
            axes.fill_between(rows[x], *band, color=colour, alpha=0.13, lw=0)
            if "published" in rows and rows["published"].notna().any():
                axes.plot(rows[x], rows["published"], **line | {"ms": 9, "lw": 0, "mfc": "none"})
        if log:
            _log_scale(axes, "y")
        if x == "n":
            axes.set_xscale("log")
            axes.set_xticks(panel[x].unique(), map(str, panel[x].unique()))
            axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    return _with_legend(figure, data, list(styles))


def plot_power(results: pd.DataFrame, table: pd.DataFrame, effect: float, level: float) -> Any:
    """A panel per scenario and size, with a row per design. The line is perfect balance."""
    data = table[table["statistic"] == "power"]
    losses = results[results["statistic"] == "loss_mean"].set_index(KEYS)["value"].sort_index()
    designs, scenarios, sizes = (list(data[name].unique()) for name in ("design", "scenario", "n"))
    size = (max(2.6 * len(sizes) + 1, 7), (0.6 + 0.21 * len(designs)) * len(scenarios) + 0.9)
    figure, grid = plt.subplots(
        len(scenarios),
        len(sizes),
        figsize=size,
        sharex="col",
        sharey=True,
        squeeze=False,
        layout="constrained",
    )
    for (name, n), rows in data.groupby(["scenario", "n"]):
        axes = grid[scenarios.index(name), sizes.index(n)]
        places = rows["design"].map(designs.index)
        ours = {"fmt": "o", "color": _COLOURS[1], "ms": 4, "lw": 1}
        axes.errorbar(
            rows["value"], places, xerr=2 * rows["mcse"], label="counted, ± 2 errors", **ours
        )
        if rows["published"].notna().any():
            axes.plot(
                rows["published"], places, "o", color="black", ms=8, mfc="none", label="published"
            )
        if name in LABELS:
            rank = len(LABELS[name].model.terms)
            implied = exact_power(n, losses[name, n][rows["design"]], rank, effect, level)
            axes.plot(
                implied, places, "|", color=_COLOURS[0], ms=10, mew=2, label="implied by our loss"
            )
            axes.axvline(
                exact_power(n, 0, rank, effect, level), color="0.5", lw=1, label="perfect balance"
            )
        axes.set_title(f"{name}, n = {n}", fontsize=10, parse_math=False)
        axes.set_yticks(range(len(designs)), designs, parse_math=False)
        axes.set_ylim(len(designs) - 0.4, -0.6)
        axes.grid(axis="y", color="0.92")
        axes.spines[["top", "right"]].set_visible(False)
    for axes in grid[-1]:
        axes.set_xlabel("Power")
        axes.locator_params(axis="x", nbins=4)
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    return figure


def plot_frontier(costs: pd.DataFrame, families: dict[str, list[str]]) -> Any:
    """Final loss against the share guessed, from a row per design, with a line per family."""
    figure, axes = plt.subplots(figsize=(10, 5.5), layout="constrained")
    colours, markers = itertools.cycle(_COLOURS), itertools.cycle("os^Dv<>phP*Xd")
    for family, designs in families.items():
        rows = costs.loc[designs].sort_values("guessed")
        is_line = len(designs) > 1
        look: dict[str, Any] = {
            "color": next(colours) if is_line else "0.3",
            "marker": next(markers),
            "ms": 5 if is_line else 7,
        }
        axes.plot(
            rows["guessed"], rows["final loss"], lw=1.3 if is_line else 0, label=family, **look
        )
    axes.set(xlabel="Share of correct guesses", ylabel="Mean loss at the end")
    _log_scale(axes, "y")
    axes.grid(color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
    legend = figure.legend(loc="outside right center", frameon=False)
    plt.setp(legend.get_texts(), parse_math=False)
    return figure


def plot_designs(results: pd.DataFrame, statistic: str = "loss_mean", *, log: bool = True) -> Any:
    """A row per design at the largest sample size, with bars of two Monte Carlo errors."""
    data = results[(results["statistic"] == statistic) & (results["n"] == results["n"].max())]
    designs = list(data["design"].unique())
    title = f"{_TITLES.get(statistic, statistic)} at n = {data['n'].max()}"
    figure, panels = _panels(data, title, "", height=1.5 + 0.28 * len(designs))
    for axes, rows in panels:
        places = rows["design"].map(designs.index)
        axes.errorbar(
            rows["value"], places, xerr=2 * rows["mcse"], fmt="o", color=_COLOURS[1], ms=4
        )
        if "published" in rows and rows["published"].notna().any():
            axes.plot(rows["published"], places, "o", color="black", ms=9, mfc="none")
        axes.set_yticks(range(len(designs)), designs, parse_math=False)
        axes.set_ylim(len(designs) - 0.5, -0.5)
        if log:
            _log_scale(axes, "x")
    return _with_legend(figure, data, [])


def plot_agreement(table: pd.DataFrame) -> Any:
    """Every value against the published one, and their ratio by table."""
    table = table[(table["verdict"] != "") & (table["published"] > 0) & (table["value"] > 0)]
    sources = list(table["source"].unique())
    figure, (left, right) = plt.subplots(1, 2, figsize=(10.5, 4.6), layout="constrained")
    places = table["source"].map(sources.index) + np.arange(len(table)) * 0.618 % 0.7 - 0.35
    looks = zip(VERDICTS, ["0.6", _COLOURS[2], _COLOURS[1], _COLOURS[0]], ".sv^", strict=True)
    for verdict, colour, marker in looks:
        rows = table[table["verdict"] == verdict]
        look = {"color": colour, "marker": marker, "ms": 4, "lw": 0, "alpha": 0.8, "mew": 0}
        left.plot(rows["published"], rows["value"], label=verdict, **look)
        right.plot(rows["value"] / rows["published"], places[rows.index], **look)
    left.axline((1, 1), (10, 10), color="black", lw=0.6)
    left.set(xlabel="Published value", ylabel="Our value")
    left.legend(frameon=False, markerscale=2)
    right.axvline(1, color="black", lw=0.6)
    right.set_yticks(range(len(sources)), [f"{s[:-1].title()} {s[-1]}" for s in sources])
    right.set(xlabel="Our value / published value", ylim=(len(sources) - 0.4, -0.6))
    for axes, axis in ((left, "x"), (left, "y"), (right, "x")):
        _log_scale(axes, axis)
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def design_styles(results: pd.DataFrame) -> dict[str, tuple[str, str]]:
    """Each rule's colour and marker."""
    looks = zip(itertools.cycle(_COLOURS), itertools.cycle("os^Dv<>phP"))
    return {d: ("0.35", "X") if d == "CR" else next(looks) for d in results["design"].unique()}


def _panels(
    data: pd.DataFrame, xlabel: str, ylabel: str, height: float = 3.9
) -> tuple[Any, list[Any]]:
    groups = list(data.groupby("scenario", sort=False))
    columns = min(len(groups), 4)
    rows = -(-len(groups) // columns)
    size = (min(4.5 + 2.6 * columns, 12), height * rows)
    figure, grid = plt.subplots(
        rows, columns, figsize=size, sharey=True, squeeze=False, layout="constrained"
    )
    for axes in grid.flat[len(groups) :]:
        axes.remove()
    for axes, (name, _) in zip(grid.flat, groups, strict=False):
        is_synthetic = name == case_study.SYNTHETIC
        title = f"{name}\n{case_study.SYNTHETIC_NOTICE}" if is_synthetic else name
        axes.set_title(title, fontsize=8 if len(title) > 40 else 11, parse_math=False, wrap=True)
        axes.set_xlabel(xlabel)
        axes.grid(color="0.92")
        axes.spines[["top", "right"]].set_visible(False)
    grid[0, 0].set_ylabel(ylabel)
    return figure, [(axes, group) for axes, (_, group) in zip(grid.flat, groups, strict=False)]


def _log_scale(axes: Any, which: str) -> None:
    axes.set(**{f"{which}scale": "log"})
    axis, (low, high) = getattr(axes, f"{which}axis"), getattr(axes, f"get_{which}lim")()
    if high < 4 * low:  # so short an axis may pass only one of 1, 2 and 5
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.set_minor_locator(NullLocator())
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 150 * low else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def _with_legend(figure: Any, data: pd.DataFrame, designs: list[str]) -> Any:
    lines = {line.get_label(): line for axes in figure.axes for line in axes.lines}
    entries = {design: lines[design] for design in designs if design in lines}
    if "published" in data and data["published"].notna().any():
        entries["published"] = plt.Line2D([], [], color="black", marker="o", ms=9, mfc="none", lw=0)
    if entries:
        legend = figure.legend(entries.values(), entries, loc="outside right center", frameon=False)
        plt.setp(legend.get_texts(), parse_math=False)
    return figure
