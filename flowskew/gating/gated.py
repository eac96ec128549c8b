"""A sample with its gating, and the record of how it came about."""

from dataclasses import dataclass

from flowskew.gating.choice import Gating
from flowskew.prepare.events import Events
from flowskew.prepare.journal import Journal
from flowskew.settings import Settings


@dataclass(frozen=True, eq=False)
class GatedSample:
    events: Events
    gating: Gating
    settings: Settings
    journal: Journal
    action: tuple[str, ...] = ("fit",)  # the words of the command that come before the file
