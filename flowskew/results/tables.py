"""A sample's tables, and the quick way to write the longest."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowskew.gating.gated import GatedSample
from flowskew.prepare.events import Events
from flowskew.prepare.removal import REASONS
from flowskew.results.csv_file import Table, table_of

CHUNK_ROWS = 65_536
CERTAINTY_STEPS = 10_000  # four decimals


def populations_table(gated: GatedSample) -> Table:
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
    if gated.gating.posterior:
        table["percent_low"], table["percent_high"] = gated.gating.posterior.intervals
    if gated.settings.within:
        table["percent_of_all"] = 100 * summary.counts / gated.events.sample.events
    for at, channel in enumerate(model.channels):
        table[f"median_{channel.label}"] = summary.scale_medians[:, at]
    return table


def selection_table(gated: GatedSample) -> Table:
    return table_of(
        [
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
        ]
    )


def label_columns(gated: GatedSample) -> dict[str, NDArray[Any]]:
    """The numeric columns of `labels.csv`."""
    labels = gated.gating.labels
    columns: dict[str, NDArray[Any]] = {
        "population": labels.population + 1,
        "component": labels.component + 1,
        "certainty": labels.certainty,
        "outlier": labels.outlier,
    }
    return {name: for_every_event(values, gated.events) for name, values in columns.items()}


def for_every_event(values: NDArray[Any], events: Events) -> NDArray[Any]:
    """Values of the kept events, with 0 for each removed one."""
    if len(values) == events.sample.events:
        return values
    column = np.zeros(events.sample.events, values.dtype)
    column[events.rows] = values
    return column


def labels_table(gated: GatedSample) -> Table:
    return {
        **label_columns(gated),
        "removed": np.array(REASONS, object)[gated.events.removal.codes],
    }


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
