"""From the transmitter to the ADC's output: pulses, filters, samplers, and their measurement."""

from tauscope.model.front_end.chain import FrontEnd

__all__ = ["FrontEnd"]
