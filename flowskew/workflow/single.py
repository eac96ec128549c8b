"""One sample, from its events to its populations."""

from flowskew.gating.choice import choose_gating
from flowskew.gating.gated import GatedSample
from flowskew.io.sample import Sample
from flowskew.mixture.threads import using_threads
from flowskew.prepare.events import prepare
from flowskew.prepare.journal import Journal
from flowskew.settings import Settings


def gate(sample: Sample, settings: Settings) -> GatedSample:
    journal = Journal(sample.name)
    with using_threads(settings.threads):
        events = prepare(sample, settings, journal)
        gating = choose_gating(events, settings, journal)
    return GatedSample(events, gating, settings, journal)
