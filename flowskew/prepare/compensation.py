"""Undo the spill of each dye into the other detectors."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flowskew.errors import DataError
from flowskew.io.sample import STAGE_KEYWORD, Sample, fold
from flowskew.io.spillover import Spillover, parse_keyword, read_matrix_file, spillover_keywords
from flowskew.prepare.journal import Journal
from flowskew.prepare.roles import Kind, Role, bare_name
from flowskew.prepare.transforms import Values

WORST_CONDITION = 1e8  # past this, compensation amplifies the rounding of float32 to signal
_SPECTRAL_DETECTOR = re.compile(r"(UV|V|B|YG|R)\d{1,2}( \(\d+\))?-A|(\d{3}.?)?CH.?\d+-A")
_SPECTRAL_DETECTORS = 14  # the fewest of any spectral instrument, with one laser
_REMEDY = "If the dyes overlap, give a matrix with --compensation FILE."


@dataclass(frozen=True, eq=False)
class Compensation:
    source: str
    columns: tuple[int, ...]  # of the sample, in the matrix's order
    spillover: Values
    inverse: Values


def compensated(
    sample: Sample,
    compensation: Compensation | None,
    columns: Sequence[int],
    rows: slice | np.typing.NDArray[np.intp] = slice(None),
) -> Values:
    """Some channels' compensated values, in double precision and of shape (channels, events)."""
    picked = sample.values[rows].T
    values = picked[list(columns)].astype(np.float64)
    if compensation is None:
        return values
    mixed = [at for at, column in enumerate(columns) if column in compensation.columns]
    weights = compensation.inverse[:, [compensation.columns.index(columns[at]) for at in mixed]]
    used = weights.any(axis=1)  # a NaN in a detector that adds nothing must not spread
    with np.errstate(invalid="ignore", over="ignore"):
        values[mixed] = weights[used].T @ picked[np.array(compensation.columns)[used]]
    return values


def choose_compensation(
    sample: Sample, roles: Sequence[Role], request: str, journal: Journal
) -> Compensation | None:
    if request == "none":
        return None
    if request != "auto":
        spillover = read_matrix_file(Path(request))
        try:
            return _announced(_line_up(spillover, sample, roles), journal)
        except DataError as error:
            raise DataError(
                f"{sample.name} cannot be compensated: the matrix in {spillover.source} {error}. "
                "Correct the matrix, or use --compensation none."
            ) from None
    detectors = {role.detector for role in roles if role.kind == Kind.FLUORESCENCE}
    if not detectors or sample.keyword(STAGE_KEYWORD):
        return None
    if _is_raw_spectral(sample, roles):
        journal.warn(
            "These are the raw detectors of a spectral instrument, and each sees many dyes. "
            "Unmix the file in the instrument's software first, and gate the unmixed file."
        )
        return None
    faults = []
    for key in spillover_keywords(sample):
        try:
            compensation = _line_up(parse_keyword(sample, key), sample, roles)
        except DataError as error:
            faults.append(f"its {key} matrix {error}")
            continue
        if not np.allclose(compensation.spillover, np.eye(len(compensation.columns))):
            return _announced(compensation, journal)
        faults.append(f"its {key} matrix is the identity, which corrects nothing")
    journal.warn(
        f"Not compensated: {faults[0] if faults else 'it has no spillover matrix'}. {_REMEDY}"
    )
    return None


def _announced(compensation: Compensation, journal: Journal) -> Compensation:
    journal.note(f"Compensated {len(compensation.columns)} channels with {compensation.source}.")
    return compensation


def _is_raw_spectral(sample: Sample, roles: Sequence[Role]) -> bool:
    raw = [
        channel
        for channel, role in zip(sample.channels, roles, strict=True)
        if _SPECTRAL_DETECTOR.fullmatch(channel.name) and not role.stain
    ]
    areas = sum(role.kind == Kind.FLUORESCENCE and role.feature == "A" for role in roles)
    return len(raw) >= max(_SPECTRAL_DETECTORS, 0.9 * areas)


def _line_up(spillover: Spillover, sample: Sample, roles: Sequence[Role]) -> Compensation:
    """Find the matrix's channels in the sample. The error's text continues a sentence."""
    found = [_column(name, sample, roles) for name in spillover.names]
    present = np.array([column is not None for column in found])
    matrix = spillover.matrix
    # A channel that was not saved does no harm unless its dye spills into one that was.
    needed = ~present & (matrix[:, present].any(axis=1) | ~present.any())
    if needed.any():
        names = [name for name, need in zip(spillover.names, needed, strict=True) if need]
        more = f" and {len(names) - 3} more" if len(names) > 3 else ""
        raise DataError(f"needs channels that the file lacks ({', '.join(names[:3])}{more})")
    columns = tuple(column for column in found if column is not None)
    if len(set(columns)) < len(columns):
        twice = next(column for column in columns if columns.count(column) > 1)
        raise DataError(f"names {sample.channels[twice].name} twice")
    matrix = matrix[np.ix_(present, present)]
    left, strengths, _ = np.linalg.svd(matrix)
    if not strengths[-1] * WORST_CONDITION > strengths[0]:
        involved = np.abs(left[:, -1]) > 0.1
        names = [sample.channels[at].name for at, bad in zip(columns, involved, strict=True) if bad]
        raise DataError(f"is singular: it cannot tell {' and '.join(names)} apart")
    return Compensation(spillover.source, columns, matrix, np.linalg.inv(matrix))


def _column(name: str, sample: Sample, roles: Sequence[Role]) -> int | None:
    """The channel that a matrix means: by name, by name without its `-A`, or by number."""
    found = sample.find(name) or sample.find(bare_name(name).split("::")[0])
    if not found:
        found = [at for at, role in enumerate(roles) if role.detector == fold(name)]
        found = [at for at in found if roles[at].feature == "A"] or found
    if not found and name.isdecimal() and len(name) < 5 and 1 <= int(name) <= len(roles):
        found = [int(name) - 1]
    return found[0] if len(found) == 1 else None
