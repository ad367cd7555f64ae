"""What host and gateware agree on: registers, frames, the AXI map and the ADC's timing."""
