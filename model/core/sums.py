"""Each shot's outputs, and their sums over a block. A shot is one period."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields, replace
from itertools import repeat

import numpy as np

from tauscope.model.core.manifold import adjoint


@dataclass(frozen=True, eq=False)
class Spectra:
    """`outputs` is d[n], as (shots, outputs). It is `rounded` if the arithmetic was the gateware's.

    `clipped` counts each shot's input parts (I and Q apart) at either rail, and `saturated` its
    output parts that were limited.
    """

    outputs: np.ndarray
    clipped: np.ndarray | None = None
    saturated: np.ndarray | None = None
    rounded: bool = False

    def __len__(self) -> int:
        return len(self.outputs)

    def __getitem__(self, shots: slice) -> "Spectra":
        counts = (None if each is None else each[shots] for each in (self.clipped, self.saturated))
        return Spectra(self.outputs[shots], next(counts), next(counts), self.rounded)


@dataclass(frozen=True, eq=False)
class Sums:
    """What a block of so many `periods` leaves, as far as its source keeps it.

    `real` and `imag` are the parts of R_dd, the sum of d[n] d[n]^H, and are int64 if the arithmetic
    was the gateware's. With no R_dd, `real` is empty and `powers` has each output's sum of |d[n]|².
    `total` is the sum of d[n] itself, which only the first version of the link lacks.
    `shots` are pieces of d[n] from the block's start on, where the host has kept some.
    """

    real: np.ndarray
    imag: np.ndarray | None
    periods: int
    clipped: int = 0
    saturated: int = 0
    total: np.ndarray | None = None
    powers: np.ndarray | None = None
    shots: tuple[np.ndarray, ...] = ()

    @classmethod
    def of(cls, spectra: Spectra, with_covariance: bool = True, kept: int = 0) -> "Sums":
        """Exact for rounded outputs, as long as their products sum to less than 2**53."""
        outputs, kind = spectra.outputs, np.int64 if spectra.rounded else float
        is_complex = np.iscomplexobj(outputs)
        # Real products of the parts take half the time of complex ones.
        parts = np.ascontiguousarray(outputs).view(outputs.real.dtype).astype(float, copy=False)
        total = (np.ones(len(parts)) @ parts).view(complex if is_complex else float)
        clipped, saturated = (
            0 if each is None else int(each.sum()) for each in (spectra.clipped, spectra.saturated)
        )
        real, imag, powers = np.zeros((0, 0), kind), None, None
        if with_covariance:
            real = (parts.T @ parts).astype(kind, copy=False)
            if is_complex:
                real, imag = real[::2, ::2] + real[1::2, 1::2], real[1::2, ::2] - real[::2, 1::2]
        else:
            whole = parts.astype(kind, copy=False)
            powers = np.einsum("nk,nk->k", whole, whole).reshape(len(total), -1).sum(axis=1)
        shots = (parts[:kept].view(total.dtype).copy(),) if kept > 0 else ()
        return cls(real, imag, len(parts), clipped, saturated, total, powers, shots)

    @classmethod
    def of_each(cls, spectra: Spectra) -> list["Sums"]:
        """As `of` gives them for one shot at a time, without R_dd."""
        outputs, kind = spectra.outputs, np.int64 if spectra.rounded else float
        totals = outputs.astype(complex if np.iscomplexobj(outputs) else float)
        powers = totals.real.astype(kind) ** 2 + totals.imag.astype(kind) ** 2
        clipped, saturated = (
            repeat(0) if each is None else each.astype(int).tolist()
            for each in (spectra.clipped, spectra.saturated)
        )
        same = map(repeat, (np.zeros((0, 0), kind), None, 1))
        return list(map(cls, *same, clipped, saturated, totals, powers))

    def __add__(self, other: "Sums") -> "Sums":
        kept = [each.name for each in fields(self) if getattr(self, each.name) is not None]
        return replace(self, **{name: getattr(self, name) + getattr(other, name) for name in kept})

    @property
    def covariance(self) -> np.ndarray:
        return self.real.astype(float) if self.imag is None else self.real + 1j * self.imag

    @property
    def has_covariance(self) -> bool:
        return bool(self.real.size)

    @property
    def rounded(self) -> bool:
        """Whether d[n] was rounded to whole numbers."""
        return self.real.dtype.kind == "i"

    @property
    def mean(self) -> np.ndarray:
        """0 where the source does not say: all of the signal then counts as scatter."""
        return np.zeros(len(self.real)) if self.total is None else self.total / self.periods

    @property
    def output_powers(self) -> np.ndarray:
        return np.diagonal(self.real) if self.powers is None else self.powers

    @property
    def scatter(self) -> np.ndarray:
        """Each output's mean power about its mean."""
        return np.maximum(self.output_powers / self.periods - np.abs(self.mean) ** 2, 0)

    @property
    def scatter_matrix(self) -> np.ndarray:
        """The covariance about the mean, of sums that have R_dd."""
        return self.covariance / self.periods - np.outer(self.mean, self.mean.conj())

    def about(self, mean: np.ndarray) -> "Sums":
        """The same scatter about another mean."""
        return self._made_of(mean, self.scatter_matrix if self.has_covariance else self.scatter)

    def worth(self, periods: int) -> "Sums":
        """The same mean and scatter from fewer periods, so that the mean is trusted less."""
        scatter = self.scatter_matrix if self.has_covariance else self.scatter
        return replace(self, periods=periods)._made_of(self.mean, scatter)

    def through(self, matrix: np.ndarray, is_real: bool = False) -> "Sums":
        """The sums of `matrix` d. Without R_dd, the outputs are taken to scatter independently."""
        mean = (matrix @ self.mean).real if is_real else matrix @ self.mean
        if not self.has_covariance:
            return self._made_of(mean, np.abs(matrix) ** 2 @ self.scatter)
        scatter = matrix @ self.scatter_matrix @ adjoint(matrix)
        return self._made_of(mean, scatter.real if is_real else scatter)

    def _made_of(self, mean: np.ndarray, scatter: np.ndarray) -> "Sums":
        total, bare = None if self.total is None else self.periods * mean, replace(self, shots=())
        if scatter.ndim == 1:
            powers = self.periods * (scatter + np.abs(mean) ** 2)
            return replace(bare, real=np.zeros((0, 0)), imag=None, total=total, powers=powers)
        products = self.periods * (scatter + np.outer(mean, mean.conj()))
        imag = products.imag if np.iscomplexobj(products) else None
        return replace(bare, real=products.real, imag=imag, total=total, powers=None)


def summed(
    chunks: Iterable[Spectra],
    lengths: Iterable[int],
    keeps_covariance: Callable[[int], bool] = lambda length: True,
    shots_kept: Callable[[int], int] = lambda length: 0,
) -> Iterator[Sums]:
    """Blocks of so many shots, for as long as the chunks last."""
    stream, chunk, at, singles = filter(len, chunks), None, 0, list[Sums]()
    are_singles_bare = not (keeps_covariance(1) or shots_kept(1))
    for length in lengths:
        sums, missing = None, length
        while missing:
            if chunk is None or at == len(chunk):
                if (chunk := next(stream, None)) is None:
                    return
                at, singles = 0, []
            if length == 1 and are_singles_bare:
                singles = singles or Sums.of_each(chunk)
                more = singles[at]
            else:
                kept = shots_kept(length) - length + missing
                more = Sums.of(chunk[at : at + missing], keeps_covariance(length), kept)
            sums = sums + more if sums else more
            at, missing = at + more.periods, missing - more.periods
        assert sums, "a block has one shot or more"
        yield sums
