"""[thickness]: fit one spacing to the train of back-wall echoes."""

from tauscope.model.setup.table import Table


class ThicknessTable(Table):
    pass
