"""Between a source's outputs and a response's bands, for steps that change a block's sums."""

from functools import cached_property

import numpy as np

from tauscope.model.core.response import Response
from tauscope.model.core.sums import Spectra, Sums


def unscaled(response: Response, sums: Sums) -> Sums:
    """A window's sums from a board, as the host would have made them. Others stay as they are."""
    return response.in_bands(sums) if sums.rounded and not sums.has_covariance else sums


class BandMap:
    """For outputs like those of these `unscaled` sums. They lie along the last axis."""

    def __init__(self, response: Response, sums: Sums) -> None:
        self._response, self._outputs = response, sums.mean
        self.is_identity = response.in_bands(sums) is sums

    def to_bands(self, outputs: np.ndarray) -> np.ndarray:
        if self.is_identity:
            return outputs
        if outputs.ndim > 1:
            return outputs @ self._matrix
        one = Sums.of(Spectra(outputs[None]), self._response.keeps_covariance(1))
        return self._response.in_bands(one).mean

    def to_outputs(self, bands: np.ndarray) -> np.ndarray:
        if self.is_identity:
            return bands
        outputs = bands @ self._inverse
        return outputs if np.iscomplexobj(self._outputs) else outputs.real

    @cached_property
    def _matrix(self) -> np.ndarray:
        units = np.eye(len(self._outputs), dtype=self._outputs.dtype)
        return np.array([self.to_bands(unit) for unit in units])

    @cached_property
    def _inverse(self) -> np.ndarray:
        return np.linalg.pinv(self._matrix)
