"""From the ADC, trigger and sync pins to whole periods of samples."""
