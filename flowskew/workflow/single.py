"""One sample, from its events to its populations."""

from dataclasses import replace
from typing import Any

from flowskew.errors import DataError
from flowskew.gating.application import apply_model
from flowskew.gating.choice import choose_gating
from flowskew.gating.gated import GatedSample
from flowskew.gating.model import Model
from flowskew.io.inputs import read
from flowskew.io.sample import Sample
from flowskew.prepare.events import prepare
from flowskew.prepare.journal import Journal
from flowskew.results.folder import write_result
from flowskew.results.model_file import load_model
from flowskew.results.ownership import check_replaceable, is_anothers
from flowskew.settings import Settings
from flowskew.threads import using_threads
from flowskew.workflow.givens import given_for, guidance_for
from flowskew.workflow.jobs import Job


def gate(sample: Sample, settings: Settings, journal: Journal) -> GatedSample:
    with using_threads(settings.threads):
        guidance = guidance_for(sample, settings)
        events = prepare(sample, settings, journal, given_for(sample, settings, guidance))
        gating = choose_gating(events, settings, journal, guidance)
    return GatedSample(events, gating, settings, journal)


def gate_with(
    model: Model, sample: Sample, settings: Settings, adapt: bool, journal: Journal
) -> GatedSample:
    with using_threads(settings.threads):
        given = replace(given_for(sample, settings), channels=model.channels)
        events = prepare(sample, settings, journal, given)
        gating = apply_model(model, events, adapt, journal)
    return GatedSample(events, gating, settings, journal)


def gate_into_folder(job: Job) -> dict[str, Any]:
    """Do a job, and return the record that was written."""
    check_replaceable(job.folder, job.file)
    sample = read(job.source, job.settings.dataset)
    journal = Journal(sample.name, silent=job.silent)
    if job.model:
        gated = gate_with(load_model(job.model), sample, job.settings, job.adapt, journal)
        gated = replace(gated, action=("apply", *["--adapt"] * job.adapt, str(job.model)))
    else:
        gated = gate(sample, job.settings, journal)
    if job.file and is_anothers(job.folder, job.file):
        raise DataError(
            f"Another process has put the results of another {sample.name} into {job.folder}. "
            "Run again, and this one gets a folder of its own."
        )
    with using_threads(job.settings.threads):
        return write_result(gated, job.folder, job.key)
