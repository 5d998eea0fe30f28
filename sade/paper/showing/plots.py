"""The notebooks' figures. A rule has the same colour and marker in all of them."""

import itertools
import textwrap
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython.core.getipython import get_ipython
from IPython.display import Image, display
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator
from matplotlib.transforms import Bbox

from sade import checks
from sade.model.scenarios import LABELS
from sade.paper import case_study
from sade.paper.locations import output
from sade.paper.showing.names import FAMILIES, family, scenario_in_words
from sade.paper.verdicts import VERDICTS, exact_power
from sade.simulation import KEYS

_OWN_COLOURS = ["#000000", "#F012BE", "#3D5AFE", "#00C853", "#B59B00"]
_PUBLISHED: dict[str, Any] = {"color": "black", "marker": "o", "ms": 9, "mfc": "none", "lw": 0}
_VERDICT_LOOKS = [("0.6", "."), ("#D9B310", "s"), ("#3B6FD4", "v"), ("#D7263D", "^")]
_LABEL = {"ha": "center", "va": "center", "fontsize": 9, "parse_math": False}
_SIDES = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1), (1, -1), (-1, 1)])
_TITLES = {
    "loss_mean": "Mean loss",
    "mahalanobis_mean": "Mean Mahalanobis distance",
    "guessed": "Share of correct guesses",
    "power": "Power",
    "n": "Sample size n",
    "patient": "Patient",
}


def write_figure(name: str, figure: Any = None) -> None:
    """Write the figure to the results folder, and show it."""
    figure = figure or plt.gcf()
    path = output("figures", f"{name}.png")
    figure.savefig(path, dpi=130, metadata={"Software": None})
    if figure.canvas.manager is None or get_ipython():
        # A notebook shows the file, so it has the picture under any backend of matplotlib.
        display(Image(path.read_bytes(), width=round(90 * figure.get_figwidth())))
        plt.close(figure)
    else:
        plt.show()


def subplots(rows: int, columns: int, size: tuple[float, float], **options: Any) -> tuple[Any, Any]:
    """`plt.subplots`, in the style that all our figures share."""
    figure, grid = plt.subplots(rows, columns, figsize=size, layout="constrained", **options)
    for axes in figure.axes:
        axes.grid(color="0.92")
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def design_styles(results: pd.DataFrame) -> dict[str, tuple[str, str]]:
    """Each rule's colour and marker. Variants of a rule share its colour, but not its marker."""
    styles: dict[str, tuple[str, str]] = {}
    own = zip(itertools.cycle(_OWN_COLOURS), itertools.cycle("*Pd"))
    # A plain label chooses first, so that it keeps its own marker beside its variants.
    for design in sorted(results["design"].unique(), key=lambda name: name.count("=")):
        colour, marker = FAMILIES[family(design)][1:] if family(design) in FAMILIES else next(own)
        free = (each for each in marker + "^sDvP<>Xo" if (colour, each) not in styles.values())
        styles[design] = colour, next(free, marker)
    return {design: styles[design] for design in results["design"].unique()}


