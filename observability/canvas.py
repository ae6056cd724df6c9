"""Paths and text, written as SVG or as PNG. Lengths are in points, and y runs down."""

import io
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from html import escape
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .layout import XY

# A path is a start, then steps: one point for a line, or three for a cubic curve.
Step: TypeAlias = Sequence[XY]

_FONT = "DejaVu Sans"  # comes with matplotlib; Verdana has nearly the same widths
_MOST_PIXELS = 6e6


@dataclass(frozen=True)
class Shape:
    steps: Sequence[Step]
    stroke: str = "none"
    fill: str = "none"
    width: float = 1.0
    dashes: tuple[float, float] | None = None


@dataclass(frozen=True)
class Label:
    """Text on a line through `at`, which is its middle or, if not `centred`, its left end."""

    text: str
    at: XY
    size: float
    colour: str
    centred: bool = True


@dataclass
class Canvas:
    width: float = 0.0
    height: float = 0.0
    shapes: list[Shape] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)

    def svg(self, title: str) -> str:
        width, height = round(self.width), round(self.height)
        size = f'width="{width}pt" height="{height}pt" viewBox="0 0 {width} {height}"'
        lines = [
            f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="{_FONT}, Verdana, sans-serif">',
            f"<title>{escape(printable(title))}</title>",
            '<rect width="100%" height="100%" fill="#fff"/>',
        ]
        for shape in self.shapes:
            path = "".join(
                ("M" if k == 0 else "L" if len(step) == 1 else "C")
                + " ".join(f"{x:.1f},{y:.1f}" for x, y in step)
                for k, step in enumerate(shape.steps)
            )
            dashes = ' stroke-dasharray="{:g} {:g}"'.format(*shape.dashes) if shape.dashes else ""
            lines.append(
                f'<path d="{path}{"Z" * (shape.fill != "none")}" fill="{shape.fill}" stroke="{shape.stroke}" '
                f'stroke-width="{shape.width:g}"{dashes}/>'
            )
        for label in self.labels:
            x, y = _baseline(label)
            anchor = ' text-anchor="middle"' * label.centred
            lines.append(
                f'<text x="{x:.1f}" y="{y:.1f}" font-size="{label.size:g}" fill="{label.colour}"{anchor}>'
                f"{escape(label.text)}</text>"
            )
        return "\n".join([*lines, "</svg>", ""])

    def png(self) -> bytes:
        from matplotlib.backends.backend_agg import RendererAgg
        from matplotlib.colors import to_rgba
        from matplotlib.path import Path
        from matplotlib.transforms import Affine2D

        zoom = min(
            2.0, math.sqrt(_MOST_PIXELS / (self.width * self.height)), 30_000 / max(self.width, self.height)
        )
        pixels = math.ceil(zoom * self.width), math.ceil(zoom * self.height)
        renderer: Any = RendererAgg(*pixels, 72 * zoom)  # type: ignore[no-untyped-call]
        flip = Affine2D().scale(zoom, -zoom).translate(0, renderer.height)
        paper: list[Step] = [
            [(-1, -1)],
            [(self.width + 9, -1)],
            [(self.width + 9, self.height + 9)],
            [(-1, self.height + 9)],
        ]
        for shape in [Shape(paper, fill="#ffffff"), *self.shapes]:
            points = [point for step in shape.steps for point in step]
            codes = [Path.LINETO if len(step) == 1 else Path.CURVE4 for step in shape.steps for _ in step]
            codes[0] = Path.MOVETO
            if shape.fill != "none":
                points, codes = [*points, points[0]], [*codes, Path.CLOSEPOLY]
            pen = renderer.new_gc()
            pen.set_foreground(to_rgba(shape.stroke), isRGBA=True)
            pen.set_linewidth(shape.width)
            pen.set_dashes(0, shape.dashes)
            pen.set_snap(False)
            renderer.draw_path(
                pen, Path(points, codes), flip, None if shape.fill == "none" else to_rgba(shape.fill)
            )
        for label in self.labels:
            x, y = _baseline(label)
            x -= label.centred * text_width(label.text, label.size) / 2
            pen = renderer.new_gc()
            pen.set_linewidth(0)
            pen.set_snap(False)
            place = Affine2D().scale(label.size / 100, -label.size / 100).translate(x, y) + flip
            renderer.draw_path(pen, _outline(label.text), place, to_rgba(label.colour))
        return indexed_png(np.asarray(renderer.buffer_rgba()))


def indexed_png(rgba: NDArray[np.uint8]) -> bytes:
    """An opaque image in its 256 commonest colours, at a third of the size. Pillow's palettes shift them."""
    from PIL import Image
    from scipy.spatial import KDTree

    pixels = np.ascontiguousarray(rgba).view(np.uint32)[..., 0]
    codes, counts = np.unique(pixels, return_counts=True)
    colours = codes.view(np.uint8).reshape(-1, 4)[:, :3]
    palette = colours[np.argsort(-counts, kind="stable")[:256]]
    nearest = KDTree(palette).query(colours)[1].astype(np.uint8)
    image, buffer = Image.fromarray(nearest[np.searchsorted(codes, pixels)]), io.BytesIO()
    image.putpalette(palette.tobytes())
    image.save(buffer, "png")
    return buffer.getvalue()


def printable(text: str) -> str:
    """Text with its control characters written out, since XML cannot hold them."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def text_width(text: str, size: float) -> float:
    points = _outline(text).vertices
    return float(points[:, 0].max(initial=0) + 5) * size / 100


@cache
def _outline(text: str) -> Any:
    """The glyphs as one path, at a size of 100."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.path import Path
    from matplotlib.textpath import text_to_path

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        points, codes = text_to_path.get_text_path(FontProperties(family=[_FONT]), text)
    return Path(points, codes) if len(points) else Path([(0, 0)])


def _baseline(label: Label) -> XY:
    return label.at[0], label.at[1] + 0.34 * label.size


def rounded(left: float, top: float, right: float, bottom: float, radius: float) -> list[Step]:
    near = radius * 0.448  # a quarter circle's control points
    return [
        [(left + radius, top)],
        [(right - radius, top)],
        [(right - near, top), (right, top + near), (right, top + radius)],
        [(right, bottom - radius)],
        [(right, bottom - near), (right - near, bottom), (right - radius, bottom)],
        [(left + radius, bottom)],
        [(left + near, bottom), (left, bottom - near), (left, bottom - radius)],
        [(left, top + radius)],
        [(left, top + near), (left + near, top), (left + radius, top)],
    ]


def arrowhead(base: XY, tip: XY, colour: str) -> Shape:
    dx, dy = 0.42 * (tip[0] - base[0]), 0.42 * (tip[1] - base[1])
    return Shape([[tip], [(base[0] - dy, base[1] + dx)], [(base[0] + dy, base[1] - dx)]], fill=colour)
