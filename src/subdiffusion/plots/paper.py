"""The figures of the paper's method and its five tables."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import BoundaryNorm

from ..inverse.gauss_newton import CLIP, gauss_newton
from ..paper.convergence import Convergence
from ..paper.recovery import Recovery
from ..paper.settings import CASES, Example
from ..paper.wording import percent
from ..studies import OUTCOMES
from .style import CASE_COLOURS, GREY, INK, VERMILION, Figure, figure


def sensitivities(example: Example) -> Figure:
    """The derivative of each observed curve in each order."""
    canvas, axes = figure(1, example.count, sharey=True)
    jacobian = example.forward.jacobian(example.true_orders)
    for j, ax in enumerate(axes):
        ax.axhline(0, color=GREY, lw=0.6)
        for k, dashes in zip(range(example.count), ["-", "--", ":"]):
            label = rf"$\partial u_{j + 1} / \partial\alpha_{k + 1}$"
            ax.plot(example.forward.times, jacobian[:, j, k], dashes, label=label)
        ax.set(xlabel="$t$", xscale="log", title=f"$u_{j + 1}$ at $x = 0.5$")
        ax.legend(frameon=False)
    axes[0].set_ylabel("sensitivity")
    return canvas


def landscapes(example: Example, starts: Any) -> Figure:
    """The misfit of each two-component case, with the clipped iteration from each start."""
    canvas, axes = figure(1, 3, 2.7, sharey=True)
    grid, forward = np.linspace(*CLIP, 60), example.forward
    curves = np.array([[forward((first, second)) for first in grid] for second in grid])
    squares = ((curves - forward(example.true_orders)) ** 2).sum(axis=2) / 2
    for ax, case in zip(axes, "ABC"):
        misfit = np.log10(squares[..., CASES[case]].sum(axis=-1)).clip(-4, 1)
        shades = ax.contourf(grid, grid, misfit, np.linspace(-4, 1, 11), cmap="Greys_r", alpha=0.6)
        for start in starts:
            path = gauss_newton(example.system, example.data(case), start, forward=forward).path
            ax.plot(*path.T, ".-", color=CASE_COLOURS[case], lw=1.3)
            ax.plot(*start, "o", color=CASE_COLOURS[case], mfc="white")
        ax.plot(*example.true_orders, "*", color="white", mec=INK, ms=12)
        ax.set(xlabel=r"$\alpha_1$", title=f"Case {case}", xlim=(0, 1.02), ylim=(-0.02, 1.02))
    axes[0].set_ylabel(r"$\alpha_2$")
    canvas.colorbar(shades, ax=axes, label=r"$\log_{10}\Phi$", ticks=range(-4, 2))
    return canvas


def iterates(recovery: Recovery) -> Figure:
    """Each order against the step number, at the highest noise level."""
    canvas, axes = figure(1, 2, sharey=True)
    level = max(recovery.levels)
    for k, ax in enumerate(axes):
        ax.axhline(recovery.example.true_orders[k], color=GREY, ls="--", label="true order")
        for case, marker in zip("ABC", "os^"):
            path = recovery.runs[case, level].path
            ax.plot(path[:, k], marker=marker, ms=5, color=CASE_COLOURS[case], label=f"Case {case}")
        ax.set(xlabel="step", ylabel=rf"$\alpha_{k + 1}$")
        ax.locator_params(axis="x", integer=True)
    axes[0].legend(frameon=False)
    canvas.suptitle(f"Iterates at δ = {percent(level)}")
    return canvas


def error_spread(recovery: Recovery, draws: int) -> Figure:
    """The errors of every draw at the highest noise level, with the printed ones if comparable."""
    canvas, axes = figure(1, 2, sharey=True)
    level = max(recovery.levels)
    jitter = np.random.default_rng(0).uniform(-0.25, 0.25, draws)
    for k, ax in enumerate(axes):
        for x, case in enumerate("ABC"):
            errors = 100 * recovery.study(case, level, draws).errors[:, k] + 1e-16
            ax.plot(x + jitter, errors, ".", ms=4, alpha=0.5, color=CASE_COLOURS[case])
            if recovery.comparable:
                printed = recovery.printed_errors(case, level)[k]
                ax.hlines(printed, x - 0.38, x + 0.38, INK, lw=2, label=None if x else "printed")
        ax.set_xticks(range(3), [f"Case {case}" for case in "ABC"])
        ax.set(yscale="log", title=rf"$\alpha_{k + 1}$ at δ = {percent(level)}")
    axes[0].set_ylabel("relative error (%)")
    if recovery.comparable:
        axes[0].legend(frameon=False, loc="upper left")
    return canvas


def start_maps(convergence: Convergence) -> Figure:
    """What becomes of each start: a row of maps for each case."""
    starts, rules, cases = convergence.starts, convergence.rules, convergence.example.cases
    tenths = np.rint(10 * starts).astype(int)
    x, y = tenths[:, 0], tenths[:, 1]
    flat = starts.shape[1] == 2
    if flat:
        canvas, axes = figure(
            len(rules), 3, 0.9 + 2.2 * len(rules), squeeze=False, sharex=True, sharey=True
        )
    else:  # one triangle for each first order, side by side
        canvas, axes = figure(3 * len(rules), 1, 1 + 4 * len(rules), sharex=True, squeeze=False)
        left = np.cumsum(np.arange(10) + 0.8) - np.arange(10) - 0.8
        x, y = left[tenths[:, 0]] + tenths[:, 1], tenths[:, 2]
    scale = BoundaryNorm(np.arange(0.5, 11), 256, extend="max")
    size = 95 if flat else 32
    for ax, (rule, case) in zip(axes.flat, [(rule, case) for rule in rules for case in cases]):
        study = convergence.studies[rule, case]
        right, wrong, lost = (study.outcomes() == name for name in OUTCOMES)
        marks = ax.scatter(
            x[right], y[right], size, study.iterations[right], "s",
            cmap=colormaps["viridis"], norm=scale, lw=0,
        )  # fmt: skip
        ax.scatter(
            x[wrong], y[wrong], size / 2, "none", edgecolors=VERMILION, lw=1.3, label="wrong orders"
        )
        ax.scatter(x[lost], y[lost], size / 3, GREY, "x", lw=1, label="diverged")
        ax.set_title(
            f'Case {case}, "{rule}"',
            fontsize=10,
            loc="center" if flat else "left",
            y=1 if flat else 0.7,
            x=0.5 if flat else 0.02,
        )
        ax.set_yticks([1, 5, 9], ["0.1", "0.5", "0.9"])
        ax.set_ylim(0.2, 9.8)
        if flat:
            ax.set_xticks([1, 5, 9], ["0.1", "0.5", "0.9"])
            ax.set_xlim(0.2, 9.8)
        else:
            ax.set_xticks(left[1:] + (np.arange(1, 10) + 1) / 2, [f".{i}" for i in range(1, 10)])
    within = "" if flat else r"; in each triangle $\alpha_2$ runs from 0.1 to $\alpha_1$"
    canvas.supxlabel(rf"starting $\alpha_1${within}", fontsize=10)
    canvas.supylabel(rf"starting $\alpha_{starts.shape[1]}$", fontsize=10)
    canvas.legend(
        *ax.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False
    )
    canvas.colorbar(marks, ax=axes, label="steps to the true orders", ticks=range(1, 11), aspect=35)
    return canvas
