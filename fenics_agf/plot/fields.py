"""A picture of a finite-element field."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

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
    values = sampled(raster, u)
    parts = quantities(u, unit)
    figure, panels = canvas.panels(raster, values.shape[2] + len(parts), style.plain(title))
    free = iter(panels)
    for name, own_unit, labels in parts:
        magnitude = np.linalg.norm(values[..., list(labels)], axis=2)
        painter = Painter(raster, largest_of(magnitude), own_unit)
        for i, label in labels.items():
            painter.add(next(free), values[..., i].real, f"Re {label}")
        painter.add(next(free), magnitude, f"|{name}|", signed=False)
    return canvas.finish_together(raster.comm, figure, path)


class Quantity(NamedTuple):
    """Components of a field that share a colour scale, with the label of each by its position."""

    name: str
    unit: str
    labels: dict[int, str]


def quantities(u: Function, unit: str) -> list[Quantity]:
    """A field's one quantity, or its displacement and its pressure."""
    from fenics_agf.leads.traits import components_of

    components = components_of(u.function_space)
    is_coupled = components[-1] == "p"
    name = "u" if is_coupled else style.plain(u.name)
    labels = {i: style.component(name, own) for i, own in enumerate(components) if own != "p"}
    pressure = Quantity("p", unit and "Pa", {len(labels): "p"})
    return [Quantity(name, unit, labels), *[pressure] * is_coupled]


def sampled(raster: Raster, u: Function) -> np.ndarray:
    """As `Raster.sample`, with NaN also where a component does not live."""
    values = raster.sample(u)
    lives = getattr(getattr(u.function_space, "agf_traits", None), "lives", None)
    return (
        values
        if lives is None
        else np.where(raster.paint(lives[raster.cells]) == 1, values, np.nan)
    )


def largest_of(image: np.ndarray) -> float:
    """The largest magnitude, or 0 if all is NaN, as for a fluid that a pipe hides."""
    return float(np.abs(np.nan_to_num(image)).max())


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
