"""Sweeps and channel estimates in files of named arrays: a vector of frequencies, and packets."""

import re
from pathlib import Path

import numpy as np

from tauscope.host.files.arrays.axes import long_axes
from tauscope.host.files.arrays.containers import CONTAINERS, Variable, Variables, damage
from tauscope.host.files.arrays.variables import AmbiguousVariable, chosen_variable, leaf
from tauscope.host.files.scopes.vendors import scale_of
from tauscope.host.files.signal import ALL, ReadOptions
from tauscope.host.files.sweeps.sweep import MAX_SWEEP_VALUES, Sweep, packet_sweep
from tauscope.model.errors import InputError

_FREQUENCY = re.compile(
    r"(?i)(?:sub_?carrier_?)?(?:f|freqs?|frequency|frequencies)(?:[ _]?(?:axis|vector|list))?"
    r"[ _]?(?:[(\[]?[kmg]?hz[)\]]?)?"
)
_PARTS = (("real", "imag"), ("re", "im"), ("i", "q"))


def array_sweep(path: Path, format: str, options: ReadOptions) -> Sweep | None:
    """None unless a vector of frequencies fits an axis of complex values."""
    with damage(path):
        variables = CONTAINERS[format](path)
        axes = [name for name, each in variables.items() if _is_axis(name, each)]
        for axis in axes:
            fitting = {
                name: variable
                for name, variable in variables.items()
                if name not in axes and variables[axis].size in variable.shape
            }
            if arrays := _complex_arrays(fitting):
                return _sweep(path, format, axis, variables[axis], arrays, options)
    return None


def _is_axis(name: str, variable: Variable) -> bool:
    is_vector = variable.size > 2 and len(long_axes(variable.shape)) == 1
    return is_vector and bool(_FREQUENCY.fullmatch(leaf(name)))


def _complex_arrays(variables: Variables) -> dict[str, list[Variable]]:
    """Each is one array, or two of its parts."""
    arrays, folded = {}, {name.casefold(): each for name, each in variables.items()}
    for name, variable in variables.items():
        if variable.open().is_complex or (len(variable.shape) > 1 and variable.shape[-1] == 2):
            arrays[name] = [variable]
        for real, imaginary in _PARTS:
            other = re.sub(rf"(?<![a-z]){real}$", imaginary, name.casefold())
            if other != name.casefold() and other in folded:
                arrays[name] = [variable, folded[other]]
    return arrays


def _sweep(
    path: Path,
    format: str,
    axis: str,
    frequencies: Variable,
    arrays: dict[str, list[Variable]],
    options: ReadOptions,
) -> Sweep:
    choices = {name: parts[0] for name, parts in arrays.items()}
    if not options.variable and len(choices) > 1:
        shapes = {name: each.shape for name, each in choices.items()}
        message = f"{path}: holds {', '.join(list(choices)[:12])}; name one with --variable"
        raise AmbiguousVariable(message, format, shapes)
    name = chosen_variable(path, format, choices, options.variable)
    values = _values(path, arrays[name])
    fitting = [at for at, length in enumerate(values.shape) if length == frequencies.size]
    values = np.moveaxis(values, fitting[-1 if options.transpose else 0], 0)
    unit = scale_of("rate", "".join(re.findall(r"(?i)[kmg]?hz", leaf(axis)))) or frequencies.unit
    stored = frequencies.open().read(ALL, ALL)[:, 0].real
    return packet_sweep(path, stored, values, leaf(name), unit)


def _values(path: Path, parts: list[Variable]) -> np.ndarray:
    shape = long_axes(parts[0].shape)
    if parts[0].size > MAX_SWEEP_VALUES or parts[-1].shape != parts[0].shape:
        raise InputError(
            f"{path}: a sweep has {MAX_SWEEP_VALUES} values at most, and its real and imaginary "
            "parts have one shape; save fewer packets, as one complex array"
        )
    first, *second = (part.open().read(ALL, ALL).reshape(shape) for part in parts)
    if np.iscomplexobj(first):
        return first.astype(complex)
    return first + 1j * second[0] if second else first[..., 0] + 1j * first[..., 1]
