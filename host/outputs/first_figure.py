"""A picture of what `init` chose."""

import numpy as np
from matplotlib.figure import Figure
from numpy import fft

from tauscope.host.calibration.first_setup import FirstSetup, Times
from tauscope.host.outputs.shot_figure import thinned
from tauscope.model.prefixes import prefix_for, quantity

_HEADROOM = 1.6  # over the window's peak: a transmit pulse may run off the picture
_FLOOR_DB = -50


def first_figure(found: FirstSetup, band: Times) -> Figure:
    figure = Figure((8, 5.4), layout="constrained")
    axes = figure.subplot_mosaic([["shot", "shot"], ["pulse", "band"]], height_ratios=(3, 2))
    shots, layout, top = found.shots, found.shots.layout, axes["shot"]
    times = shots.start + np.arange(shots.length) / shots.rate
    scale, prefix = prefix_for(np.abs(times).max())
    mean = layout.shots.mean(axis=0)
    is_complex = np.iscomplexobj(mean)
    label = "trace" if len(layout.shots) == 1 else f"mean of {len(layout.shots)}"
    top.plot(*thinned(times / scale, np.abs(mean) if is_complex else mean), "0.5", lw=0.6)
    top.lines[0].set_label(label)
    top.plot(*thinned(times / scale, layout.envelope), "k", lw=0.6, label="RMS level")
    for span, colour, name in (
        (found.transmit, "C1", "transmit pulse"),
        (found.window, "C0", "window"),
        (found.cut, "C3", "the pulse"),
    ):
        if span:
            top.axvspan(span[0] / scale, span[1] / scale, color=colour, alpha=0.15, label=name)
    inside = slice(*shots.span(found.window, found.period))
    if reach := _HEADROOM * np.maximum(np.abs(mean), layout.envelope)[inside].max(initial=0):
        top.set_ylim(-reach * (not is_complex), reach)
    period = f"period {quantity(found.period, 's')}" if found.period else "no period"
    top.set(xlabel=f"time ({prefix}s)", ylabel="size" if is_complex else "signal", title=period)
    top.margins(x=0)

    times, values = found.pulse
    scale, prefix = prefix_for(np.abs(times).max())
    for part in (values.real, values.imag)[: 1 + is_complex]:
        axes["pulse"].plot(*thinned(times / scale, part), lw=0.9)
    axes["pulse"].set(xlabel=f"time from its peak ({prefix}s)", ylabel="pulse")

    count = max(4 * len(values), 1024)
    frequencies = fft.fftshift(fft.fftfreq(count, 1 / shots.rate))
    size = fft.fftshift(np.abs(fft.fft(values, count)))
    scale, prefix = prefix_for(max(map(abs, band)))
    axes["band"].plot(frequencies / scale, 20 * np.log10(size / size.max() + 1e-9), lw=0.9)
    axes["band"].axvspan(band[0] / scale, band[1] / scale, color="C2", alpha=0.15, label="bands")
    width, lowest = band[1] - band[0], frequencies[0] if is_complex else 0
    limits = max(band[0] - width, lowest) / scale, min(band[1] + width, frequencies[-1]) / scale
    axes["band"].set(xlabel=f"frequency ({prefix}Hz)", ylabel="dB", xlim=limits)
    axes["band"].set_ylim(_FLOOR_DB, 3)
    figure.legend(loc="outside lower center", ncols=6, frameon=False, fontsize=9)
    return figure
