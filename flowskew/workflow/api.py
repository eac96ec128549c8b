"""The Python interface to gating."""

from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from flowskew.gating.gated import GatedSample
from flowskew.gating.model import Model
from flowskew.io.inputs import PathLike, Source, read
from flowskew.results import tables
from flowskew.settings import Settings
from flowskew.workflow.config import settings_from
from flowskew.workflow.single import gate


class Result:
    """A gated sample. Its tables have the columns of the CSV files of the same names."""

    def __init__(self, gated: GatedSample) -> None:
        self._gated = gated

    def __repr__(self) -> str:
        name = self._gated.events.sample.name
        return f"<Result of {name}: {len(self.model.populations)} populations>"

    @property
    def model(self) -> Model:
        return self._gated.gating.model

    @cached_property
    def populations(self) -> pd.DataFrame:
        return tables.populations_table(self._gated)

    @cached_property
    def labels(self) -> pd.DataFrame:
        """A row for every event of the input, in its order."""
        return tables.labels_table(self._gated)

    @cached_property
    def selection(self) -> pd.DataFrame:
        return tables.selection_table(self._gated)

    @property
    def notes(self) -> list[str]:
        """Each automatic choice, in a line."""
        return list(self._gated.journal.notes)

    @property
    def warnings(self) -> list[str]:
        return list(self._gated.journal.warnings)

    def save(self, folder: PathLike) -> None:
        """Write the result folder, with its figures and report."""
        from flowskew.results.folder import write_result

        write_result(self._gated, Path(folder))


def fit(source: Source, settings: Settings | PathLike | None = None, **options: Any) -> Result:
    """Gate a file, a `Sample`, a data frame or an array of shape (events, channels).

    `settings` is a `Settings` or a YAML file. Options go on top of it, under the names that they
    have in YAML: `fit("day3.fcs", k="2-15", merge=False)`.
    """
    chosen = resolve(settings, options)
    return Result(gate(read(source, chosen.dataset), chosen))


def resolve(settings: Settings | PathLike | None, options: dict[str, Any]) -> Settings:
    if isinstance(settings, Settings):
        return Settings.checked(settings.model_dump(exclude_unset=True) | options)
    return settings_from(Settings, None if settings is None else Path(settings), options)
