"""Maps as an animated GIF."""

import io
import math
from collections.abc import Iterator, Sequence
from datetime import tzinfo

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from givd.errors import InputError, LimitError
from givd.gnss.arrays import Floats
from givd.study.maps.plots import Scale, add_title, draw_map, epoch_title, map_panels
from givd.study.maps.series import FIELDS, MapSeries

MAX_FRAMES = 1000
FRAME_MS = 100
DPI = 90
_GREYS = 21


def animate(
    series: MapSeries,
    time_s: Floats,
    fields: Sequence[str],
    step_s: float,
    zone: tzinfo | None = None,
    top: float | None = None,
) -> bytes:
    """The fields side by side, with the first map of every step and one scale throughout."""
    if step_s <= 0:
        raise InputError("the step must be above zero.")
    time_s = time_s[np.unique((time_s - time_s[0]) // step_s, return_index=True)[1]]
    if len(time_s) > MAX_FRAMES:
        least_s = 300 * math.ceil((np.ptp(time_s) + step_s) / MAX_FRAMES / 300)
        raise LimitError(
            f"that is {len(time_s):,} frames, and the limit is {MAX_FRAMES:,}. "
            f"Give --step {least_s}, or a shorter span."
        )
    frames = _frames(series, time_s, fields, zone, top)
    palette = _palette(fields)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    gif = io.BytesIO()
    first.save(
        gif, "GIF", save_all=True, append_images=rest, duration=FRAME_MS, loop=0, optimize=False
    )
    return gif.getvalue()


def _palette(fields: Sequence[str]) -> Image.Image:
    """One for all frames, or colours would flicker: greys for the lettering, and each scale."""
    steps = np.linspace(0, 1, (256 - _GREYS) // len(fields))
    scales = [colormaps[FIELDS[field].palette](steps, bytes=True)[:, :3] for field in fields]
    greys = np.linspace([0] * 3, [255] * 3, _GREYS).astype(np.uint8)
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.vstack([greys, *scales]).tobytes())
    return palette


def _frames(
    series: MapSeries, time_s: Floats, fields: Sequence[str], zone: tzinfo | None, top: float | None
) -> Iterator[Image.Image]:
    """The axes and colour bars are drawn once, and each frame over them."""
    figure, (panels,) = map_panels(series, 1, len(fields))
    figure.set_dpi(DPI)
    figure.set_figwidth(figure.get_figwidth() + 0.9 * (len(fields) - 1))
    canvas, meshes, moving = FigureCanvasAgg(figure), [], list[Artist]()
    values = [series.read(field, time_s) for field in fields]
    for axes, field, own in zip(panels, fields, values):
        scale = Scale.of(field, own, top)
        meshes.append(draw_map(axes, series, own[0], scale))
        scale.add_bar(figure, [axes])
        # With `y`, or the title would lose its place while it is hidden.
        axes.set_title(epoch_title(series, time_s[0], zone), size="medium", y=1.0)
        moving += [*axes.collections, *axes.lines, *axes.texts, *axes.spines.values(), axes.title]
    add_title(figure, series, fields)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    for artist in moving:
        artist.set_visible(False)
    canvas.draw()  # type: ignore[no-untyped-call]
    background = canvas.copy_from_bbox(figure.bbox)  # type: ignore[no-untyped-call]
    for artist in moving:
        artist.set_visible(True)
    for epoch, epoch_s in enumerate(time_s):
        for axes, mesh, own in zip(panels, meshes, values):
            mesh.set_array(own[epoch])
            axes.title.set_text(epoch_title(series, epoch_s, zone))
        canvas.restore_region(background)  # type: ignore[no-untyped-call]
        for artist in moving:
            figure.draw_artist(artist)
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")  # type: ignore[no-untyped-call]
