"""A picture of a design: where the bands lie in the pulse, and what each output lets through."""

import numpy as np
from matplotlib.figure import Figure

from tauscope.model.bank.bands import band_offset
from tauscope.model.bank.design import Design
from tauscope.model.bank.taps import tap_response
from tauscope.model.prefixes import prefix_for
from tauscope.model.window.design import WindowDesign

_DOPPLERS = (np.arange(16) + 0.5) / 16 - 0.5
_SHOWN_OUTPUTS = 17


def design_figure(design: Design) -> Figure:
    front_end, bands, period = design.front_end, design.bands, design.setup.period
    margin = max(len(bands), design.setup.sampler.channels // 2)
    harmonics = np.arange(bands[0] - margin, bands[-1] + margin + 1)
    dopplers = band_offset(front_end) + _DOPPLERS
    matrices = np.array([front_end.matrix(harmonics, doppler) for doppler in dopplers])
    frequencies = (harmonics[:, None] + dopplers).ravel() / period + front_end.center
    scale, prefix = prefix_for(np.abs(frequencies).max())
    axis = frequencies / scale

    figure = Figure(figsize=(8, 6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    top.plot(axis, _decibels(front_end.pulse.spectrum(frequencies)), label="pulse")
    top.plot(axis, _decibels(np.linalg.norm(matrices, axis=2).T.ravel()), label="at the ADC")
    edges = (bands[[0, -1]] + band_offset(front_end) + [-0.5, 0.5]) / period + front_end.center
    top.axvspan(*edges / scale, color="0.9", label=f"{len(bands)} bands")
    top.set(ylabel="spectrum (dB)", ylim=(-80, 5))
    top.legend()

    shown = design.to_bands[:: -(-len(bands) // _SHOWN_OUTPUTS)]
    responses = shown @ tap_response(design.taps, dopplers) @ matrices.swapaxes(1, 2)
    for response in responses.transpose(1, 2, 0):
        bottom.plot(axis, _decibels(response.ravel()), linewidth=0.7)
    bottom.set(xlabel=f"frequency ({prefix}Hz)", ylabel="pulse to each output (dB)", ylim=(-90, 5))
    return figure


def window_figure(design: WindowDesign) -> Figure:
    front_end, (low, high) = design.front_end, design.bands[[0, -1]] / design.length
    frequencies = np.linspace(2 * low - high, 2 * high - low, 2048)
    if not (design.shape.complex_input or design.survey.is_low_pass):
        frequencies = frequencies[frequencies >= 0]
    scale, prefix = prefix_for(np.abs(frequencies + front_end.center).max())
    axis, edges = (
        (np.array(each) + front_end.center) / scale for each in (frequencies, [low, high])
    )
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.plot(
        axis, _decibels(front_end.pulse.spectrum(frequencies + front_end.center)), label="pulse"
    )
    axes.plot(axis, _decibels(front_end.spectrum(frequencies)), "--", label="at the ADC")
    axes.axvspan(*edges, color="0.9", label=f"{len(design.bands)} bands")
    axes.set(xlabel=f"frequency ({prefix}Hz)", ylabel="spectrum (dB)", ylim=(-80, 5))
    axes.legend()
    return figure


def _decibels(values: np.ndarray) -> np.ndarray:
    return 20 * np.log10(np.abs(values) / np.abs(values).max() + 1e-9)
