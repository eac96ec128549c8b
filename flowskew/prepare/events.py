"""The steps from a sample to the events that are modelled."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from flowskew.errors import DataError
from flowskew.io.sample import Sample
from flowskew.io.spillover import Spillover
from flowskew.prepare.channels import marker_keys
from flowskew.prepare.compensation import Compensation
from flowskew.prepare.journal import Journal
from flowskew.prepare.on_demand import OnDemand
from flowskew.prepare.panel import ESTIMATED_ON, Panel, panel_of, remove_events, transform_requests
from flowskew.prepare.pileups import Stack, ease, find_comb, find_stacks
from flowskew.prepare.removal import Mask, Removal
from flowskew.prepare.roles import is_transformed
from flowskew.prepare.transforms import Transform, Values, estimate_transform
from flowskew.settings import PrepareSettings

DISPLAY_SCALE = 1100  # a little past the 1024 steps of a log display
COMB_EVENTS = 50_000  # in which repeated values are looked for
MOST_HELD = 60_000_000  # prepared values; more are computed anew for each pass over them


@dataclass(frozen=True)
class ModelChannel:
    """One axis of a model: which channel it is, and how its values are prepared."""

    name: str
    marker: str
    label: str  # distinct within a model
    transform: Transform
    stacks: tuple[Stack, ...] = ()
    span: tuple[float, float] = (0.0, 1.0)  # holds nearly all prepared values; the axis of a plot


@dataclass(frozen=True, eq=False)
class Events:
    """A sample's kept events: compensated, cleaned and transformed."""

    sample: Sample
    columns: tuple[int, ...]  # of the sample, one for each model channel
    channels: tuple[ModelChannel, ...]
    compensation: Compensation | None
    removal: Removal
    values: Values  # (kept events, channels), each channel contiguous; or an `OnDemand`

    @cached_property
    def rows(self) -> np.typing.NDArray[np.intp]:
        """The place of each kept event in the sample."""
        if isinstance(lazy := cast(object, self.values), OnDemand):
            return lazy.rows
        return np.flatnonzero(self.removal.kept)

    def eased(self) -> Values:
        """The values for fitting, with pile-ups spread out. They are copied only if some are."""
        some = self.values[:: max(1, len(self.values) // COMB_EVENTS)].T
        steps = {
            at: partial(ease, stacks=own.stacks, comb=comb, label=own.label)
            for at, own in enumerate(self.channels)
            if (comb := find_comb(some[at])) or own.stacks
        }
        if isinstance(lazy := cast(object, self.values), OnDemand):
            return cast(Values, lazy.then(steps))
        result = self.values.copy(order="F") if steps else self.values
        for at, step in steps.items():
            result[:, at] = step(self.values[:, at])
        return result


@dataclass(frozen=True, eq=False)
class Given:
    """What earlier results decide for this sample."""

    channels: tuple[ModelChannel, ...] = ()  # a model's own, to be used as they are
    transforms: Mapping[str, Transform] | None = None  # a study's, by marker key
    spillover: Spillover | None = None
    parent: Mask | None = None  # the events of the populations to gate within
    parent_name: str = ""
    removal: Removal | None = None  # settled by an earlier run on this file
    surveys: bool = False  # whether spans and pile-ups are found afresh for the given channels
    label_column: int | None = None  # holds manual labels, and so is not modelled


def prepare(
    sample: Sample, settings: PrepareSettings, journal: Journal, given: Given | None = None
) -> Events:
    given = given or Given()
    wanted = [(channel.label, channel.name) for channel in given.channels]
    if given.label_column is not None:
        exclude = (*settings.exclude, sample.channels[given.label_column].name)
        settings = settings.model_copy(update={"exclude": exclude})
    panel = panel_of(sample, settings, journal, wanted, given.spillover)
    if given.parent_name:
        journal.note(f"Gating within {given.parent_name}.")
    removal = given.removal or remove_events(panel, settings, given.parent, journal)
    rows = np.flatnonzero(removal.kept)
    if given.channels:
        channels = _as_they_fit(given.channels, panel, rows, journal)
    else:
        channels = _estimate_channels(panel, panel.some(rows), settings, given, journal)
    on_demand = OnDemand(panel, rows, [[channel.transform.forward] for channel in channels])
    is_large = len(rows) * len(channels) > MOST_HELD
    values = cast(Values, on_demand) if is_large else on_demand[:]
    channels = given.channels or channels
    if given.surveys or not given.channels:
        channels = _surveyed(channels, values, settings.raw, journal)
    return Events(sample, tuple(panel.columns), channels, panel.compensation, removal, values)


def _as_they_fit(
    channels: tuple[ModelChannel, ...],
    panel: Panel,
    rows: np.typing.NDArray[np.intp],
    journal: Journal,
) -> tuple[ModelChannel, ...]:
    """A table may hold scale values, or prepared ones. The reading nearer the model's is taken."""
    sample = panel.sample
    plain = tuple(replace(channel, transform=Transform()) for channel in channels)
    if is_transformed(sample):
        return plain
    if not sample.is_table or plain == channels or not len(rows):
        return channels
    some = panel.some(rows, 5000)

    def misfit(reading: tuple[ModelChannel, ...]) -> float:
        ends = [
            np.quantile(c.transform.forward(values), [0.001, 0.999]) - c.span
            for c, values in zip(reading, some, strict=True)
        ]
        return float(np.abs(ends).sum())

    if misfit(channels) <= misfit(plain):
        return channels
    journal.note("The table's values are on the model's scale already, and were not transformed.")
    return plain


def _estimate_channels(
    panel: Panel, some: Values, settings: PrepareSettings, given: Given, journal: Journal
) -> tuple[ModelChannel, ...]:
    sample, labels = panel.sample, panel.labels
    channels = []
    if given.transforms is None:
        transforms = [
            estimate_transform(request, sample.channels[column], panel.roles[column].kind, values)
            for request, column, values in zip(
                transform_requests(panel, settings), panel.columns, some, strict=True
            )
        ]
    else:
        keys = dict(zip(marker_keys(labels), labels, strict=True))
        if lacking := [label for key, label in keys.items() if key not in given.transforms]:
            raise DataError(
                f"{sample.name} has {', '.join(lacking)}, for which the saved transforms have "
                "none. Leave those out with --exclude, or estimate the transforms anew."
            )
        transforms = [given.transforms[key] for key in keys]
    for column, label, transform in zip(panel.columns, labels, transforms, strict=True):
        own = sample.channels[column]
        channels.append(ModelChannel(own.name, own.marker, label, transform))
    by_transform = defaultdict(list)
    for channel in channels:
        by_transform[str(channel.transform)].append(channel.label)
    parts = (
        f"{', '.join(labels)} ({'as they are' if kind == 'none' else kind})"
        for kind, labels in by_transform.items()
    )
    journal.note(f"Modelling {'; '.join(parts)}.")
    is_automatic = settings.transform == "auto" or settings.transform_folder
    if sample.is_table and is_automatic and list(by_transform) == ["none"] and not settings.raw:
        linear = [
            c.label for c, values in zip(channels, some, strict=True) if _looks_linear(values)
        ]
        # On a display scale of 1024 steps, one dim channel among others is no sign of it.
        if linear and (2 * len(linear) > len(channels) or some.max() > DISPLAY_SCALE):
            journal.warn(
                f"The values of {', '.join(linear)} look untransformed, and a table is modelled as "
                "it is. Add --transform logicle, or --transform arcsinh for mass cytometry."
            )
    return tuple(channels)


def _looks_linear(values: Values) -> bool:
    """Untransformed intensities crowd at the bottom of a long scale."""
    if len(values) < 100:
        return False
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.995])
    if high > DISPLAY_SCALE:
        return bool(high - middle > 8 * (middle - low))
    return bool(high > 100 and 0 < middle - low < high / 50 and middle < high / 20)


def _surveyed(
    channels: tuple[ModelChannel, ...], values: Values, raw: bool, journal: Journal
) -> tuple[ModelChannel, ...]:
    """The channels, with the spans and pile-ups of their prepared values."""
    if not len(values):
        return channels
    surveyed = []
    for channel, some in zip(
        channels, values[:: max(1, len(values) // ESTIMATED_ON)].T, strict=True
    ):
        low, high = map(float, np.quantile(some, [0.001, 0.999]))
        span = (low, high) if high > low else (float(some.min()), float(some.max()))
        surveyed.append(replace(channel, stacks=() if raw else find_stacks(some), span=span))
    if piled := [channel.label for channel in surveyed if channel.stacks]:
        journal.note(f"Eased the pile-ups on {', '.join(piled)} for fitting.")
    return tuple(surveyed)
