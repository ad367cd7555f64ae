"""The serial link: UART, frames and registers."""
