"""The Python interface to comparing groups."""

import os
import tempfile
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from flowskew.errors import SettingsError
from flowskew.gating.model import Model
from flowskew.io.inputs import PathLike, Source, read
from flowskew.io.sample import Sample
from flowskew.results.model_file import load_model
from flowskew.settings import Settings
from flowskew.workflow.config import resolve
from flowskew.workflow.groups import choose_reference, entries_of
from flowskew.workflow.study import Step, StepOutcome, Study, run_study

_TEXT = dict.fromkeys(("sample", "group", "contrast", "name", "marker", "only_in", "removed"), str)


class Comparison:
    """Compared groups. Its tables have the columns of the CSV files of the same names."""

    def __init__(self, outcome: StepOutcome, scratch: object) -> None:
        self._outcome, self._scratch = outcome, scratch  # the folder lasts as long as this does

    def __repr__(self) -> str:
        return f"<Comparison of {len(self._outcome.samples)} samples>"

    def _table(self, name: str) -> pd.DataFrame:
        path = self._outcome.folder / name
        numeric = {str(own): [""] for own in pd.read_csv(path, nrows=0) if own not in _TEXT}
        return pd.read_csv(path, dtype=_TEXT, keep_default_na=False, na_values=numeric)

    @cached_property
    def abundance(self) -> pd.DataFrame:
        return self._table("abundance.csv")

    @cached_property
    def shifts(self) -> pd.DataFrame:
        return self._table("shifts.csv")

    @cached_property
    def matches(self) -> pd.DataFrame:
        return self._table("matches.csv")

    @cached_property
    def counts(self) -> pd.DataFrame:
        return self._table("counts.csv")

    @cached_property
    def template(self) -> Model:
        """The model whose populations are the metapopulations. `apply` takes it."""
        return load_model(self._outcome.folder)

    @property
    def findings(self) -> dict[str, list[str]]:
        """For each contrast, what differs, in plain words."""
        return dict((self._outcome.comparison or {})["findings"])

    @property
    def warnings(self) -> list[str]:
        return list((self._outcome.comparison or {})["warnings"])

    def labels(self, sample: str) -> pd.DataFrame:
        """The labels of a sample, by its name in `counts`."""
        if sample not in (names := [own.sample for own in self._outcome.samples if not own.error]):
            raise SettingsError(f'There is no sample "{sample}". There are {", ".join(names)}.')
        return self._table(f"{sample}/labels.csv")


def compare(
    case: Source | Iterable[Source] = (),
    control: Source | Iterable[Source] = (),
    *,
    samples: PathLike | None = None,
    reference: str | None = None,
    output: PathLike | None = None,
    settings: Settings | PathLike | None = None,
    **options: Any,
) -> Comparison:
    """Match populations across samples, and test what differs between the groups.

    Give `case` and `control` (files, folders, data frames or arrays), or a sheet as `samples`.
    With `output`, the results are kept in that folder, and a later call reuses its fits.
    """
    chosen = resolve(settings, options)
    groups = {"case": _sources(case, "case"), "control": _sources(control, "control")}
    entries = entries_of(groups, None if samples is None else Path(samples))
    scratch = tempfile.TemporaryDirectory() if output is None else None
    folder = Path(scratch.name if scratch else output or "")
    study = Study(entries, [Step("", chosen, True)], choose_reference(entries, reference), folder)
    return Comparison(run_study(study)[0], scratch)


def _sources(given: Any, group: str) -> list[Path | Sample]:
    is_one = isinstance(given, str | os.PathLike | Sample | pd.DataFrame | np.ndarray)
    sources: list[Path | Sample] = []
    for number, source in enumerate([given] if is_one else given, 1):
        if isinstance(source, str | os.PathLike):
            sources.append(Path(source))
        else:
            sample = read(source)
            sources.append(sample if sample.path else replace(sample, name=f"{group}_{number}"))
    return sources