def plot_lines(
    results: pd.DataFrame, statistic: str = "loss_mean", *, x: str = "n", log: bool = True
) -> Any:
    """A panel per scenario and a line per design, with bands of two Monte Carlo errors."""
    data, looks = results[results["statistic"] == statistic], _lines(results)
    figure, panels = _panels(data, _TITLES.get(x, x), _TITLES.get(statistic, statistic))
    for axes, panel in panels:
        for design, rows in panel.sort_values(x, kind="stable").groupby("design", sort=False):
            line = looks[design]
            axes.plot(rows[x], rows["value"], markevery=1 + len(rows) // 9, **line)
            band = rows["value"] - 2 * rows["mcse"], rows["value"] + 2 * rows["mcse"]
            axes.fill_between(rows[x], *band, color=line["color"], alpha=0.13, lw=0)
            if _has_published(rows):
                axes.plot(rows[x], rows["published"], **line | {"ms": 9, "lw": 0, "mfc": "none"})
        if log:
            _log_scale(axes, "y")
        if x == "n":
            axes.set(xscale="log", xticks=panel[x].unique(), xticklabels=panel[x].unique())
            axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    entries = {design: looks[design] for design in data["design"].unique()}
    paper = {"hollow: the\npaper's value": _PUBLISHED} if _has_published(data) else {}
    return _with_legend(figure, entries | paper, loc="outside right center")


def plot_designs(results: pd.DataFrame, statistic: str = "loss_mean", *, log: bool = True) -> Any:
    """A row per design at the largest sample size. Unless `log`, the axis begins at 0."""
    data = results[(results["statistic"] == statistic) & (results["n"] == results["n"].max())]
    styles = design_styles(data)
    title = f"{_TITLES.get(statistic, statistic)} at n = {data['n'].max()}"
    figure, panels = _panels(data, title, "", height=1.7 + 0.28 * len(styles))
    for axes, rows in panels:
        _dots(axes, rows, styles)
        if log:
            _log_scale(axes, "x")
        else:
            axes.set_xlim(0, 1.05 * axes.get_xlim()[1])
    return _with_legend(figure, _key_to_dots(data), loc="outside lower center", ncols=2)


def plot_power(results: pd.DataFrame, table: pd.DataFrame, effect: float, level: float) -> Any:
    """A panel per scenario and size, with a row per design. The line is perfect balance."""
    data = table[table["statistic"] == "power"]
    losses = results[results["statistic"] == "loss_mean"].set_index(KEYS)["value"].sort_index()
    styles, shape = design_styles(data), (data["scenario"].nunique(), data["n"].nunique())
    size = (max(2.3 * shape[1] + 1, 8), (1 + 0.2 * len(styles)) * shape[0] + 0.9)
    figure, grid = subplots(*shape, size, sharey=True, squeeze=False)
    implied = {"color": "black", "marker": "|", "ms": 10, "mew": 2, "lw": 0}
    perfect = {"color": "0.5", "lw": 1}
    for row, (name, part) in zip(grid, data.groupby("scenario", sort=False), strict=True):
        for axes, (n, rows) in zip(row, part.groupby("n"), strict=False):
            places = _dots(axes, rows, styles)
            if name in LABELS:
                test = len(LABELS[name].model.terms), effect, level
                axes.plot(exact_power(n, losses[name, n][rows["design"]], *test), places, **implied)
                axes.axvline(exact_power(n, 0, *test), **perfect)
            axes.set_xlabel(f"Power at n = {n}")
            axes.locator_params(axis="x", nbins=4)
        row[0].set_title(_title(name, 36), loc="left", fontsize=9, weight="bold", parse_math=False)
    key = _key_to_dots(data) | {"implied by our loss": implied, "perfect balance": perfect}
    return _with_legend(figure, key, loc="outside lower center", ncols=4)


def plot_frontier(costs: pd.DataFrame, families: dict[str, list[str]]) -> Any:
    """Final loss against the share guessed, from a row per design, with a line per family.

    A family of one design is a larger point. Each family has its name written beside it.
    """
    figure, axes = subplots(1, 1, (9, 6))
    looks = _lines(pd.DataFrame({"design": [each[-1] for each in families.values()]}))
    for name, designs in families.items():
        rows = costs.loc[designs].sort_values("guessed")
        alone = {"ms": 9, "mec": "white", "zorder": 3} if len(designs) == 1 else {}
        axes.plot(rows["guessed"], rows["final loss"], label=name, **looks[designs[-1]] | alone)
    axes.set(
        xlabel="Share of correct guesses", ylabel="Mean loss at the end", xmargin=0.12, ymargin=0.1
    )
    _log_scale(axes, "y")
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    _label_lines(axes)
    return figure


def plot_agreement(table: pd.DataFrame) -> Any:
    """Every value against the published one, and their ratio by table."""
    table = table[(table["verdict"] != "") & (table["published"] > 0) & (table["value"] > 0)]
    sources = list(table["source"].unique())
    figure, (left, right) = subplots(1, 2, (10.5, 4.6), width_ratios=[2, 3])
    places = table["source"].map(sources.index) + np.arange(len(table)) * 0.618 % 0.7 - 0.35
    ratios, limits = table["value"] / table["published"], (1 / 3, 2)
    for verdict, (colour, marker) in zip(VERDICTS, _VERDICT_LOOKS, strict=True):
        rows = table["verdict"] == verdict
        look = {"color": colour, "marker": marker, "ms": 4.5, "lw": 0, "alpha": 0.8, "mew": 0}
        left.plot(table["published"][rows], table["value"][rows], label=verdict, **look)
        right.plot(ratios[rows].clip(*limits), places[rows], clip_on=False, **look)
    # A few far ratios would squeeze all the rest, so they stand at the edge.
    beyond = ratios[~ratios.between(*limits)]
    note = f"\nRatios beyond the axis stand at its edge: {checks.some(beyond.map('{:.2g}'.format))}"
    left.axline((1, 1), (10, 10), color="black", lw=0.6)
    left.set(xlabel="Published value", ylabel="Our value")
    left.legend(frameon=False, markerscale=2)
    right.axvline(1, color="black", lw=0.6)
    right.set_yticks(range(len(sources)), [f"{s[:-1].title()} {s[-1]}" for s in sources])
    right.set_xlabel("Our value / published value" + (note if len(beyond) else ""))
    right.set(xlim=limits, ylim=(len(sources) - 0.4, -0.6))
    for axes, axis in ((left, "x"), (left, "y"), (right, "x")):
        _log_scale(axes, axis)
    right.set_xticks([0.4, 0.5, 0.7, 0.9, 1, 1.1, 1.5, 2])
    return figure


def _label_lines(axes: Any) -> None:
    """Write each line's label at the nearest place where it covers no line and no other label."""
    axes.figure.draw_without_rendering()  # places are found in pixels, so the layout must be final
    paths = {line: axes.transData.transform_path(line.get_path()) for line in axes.lines}
    ink = np.vstack([path.interpolated(40).vertices for path in paths.values()])
    taken: list[Any] = []
    for line, path in sorted(paths.items(), key=lambda pair: len(pair[1])):
        others = ink[~np.isin(ink, path.interpolated(40).vertices).all(axis=1)]
        # The label points to the place on the line that is farthest from all the others.
        point = max(
            path.interpolated(2).vertices, key=lambda at: np.hypot(*(others - at).T).min(initial=99)
        )
        text = axes.text(0, 0, line.get_label(), color=line.get_color(), **_LABEL)
        half = text.get_window_extent().size / 2
        for gap, side in itertools.product(range(8, 200, 6), _SIDES):
            centre, leader = point + side * (half + gap), np.linspace(point, point + side * gap)
            box = Bbox([centre - half, centre + half]).padded(3)
            clashes = box.count_contains(ink) + box.count_overlaps(taken)
            clashes += sum(other.count_contains(leader) for other in taken)
            if not clashes and axes.bbox.count_contains(box.corners()) == 4:
                break
        taken, ink = [*taken, box], np.vstack([ink, leader])
        text.set_position(axes.transData.inverted().transform(centre))
        axes.plot(*axes.transData.inverted().transform(leader).T, color=line.get_color(), lw=0.6)


def _lines(results: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """How each rule's line is drawn. Variants of a rule differ in their dashes too."""
    styles = design_styles(results)
    dashes = {colour: itertools.cycle(["-", "--", ":", "-."]) for colour, _ in styles.values()}
    return {
        design: {"color": colour, "marker": marker, "ls": next(dashes[colour]), "ms": 4, "lw": 1.3}
        for design, (colour, marker) in styles.items()
    }


def _dots(axes: Any, rows: pd.DataFrame, styles: dict[str, tuple[str, str]]) -> pd.Series:
    """Draw a row per design, with a bar of two Monte Carlo errors. Returns the rows' places."""
    places = rows["design"].map(list(styles).index)
    for row, place in zip(rows.itertuples(), places, strict=True):
        colour, marker = styles[row.design]
        axes.errorbar(row.value, place, xerr=2 * row.mcse, fmt=marker, color=colour, ms=5, lw=1.2)
    if _has_published(rows):
        axes.plot(rows["published"], places, **_PUBLISHED)
    axes.set_yticks(range(len(styles)), styles, parse_math=False)
    axes.set_ylim(len(styles) - 0.4, -0.6)
    return places


def _key_to_dots(data: pd.DataFrame) -> dict[str, dict[str, Any]]:
    ours = {"ours, ± 2 Monte Carlo errors": {"color": "0.4", "marker": "o", "ms": 5, "lw": 1.2}}
    return ours | ({"the paper's": _PUBLISHED} if _has_published(data) else {})


def _has_published(rows: pd.DataFrame) -> bool:
    return "published" in rows and rows["published"].notna().any()


def _panels(
    data: pd.DataFrame, xlabel: str, ylabel: str, height: float = 4.1
) -> tuple[Any, list[Any]]:
    groups = list(data.groupby("scenario", sort=False))
    columns = min(len(groups), 4)
    rows = -(-len(groups) // columns)
    size = (min(4.5 + 2.4 * columns, 11), height * rows)
    figure, grid = subplots(rows, columns, size, sharey=True, squeeze=False)
    for axes in grid.flat[len(groups) :]:
        axes.remove()
    for axes, (name, _) in zip(grid.flat, groups, strict=False):
        axes.set_title(_title(name, 14 + 68 // columns), fontsize=10, parse_math=False)
        axes.set_xlabel(xlabel)
    grid[0, 0].set_ylabel(ylabel)
    return figure, [(axes, group) for axes, (_, group) in zip(grid.flat, groups, strict=False)]


def _title(scenario: str, width: int) -> str:
    is_synthetic = scenario == case_study.SYNTHETIC
    words = case_study.SYNTHETIC_NOTICE if is_synthetic else scenario_in_words(scenario)
    return textwrap.fill(f"{scenario}: {words}" if words else scenario, width)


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


def _with_legend(figure: Any, looks: dict[str, dict[str, Any]], **place: Any) -> Any:
    handles = [plt.Line2D([], [], **look) for look in looks.values()]
    plt.setp(figure.legend(handles, looks, frameon=False, **place).get_texts(), parse_math=False)
    return figure
