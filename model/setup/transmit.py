"""[transmit]: the burst or code that a board sends."""

from tauscope.model.setup.table import Table


class TransmitTable(Table):
    pass
