"""A picture of a finite-element field."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from fenics_agf.io.atomic import PathLike
from fenics_agf.plot import canvas, style
from fenics_agf.plot.raster import Raster, borders
from fenics_agf.results.text import unit_for

if TYPE_CHECKING:
    from dolfinx.fem import Function


def field(u: Function, *, title: str = "", unit: str = "", path: PathLike | None = None) -> Figure:
    """Draw the real part of each component of a field, and its magnitude. Collective.

    A 3D field is drawn on the mesh's surface.

    Args:
        u: The field. Its `name` labels the panels.
        title: The picture's title.
        unit: The field's unit, such as "m" or "Pa".
        path: Where to save the picture.
    """
    raster = Raster(u.function_space.mesh, 900)
    values = raster.sample(u)
    magnitude = np.linalg.norm(values, axis=2)
    largest = float(np.nanmax(magnitude))
    count = values.shape[2]
    figure, panels = canvas.panels(raster, count + 1, style.plain(title))
    painter = Painter(raster, largest, unit)
    for i, label in enumerate(component_names(u)):
        painter.add(panels[i], values[..., i].real, f"Re {label}")
    painter.add(panels[-1], magnitude, f"|{style.plain(u.name)}|", signed=False)
    return canvas.finish_together(raster.comm, figure, path)


def component_names(u: Function) -> list[str]:
    """The labels of a field's components."""
    count = u.function_space.value_size
    name = style.plain(u.name)
    if count == 1:
        return [name]
    axes = "xyz"[:count] if count == u.function_space.mesh.geometry.dim else range(count)
    return [f"{name}$_{{{axis}}}$" for axis in axes]


class Painter:
    """Colours images on one scale, with outline and shading. Making one is collective."""

    def __init__(self, raster: Raster, largest: float, unit: str) -> None:
        self.raster, self.largest = raster, largest or 1.0
        self.scale, self.unit = unit_for(self.largest, unit) if unit else (1.0, "")
        inside = np.isfinite(raster.paint(np.zeros(len(raster.cells))))
        outline = borders(inside.astype(float))
        self._shade = np.where(outline, 0.35, raster.light())[..., None].astype(np.float32)

    def colours(self, values: np.ndarray, signed: bool = True) -> np.ndarray:
        """An image as bytes of red, green and blue."""
        rgb = self._key(signed).to_rgba(values / self.scale, bytes=True)[..., :3]
        rgb[np.isnan(values)] = 255
        return (rgb * self._shade).astype(np.uint8)

    def add(self, axes: Axes, values: np.ndarray, label: str, signed: bool = True) -> None:
        """Fill a panel, with its colour bar."""
        canvas.show(axes, self.raster, self.colours(values, signed))
        label += f" ({self.unit})" if self.unit else ""
        wide = self.raster.shape[1] > 2 * self.raster.shape[0]
        axes.figure.colorbar(
            self._key(signed), label=label, ax=axes, pad=0.02, aspect=20 - 10 * wide
        )
        if self.raster.mesh.topology.dim == 3:
            canvas.draw_triad(axes, self.raster)

    def _key(self, signed: bool) -> ScalarMappable:
        top = self.largest / self.scale
        return ScalarMappable(Normalize(-top * signed, top), "RdBu_r" if signed else "viridis")
