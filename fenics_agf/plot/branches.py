"""Dispersion curves."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fenics_agf.io.atomic import PathLike
from fenics_agf.plot import style
from fenics_agf.results.dispersion import Dispersion

_MARK = {"color": "black", "linestyle": "none", "markersize": 5, "markerfacecolor": "white"}
_MARKERS = {"cut-off": "o", "zero group velocity": "D", "band edge": "s"}
_EVANESCENT = {"color": "0.55", "linestyle": "none", "marker": ".", "markersize": 2.5}


def dispersion(dispersion: Dispersion, *, path: PathLike | None = None) -> Figure:
    """Plot a lead's wavenumbers and velocities, and the attenuation if anything decays.

    A backward wave is drawn with |Re k| and a negative group velocity, so that it joins the
    forward branch that it is born with.
    """
    x, label = style.frequency_axis(dispersion.omega)
    styles = style.line_styles(dispersion.names)
    evanescent = np.asarray(dispersion.evanescent)
    decays = np.isfinite(evanescent).any() or any(
        (modes.attenuation > 1e-8 * np.abs(modes.wavenumber)).any() for modes in dispersion.modes
    )
    title = f"Modes of lead {style.plain(dispersion.lead)}"
    figure = style.new_figure(12.5, 8, title) if decays else style.new_figure(14, 4.8, title)
    panels = figure.subplots(*((2, 2) if decays else (1, 3)), sharex=True).ravel()

    for name, line in styles.items():
        k = dispersion.wavenumber(name).real
        curves = [
            np.abs(k),
            np.abs(dispersion.phase_velocity(name)),
            np.where(k < 0, -1, 1) * dispersion.group_velocity(name).real,
            dispersion.attenuation(name),
        ]
        for axes, y in zip(panels, curves, strict=False):
            style.curve(axes, x, y, **line)
    labels = ["|Re k| (rad/m)", "phase velocity (m/s)", "group velocity (m/s)"]
    for axes, quantity in zip(panels, [*labels, "attenuation (Np/m)"], strict=False):
        style.tidy(axes)
        axes.set(xlabel=label, ylabel=quantity)
        axes.tick_params(labelbottom=True)
    _limit_phase_velocity(panels[1], dispersion)

    if np.isfinite(evanescent).any():
        panels[0].plot(x, np.abs(evanescent.real), **_EVANESCENT)
        panels[3].plot(x, np.abs(evanescent.imag), **_EVANESCENT)
        styles["evanescent"] = {**_EVANESCENT, "markersize": 6}
    for point in dispersion.critical:
        at = point.omega * x.max() / dispersion.omega.max()
        styles[point.kind] = {**_MARK, "marker": _MARKERS[point.kind]}
        panels[0].plot(at, abs(point.wavenumber), **styles[point.kind])
        panels[2].plot(at, 0, **styles[point.kind])
    style.legend(figure, styles)
    return style.finish(figure, path)


def _limit_phase_velocity(axes: Axes, dispersion: Dispersion) -> None:
    """Phase velocities are unbounded at cut-offs, so the fastest energy sets the scale."""
    speeds = [np.abs(dispersion.group_velocity(name)) for name in dispersion.names]
    slowest = [np.nanmin(np.abs(dispersion.phase_velocity(name))) for name in dispersion.names]
    if speeds:
        axes.set_ylim(0, max(3 * np.nanmax(speeds), 1.5 * min(slowest)))
