"""Weighted points in the layout that the kernels read, and the units that they work in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flowskew.mixture.compiled import kernel
from flowskew.mixture.lanes import WIDTH
from flowskew.mixture.parameters import Floats, Ints, Mixture

# In standard units. Squared distances then stay far inside float32, whatever the input holds.
FARTHEST = 1e5
CACHE_LINE_BYTES = 64
STANDARDISED_AT_ONCE = 2048  # events; they stay in the cache while they are transposed


@dataclass(frozen=True, eq=False)
class Units:
    """A centre and a spread for each channel, and the order in which kernels see the channels.

    float32 is precise enough in these units.
    """

    centre: Floats
    spread: Floats
    order: Ints

    @classmethod
    def of_values(cls, values: Floats, order: Ints) -> "Units":
        """By quantiles, so that a wild value does not squeeze all the others together."""
        some = values[:: max(1, len(values) // 50_000)].astype(np.float64)
        low, centre, high = np.quantile(some, [0.02, 0.5, 0.98], axis=0, method="nearest")
        spread = (high - low) / 4
        flat = spread == 0
        spread[flat] = np.abs(values[:, flat] - centre[flat]).max(axis=0, initial=0) / 4
        return cls(centre, np.where(spread > 0, spread, 1.0), order)

    @classmethod
    def of_mixture(cls, mixture: Mixture) -> "Units":
        centre = mixture.locations[np.argmax(mixture.weights)]
        squares = np.einsum("kii->ki", mixture.scales) + mixture.skews**2
        spread = mixture.weights @ np.sqrt(squares + (mixture.locations - centre) ** 2)
        return cls(centre, spread, np.arange(mixture.p))

    @classmethod
    def of_spans(cls, spans: ArrayLike) -> "Units":
        """From the ends, in the shape (channels, 2), between which nearly all values lie."""
        low, high = np.asarray(spans, np.float64).T
        return cls(
            (low + high) / 2, np.where(high > low, (high - low) / 5, 1.0), np.arange(len(low))
        )

    @property
    def log_volume(self) -> float:
        """What a log density in standard units exceeds one in the original units by."""
        return float(np.log(self.spread[self.order]).sum())

    def standardise(self, values: Floats) -> NDArray[np.float32]:
        standard = np.empty(values.shape, np.float32)
        with np.errstate(over="ignore"):
            for first in range(0, len(values), STANDARDISED_AT_ONCE):
                rows = slice(first, first + STANDARDISED_AT_ONCE)
                own = (values[rows].T[self.order] - self.centre[self.order, None]) / self.spread[
                    self.order, None
                ]
                standard[rows] = np.clip(own, -FARTHEST, FARTHEST, out=own).T
        return standard

    def to_standard(self, mixture: Mixture) -> Mixture:
        return mixture.rescaled(1 / self.spread, -self.centre / self.spread).marginal(self.order)

    def to_original(self, mixture: Mixture) -> Mixture:
        return mixture.marginal(np.argsort(self.order)).rescaled(self.spread, self.centre)


@dataclass(frozen=True, eq=False)
class Points:
    """Points in standard units. A weight says how many events a point stands for."""

    values: NDArray[np.float32]  # (n, p)
    weights: NDArray[np.float32]  # (n,)

    @classmethod
    def unweighted(cls, values: NDArray[np.float32]) -> "Points":
        return cls(values, np.ones(len(values), np.float32))

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def mass(self) -> float:
        return float(self.weights.sum(dtype=np.float64))

    @cached_property
    def groups(self) -> NDArray[np.float32]:
        """Shape (groups, p, 16): sixteen points at a time, channel by channel, padded with 0."""
        groups = aligned_zeros(-(-len(self) // WIDTH), self.values.shape[1], WIDTH)
        _regroup(self.values, groups)
        return groups

    @cached_property
    def padded_weights(self) -> NDArray[np.float32]:
        padded = np.zeros(len(self.groups) * WIDTH, np.float32)
        padded[: len(self)] = self.weights
        return padded

    def take(self, rows: Ints, shares: Floats | float = 1.0) -> "Points":
        return Points(self.values[rows], (self.weights[rows] * shares).astype(np.float32))


def aligned_zeros(*shape: int) -> NDArray[np.float32]:
    """An array that starts on a cache line, so that no load of lanes straddles two."""
    size = int(np.prod(shape))
    spare = np.zeros(size + CACHE_LINE_BYTES // 4, np.float32)
    skip = -spare.__array_interface__["data"][0] % CACHE_LINE_BYTES // 4
    return spare[skip : skip + size].reshape(shape)


@kernel
def _regroup(values: Floats, groups: Floats) -> None:
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            groups[i // WIDTH, j, i % WIDTH] = values[i, j]
