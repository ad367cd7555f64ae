"""Following a transmitter that shares no clock or trigger with the ADC, by its signal alone."""
