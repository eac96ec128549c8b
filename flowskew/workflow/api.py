"""The Python interface to gating one sample."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from flowskew.gating.gated import GatedSample
from flowskew.gating.model import Model
from flowskew.io.inputs import PathLike, Source, read
from flowskew.prepare.journal import Journal
from flowskew.results import tables
from flowskew.results.folder import write_result
from flowskew.results.model_file import load_model
from flowskew.settings import ApplySettings, Settings
from flowskew.workflow.applying import recorded_in, settings_for
from flowskew.workflow.config import resolve
from flowskew.workflow.jobs import Job
from flowskew.workflow.single import gate, gate_with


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
        return pd.DataFrame(dict(tables.populations_table(self._gated)))

    @cached_property
    def labels(self) -> pd.DataFrame:
        """A row for every event of the input, in its order."""
        return pd.DataFrame(dict(tables.labels_table(self._gated)))

    @cached_property
    def selection(self) -> pd.DataFrame:
        """Empty after `apply`."""
        return pd.DataFrame(dict(tables.selection_table(self._gated)))

    @property
    def unexplained(self) -> float | None:
        """After `apply`, the share of the events that the model does not explain."""
        return self._gated.gating.unexplained

    @property
    def notes(self) -> list[str]:
        """Each automatic choice, in a line."""
        return list(self._gated.journal.notes)

    @property
    def warnings(self) -> list[str]:
        return list(self._gated.journal.warnings)

    def save(self, folder: PathLike) -> None:
        """Write the result folder, with its figures and report."""
        gated = self._gated
        job = Job(gated.events.sample, Path(folder), gated.settings)
        write_result(gated, job.folder, job.key if gated.action == ("fit",) else lambda _: "")


def fit(source: Source, settings: Settings | PathLike | None = None, **options: Any) -> Result:
    """Gate a file, a `Sample`, a data frame or an array of shape (events, channels).

    `settings` is a `Settings` or a YAML file. Options go on top of it, under the names that they
    have in YAML: `fit("day3.fcs", k="2-15", merge=False)`.
    """
    chosen = resolve(settings, options)
    sample = read(source, chosen.dataset)
    return Result(gate(sample, chosen, Journal(sample.name)))


def apply(model: Model | Result | PathLike, source: Source, **options: Any) -> Result:
    """Gate new events with a model, a result, or the folder of a sample or of a comparison.

    The options are those of `flowskew apply`, such as `adapt=True`.
    """
    chosen = ApplySettings.checked(options)
    if isinstance(model, Result):
        recorded, loaded, name = model._gated.settings.model_dump(), model.model, "MODEL"
    elif isinstance(model, Model):
        recorded, loaded, name = {}, model, "MODEL"
    else:
        recorded, loaded, name = recorded_in(Path(model)), load_model(model), str(model)
    settings = settings_for(recorded, chosen)
    sample = read(source, settings.dataset)
    gated = gate_with(loaded, sample, settings, chosen.adapt, Journal(sample.name))
    return Result(replace(gated, action=("apply", *["--adapt"] * chosen.adapt, name)))
