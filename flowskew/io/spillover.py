"""Spillover matrices, from FCS keywords and from files."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from flowskew.errors import DataError
from flowskew.io.sample import MAX_CHANNELS, Sample
from flowskew.io.table import from_frame, read_frame

KEYWORDS = ("$SPILLOVER", "SPILL", "$SPILL", "SPILLOVER")


@dataclass(frozen=True, eq=False)
class Spillover:
    """Row i says how much of the dye of channel i each channel sees."""

    source: str
    names: tuple[str, ...]
    matrix: NDArray[np.float64]


def spillover_keywords(sample: Sample) -> list[str]:
    return [key for key in KEYWORDS if sample.keyword(key)]


def parse_keyword(sample: Sample, key: str) -> Spillover:
    """`n, n names, n² values`. The error's text continues a sentence about the matrix."""
    cells = [cell.strip() for cell in sample.keyword(key).rstrip(", ").split(",")]
    size = int(cells[0]) if cells[0].isdecimal() and len(cells[0]) < 5 else 0
    if not 0 < size <= MAX_CHANNELS:
        raise DataError("does not start with its number of channels")
    if len(cells) != 1 + size + size**2:
        held = max(len(cells) - 1 - size, 0)
        raise DataError(f"names {size} channels, and holds {held} numbers where {size**2} belong")
    try:
        values = [float(cell) for cell in cells[1 + size :]]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise DataError("holds something that is not a number")
    return Spillover(key, tuple(cells[1 : 1 + size]), np.reshape(values, (size, size)))


def read_matrix_file(path: Path) -> Spillover:
    table = from_frame(read_frame(path)[0], path.name)
    if table.values.shape[0] != table.values.shape[1]:
        raise DataError(f"{path.name} is not a square matrix. Give a row for each column.")
    return Spillover(path.name, tuple(c.name for c in table.channels), table.values.astype(float))
