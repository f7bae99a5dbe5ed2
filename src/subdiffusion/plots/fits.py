"""The picture of a fit."""

import numpy as np

from ..inverse.result import Fit
from .style import GREY, INK, PALETTE, Figure, figure

_RESIDUAL = {"absolute": "data − fit", "sigma": "(data − fit) / sigma"}


def plot_fit(fit: Fit, title: str | None = None) -> Figure:
    """Data and fitted curves above, residuals below. Returns a matplotlib figure.

    Args:
        fit: The result of `fit_orders`.
        title: Shown as plain text. Default: the orders.
    """
    data = fit.data
    canvas, (top, bottom) = figure(2, 1, 4.6, sharex=True, height_ratios=(2, 1))
    fitted, residuals = (array.reshape(data.table.shape) for array in (fit.fitted, fit.residuals))
    percent = fit.noise not in _RESIDUAL
    many = len(data.times) > 2000
    for j, name in enumerate(data.sensors):
        if np.isnan(data.table[:, j]).all():
            continue
        dots = {"ms": 1 if many else 4, "mew": 0, "rasterized": many, "color": PALETTE[j % 6]}
        marker = "os^Dv"[j % 5]
        top.plot(data.times, data.table[:, j], marker, label=name, **dots)
        top.plot(data.times, fitted[:, j], color=INK, lw=0.9, zorder=3)
        bottom.plot(data.times, residuals[:, j] * (100 if percent else 1), marker, **dots)
    top.plot([], [], color=INK, lw=0.9, label="fit")
    bottom.axhline(0, color=GREY, lw=0.8)

    later = data.times[data.times > 0]
    if later.size and later[-1] > 30 * later[0]:
        top.set_xscale("log") if data.times[0] else top.set_xscale("symlog", linthresh=later[0])
    if np.nanmin(data.table) > 0 and np.nanmax(data.table) > 30 * np.nanmin(data.table):
        top.set_yscale("log")
    orders = ", ".join(f"{order:.4g}" for order in fit.orders)
    doubt = f" ({len(fit.warnings)} warning(s): see the report)" if fit.warnings else ""
    top.set_title(f"Orders {orders}{doubt}" if title is None else title, parse_math=False)
    top.set_ylabel("observed value")
    top.legend(
        frameon=False,
        loc="upper right",
        ncols=1 + len(data.sensors) // 6,
        markerscale=3 if many else 1,
    )
    bottom.set(xlabel="time", ylabel=_RESIDUAL.get(fit.noise, "residual (%)"))
    return canvas
