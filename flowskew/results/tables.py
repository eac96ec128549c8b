"""A sample's tables, as data frames and as CSV files."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from flowskew.gating.gated import GatedSample
from flowskew.prepare.removal import REASONS

CHUNK_ROWS = 65_536
CERTAINTY_STEPS = 10_000  # four decimals
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_text(cell: Any) -> Any:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def write_csv(table: pd.DataFrame, path: Path) -> None:
    safe = table.rename(columns=as_text)
    for at, kind in enumerate(table.dtypes):
        column = safe.iloc[:, at]
        if kind.kind == "b":
            safe.isetitem(at, np.where(column, "true", "false"))
        elif kind.kind == "O":
            safe.isetitem(at, column.astype(object).map(as_text).to_numpy())
    safe.to_csv(path, index=False, lineterminator="\n", float_format="%.10g", errors="replace")


def populations_table(gated: GatedSample) -> pd.DataFrame:
    model, labels, summary = gated.gating.model, gated.gating.labels, gated.gating.summary
    certainty = np.bincount(labels.population, labels.certainty, len(summary.counts))
    table: dict[str, Any] = {
        "population": [own.number for own in model.populations],
        "name": [own.name for own in model.populations],
        "events": summary.counts,
        "percent": 100 * summary.counts / max(summary.counts.sum(), 1),
        "components": [" ".join(str(k + 1) for k in own.components) for own in model.populations],
        "certainty": (certainty / np.where(summary.counts, summary.counts, np.nan)).round(4),
    }
    for at, channel in enumerate(model.channels):
        table[f"median_{channel.label}"] = summary.scale_medians[:, at]
    return pd.DataFrame(table)


def selection_table(gated: GatedSample) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "k": candidate.mixture.k,
            "family": candidate.mixture.family.name,
            "log_likelihood": candidate.log_likelihood,
            "parameters": candidate.parameters,
            "populations": candidate.verdict.populations,
            **candidate.verdict.criteria,
            "selected": candidate is gated.gating.selected,
        }
        for candidate in gated.gating.candidates
    )


def label_columns(gated: GatedSample) -> dict[str, NDArray[Any]]:
    """The numeric columns of `labels.csv`, for every event of the input. A removed one has 0."""
    labels, kept = gated.gating.labels, gated.events.removal.kept
    columns: dict[str, NDArray[Any]] = {
        "population": labels.population + 1,
        "component": labels.component + 1,
        "certainty": labels.certainty,
        "outlier": labels.outlier,
    }
    for name, values in columns.items():
        if len(values) < len(kept):
            columns[name] = np.zeros(len(kept), values.dtype)
            columns[name][kept] = values
    return columns


def labels_table(gated: GatedSample) -> pd.DataFrame:
    removed = np.array(REASONS, object)[gated.events.removal.codes]
    return pd.DataFrame({**label_columns(gated), "removed": removed})


def write_labels(columns: dict[str, NDArray[Any]], removed: NDArray[np.uint8], path: Path) -> None:
    """Every cell is one of few words, so rows are pieced together from tables of bytes. That is
    some twenty times as fast as formatting each number."""
    words, codes = [], []
    for name, values in columns.items():
        if name == "certainty":
            words.append([f"{step / CERTAINTY_STEPS:g}," for step in range(CERTAINTY_STEPS + 1)])
            codes.append(np.rint(values * CERTAINTY_STEPS).astype(np.uint16))
        else:
            is_flag = values.dtype == bool
            numbers = range(int(values.max(initial=0)) + 1)
            words.append(["false,", "true,"] if is_flag else [f"{number}," for number in numbers])
            codes.append(values.view(np.uint8) if is_flag else values)
    words.append([f"{reason}\n" for reason in REASONS[: int(removed.max(initial=0)) + 1]])
    tables = [np.array(own, "S") for own in words]
    row = np.dtype([(str(at), table.dtype) for at, table in enumerate(tables)])
    with path.open("wb") as file:
        file.write(",".join([*columns, "removed\n"]).encode())
        for first in range(0, len(removed), CHUNK_ROWS):
            rows = np.empty(min(CHUNK_ROWS, len(removed) - first), row)
            for at, (table, own) in enumerate(zip(tables, [*codes, removed], strict=True)):
                rows[str(at)] = table[own[first : first + CHUNK_ROWS]]
            file.write(rows.tobytes().replace(b"\0", b""))
