"""Histograms of a back-test's P&L."""

import io

import numpy as np
from matplotlib.figure import Figure

from barrierdesk.backtest.outcome import Backtest

_COLOURS = {"hit": "#d55e00", "not hit": "#0072b2"}


def histograms(backtest: Backtest, title: str, file_format: str) -> bytes:
    """One panel a strategy. The hedged ones share their axes, and counts are logarithmic so that the tails show."""
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    hedged = np.concatenate([pnl for strategy, pnl in backtest.pnl.items() if strategy != "no hedge"])
    summaries = {row.strategy: row for row in backtest.summary() if row.group == "all"}
    for place, (strategy, pnl) in enumerate(backtest.pnl.items(), 1):
        axes = figure.add_subplot(2, 2, place)
        edges = np.histogram_bin_edges(pnl if strategy == "no hedge" else hedged, 80)
        for group, colour in _COLOURS.items():
            rows = backtest.groups()[group]
            counts = np.histogram(pnl[rows], edges)[0]
            axes.stairs(counts, edges, fill=True, color=colour, alpha=0.6, label=f"{group} ({rows.sum():,})")
        row = summaries[strategy]
        figures = f"sd {row.deviation:.3g}, 99% shortfall {row.shortfall:.3g}" if len(pnl) > 1 else f"{row.mean:.3g}"
        axes.set_title(f"{'π' if strategy == 'pi' else backtest.label(strategy)}: {figures}", fontsize=11)
        axes.set(yscale="log", ylim=(0.7, 2 * len(pnl)), xlabel="P&L of one sold trade")
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].legend(frameon=False)
    figure.supylabel("paths", fontsize=10)
    figure.suptitle(title, parse_math=False)
    image = io.BytesIO()
    figure.savefig(image, format=file_format, dpi=110)
    return image.getvalue()
