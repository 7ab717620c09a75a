"""The picture of an optimization's progress."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

_MASS, _STRESS = "#1565c0", "#c62828"


def convergence(history: np.ndarray) -> Figure:
    figure = Figure((7.5, 4.6), dpi=130, layout="constrained")
    mass, constraint = figure.subplots(2, 1, sharex=True)
    evaluations = np.arange(1, len(history) + 1)
    mass.plot(evaluations, history[:, 0], color=_MASS)
    mass.set(ylabel="mass", ylim=(0, 1.03 * max(1, history[:, 0].max())), title="Convergence")
    mass.yaxis.set_major_formatter(PercentFormatter(1))
    constraint.axhline(1, color="black", linewidth=0.8, linestyle="--")
    constraint.plot(evaluations, history[:, 1], color=_STRESS, linewidth=0.9)
    constraint.set(xlabel="model evaluations", ylabel="smoothed peak stress / limit", ylim=(0, 1.6))
    for axes in (mass, constraint):
        axes.grid(alpha=0.3)
    return figure
