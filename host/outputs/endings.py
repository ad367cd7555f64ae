"""Which ends of a run leave its output files."""

from tauscope.model.errors import InputError


def keeps_files(error: BaseException) -> bool:
    """An interrupt or a failed board does; bad input or a failed disk does not."""
    return isinstance(error, BrokenPipeError) or not isinstance(error, InputError | OSError)
