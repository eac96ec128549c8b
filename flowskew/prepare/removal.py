"""Why an event is left out of the model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flowskew.io.sample import Sample

# An event's reason is stored as its place in this tuple. A kept event has none.
REASONS = ("", "non-finite", "saturated")
MOST_SATURATED = 0.01  # of the events; a larger stack on the ceiling is bright cells

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Removal:
    """Each event's reason. The first reason found for an event is the one that stays."""

    codes: NDArray[np.uint8]

    @classmethod
    def of_none(cls, events: int) -> "Removal":
        return cls(np.zeros(events, np.uint8))

    @property
    def kept(self) -> Mask:
        return np.asarray(self.codes == 0)

    def adding(self, reason: str, events: Mask) -> "Removal":
        return Removal(np.where(events & self.kept, np.uint8(REASONS.index(reason)), self.codes))

    def counts(self) -> dict[str, int]:
        counts = ((reason, int((self.codes == code).sum())) for code, reason in enumerate(REASONS))
        return {reason: count for reason, count in counts if reason and count}


def saturated(sample: Sample, columns: Sequence[int]) -> Mask:
    """Events on a channel's true ceiling, where only a few are. Floats may pass `$PnR` freely."""
    found = np.zeros(sample.events, bool)
    for column in columns:
        channel, values = sample.channels[column], sample.values[:, column]
        if channel.ceiling is None or channel.top is None or channel.top < 255:
            continue
        highest = np.fmax.reduce(values, initial=-np.inf)
        if channel.ceiling * (1 - 1e-6) <= highest <= channel.top:
            on_ceiling = values == highest
            if np.count_nonzero(on_ceiling) <= MOST_SATURATED * sample.events:
                found |= on_ceiling
    return found
