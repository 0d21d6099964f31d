"""The report's plots of skew over time."""

import io
import math

import matplotlib
import numpy
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

from gcsnode.config.quantities import format_duration
from gcsnode.core.units import SECOND
from gcsnode.sim.checker.verdict import Series
from gcsnode.sim.reports.summary import skews_over_time
from gcsnode.sim.run import Run

_MOST_POINTS = 1500
_LABEL_ROOM = 0.05  # of the time axis, for an event's number
_OURS, _TREE, _CLASSICAL, _GREY = "#0b62b3", "#d9730d", "#8a4fb0", "#566170"
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))


def plot_skews(ours: Run, classical: Run | None) -> str:
    """An SVG element."""
    # Text stays text, and identifiers do not change from run to run.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "gcsnode"}):
        output = io.StringIO()
        _figure(ours, classical).savefig(output, format="svg", metadata=_NO_METADATA)
    document = output.getvalue()
    return document[document.index("<svg") :]


def _figure(ours: Run, classical: Run | None) -> Figure:
    verdict, seconds = ours.verdict, numpy.array(ours.recording.times) / SECOND
    bounds = {"local skew": verdict.local_bound, "global skew": verdict.global_bound}
    if verdict.real_time_skew is not None:
        bounds["real-time skew"] = verdict.global_bound
    tree = list(skews_over_time(ours, ours.recording.tree_clocks))
    curves = [("gcsnode", _OURS, _series(ours), _joined(ours)), ("tree", _TREE, tree, 0)]
    if classical is not None:
        curves.append(("classical GCS", _CLASSICAL, _series(classical), _joined(classical)))

    figure = Figure(figsize=(10, 0.6 + 2.8 * len(bounds)), layout="constrained")
    panels = figure.subplots(len(bounds), sharex=True, squeeze=False)[:, 0]
    for index, (panel, (title, bound)) in enumerate(zip(panels, bounds.items(), strict=True)):
        _frame(panel, title, ours)
        peaks = [bound]
        for place, (label, colour, series, joined) in enumerate(curves):
            if index < len(series):
                peaks.append(numpy.fmax.reduce(series[index][joined:]))
                points = _thinned(seconds, series[index])
                panel.plot(*points, color=colour, label=label, linewidth=1.4, zorder=9 - place)
        if bound:
            panel.axhline(bound, color=_OURS, linestyle="--", linewidth=1, label="gcsnode's bound")
        _scale(panel, numpy.fmax.reduce(peaks))
    _label_events(panels[0], ours)
    panels[-1].set_xlabel("simulated seconds")
    # The layout makes room for a panel's legend, and before matplotlib 3.7 not for a figure's.
    panels[-1].legend(
        *panels[0].get_legend_handles_labels(),
        loc="upper center",
        bbox_to_anchor=(0.5, -0.2),
        ncols=4,
        frameon=False,
    )
    return figure


def _joined(run: Run) -> int:
    """The first sample at which no node was starting."""
    return next((row for row, synced in enumerate(run.recording.all_synced) if synced), 0)


def _series(run: Run) -> list[Series]:
    """Local, global and real-time skew."""
    recording = run.recording
    judged = sorted({node for link in run.verdict.links for node in link.edge})
    clocks = recording.clocks[:, judged] if judged else recording.clocks
    bases = numpy.array(recording.bases, dtype=float)
    ahead, behind = numpy.fmax.reduce(clocks, axis=1), numpy.fmin.reduce(clocks, axis=1)
    real_time = numpy.fmax(numpy.abs(ahead + bases), numpy.abs(behind + bases))
    return [*skews_over_time(run, recording.clocks), real_time]


def _thinned(seconds: Series, skews: Series) -> tuple[Series, Series]:
    """Each point is the worst of its stretch, so that no peak is lost. A log scale has no zero."""
    starts = numpy.arange(0, len(skews), math.ceil(len(skews) / _MOST_POINTS))
    return seconds[starts], numpy.maximum(numpy.fmax.reduceat(skews, starts), 1)


def _frame(panel: Axes, title: str, ours: Run) -> None:
    scenario = ours.world.scenario
    end = scenario.duration / SECOND
    panel.set_xlim(0, end)
    panel.set_ylabel(title)
    panel.axvspan(scenario.judged_from / SECOND, end, color="#eef2f6", zorder=0)
    panel.grid(axis="y", color="#dde2e8", linewidth=0.6)
    panel.spines[["top", "right"]].set_visible(False)
    for time in sorted({event.at for event in scenario.events}):
        panel.axvline(time / SECOND, color=_GREY, linestyle=":", linewidth=0.9)


def _scale(panel: Axes, highest: float) -> None:
    lowest = min(panel.dataLim.intervaly[0], highest)
    if not (math.isfinite(lowest) and math.isfinite(highest) and highest >= 1):
        lowest, highest = 1, 1000
    # Whole powers of ten, so that there are always two labels to read the scale from.
    powers = math.floor(math.log10(max(lowest, 1))), math.floor(math.log10(highest)) + 1
    panel.set_ylim(0.8 * 10.0 ** powers[0], 10.0 ** powers[1])
    panel.set_yscale("log")
    panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: format_duration(value)))
    panel.yaxis.set_minor_locator(NullLocator())


def _label_events(panel: Axes, ours: Run) -> None:
    """Numbers as in the report's table. Events that lie close together share a label."""
    scenario, groups = ours.world.scenario, list[tuple[int, int, int]]()
    for number, time in enumerate(sorted(event.at for event in scenario.events), 1):
        if groups and time - groups[-1][0] < _LABEL_ROOM * scenario.duration:
            groups[-1] = groups[-1][0], groups[-1][1], number
        else:
            groups.append((time, number, number))
    for time, first, last in groups:
        label, place = (
            f"{first}" + (f"-{last}" if last > first else ""),
            panel.get_xaxis_transform(),
        )
        panel.text(time / SECOND, 1.02, label, transform=place, ha="center", color=_GREY)
