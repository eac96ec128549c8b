"""The steps from a sample to the events that are modelled."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flowskew.errors import DataError
from flowskew.io.sample import STAGE_KEYWORD, Sample
from flowskew.prepare.channels import choose_channels, find_channel, labels_of
from flowskew.prepare.compensation import Compensation, choose_compensation, compensated
from flowskew.prepare.journal import Journal
from flowskew.prepare.pileups import Stack, ease, find_stacks
from flowskew.prepare.removal import Removal, saturated
from flowskew.prepare.roles import Role, roles_of
from flowskew.prepare.transforms import Transform, Values, estimate_transform
from flowskew.settings import PrepareSettings

CHUNK_EVENTS = 16_384
ESTIMATED_ON = 100_000  # events, evenly spaced: plenty for a 5% quantile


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
    values: Values  # (kept events, channels), each channel contiguous

    @cached_property
    def rows(self) -> np.typing.NDArray[np.intp]:
        """The place of each kept event in the sample."""
        return np.flatnonzero(self.removal.kept)

    def eased(self) -> Values:
        """The values for fitting, with pile-ups spread out. They are copied only if some are."""
        result = self.values
        for at, channel in enumerate(self.channels):
            column = self.values[:, at]
            if (spread := ease(column, channel.stacks, channel.label)) is not column:
                result = result.copy(order="F") if result is self.values else result
                result[:, at] = spread
        return result


def prepare(sample: Sample, settings: PrepareSettings, journal: Journal) -> Events:
    journal.introduce(sample)
    roles = roles_of(sample)
    columns = choose_channels(sample, roles, settings, journal)
    compensation = choose_compensation(
        sample, roles, "none" if settings.raw else settings.compensation, journal
    )
    columns = _varying(sample, columns, journal)

    removal = Removal.of_none(sample.events)
    removal = removal.adding("non-finite", _non_finite(sample, compensation, columns))
    if settings.clean and not settings.raw:
        removal = removal.adding("saturated", saturated(sample, columns))
    if counts := removal.counts():
        listed = ", ".join(f"{count:,} {reason}" for reason, count in counts.items())
        journal.note(f"Removed {listed} of {sample.events:,} events.")

    rows = np.flatnonzero(removal.kept)
    some = compensated(sample, compensation, columns, rows[:: max(1, len(rows) // ESTIMATED_ON)])
    channels = _estimate_channels(sample, roles, columns, some, settings, journal)
    values = _transformed(sample, compensation, columns, channels, rows)
    channels = _surveyed(channels, values, settings.raw, journal)
    return Events(sample, tuple(columns), channels, compensation, removal, values)


def _varying(sample: Sample, columns: list[int], journal: Journal) -> list[int]:
    def varies(values: Values) -> bool:
        head = values[:1000][np.isfinite(values[:1000])]
        finite = head if len(head) and np.ptp(head) else values[np.isfinite(values)]
        return bool(len(finite) and finite.min() < finite.max())

    kept = [column for column in columns if varies(sample.values[:, column])]
    if sample.events < 2 or len(kept) == len(columns):
        return columns
    if not kept:
        raise DataError(
            f"{sample.name} has no channel whose values differ between events. "
            "Check the export, or name other channels with --channels."
        )
    listed = ", ".join(str(sample.channels[column]) for column in columns if column not in kept)
    journal.warn(f"Left out {listed}: empty, or the same for every event.")
    return kept


def _non_finite(
    sample: Sample, compensation: Compensation | None, columns: Sequence[int]
) -> np.typing.NDArray[np.bool_]:
    suspect = np.zeros(sample.events, bool)
    for column in {*columns, *(compensation.columns if compensation else ())}:
        suspect |= ~np.isfinite(sample.values[:, column])
    rows = np.flatnonzero(suspect)
    suspect[rows] = ~np.isfinite(compensated(sample, compensation, columns, rows)).all(axis=0)
    return suspect


def _estimate_channels(
    sample: Sample,
    roles: Sequence[Role],
    columns: Sequence[int],
    some: Values,
    settings: PrepareSettings,
    journal: Journal,
) -> tuple[ModelChannel, ...]:
    requests = _transform_requests(sample, roles, settings)
    channels = []
    for column, label, values in zip(columns, labels_of(sample, roles, columns), some, strict=True):
        own = sample.channels[column]
        transform = estimate_transform(requests[column], own, roles[column].kind, values)
        channels.append(ModelChannel(own.name, own.marker, label, transform))
    by_transform = defaultdict(list)
    for channel in channels:
        by_transform[str(channel.transform)].append(channel.label)
    parts = (
        f"{', '.join(labels)} ({'as they are' if kind == 'none' else kind})"
        for kind, labels in by_transform.items()
    )
    journal.note(f"Modelling {'; '.join(parts)}.")
    if sample.is_table and settings.transform == "auto" and not settings.raw:
        linear = [
            c.label for c, values in zip(channels, some, strict=True) if _looks_linear(values)
        ]
        if linear:
            journal.warn(
                f"The values of {', '.join(linear)} look untransformed, and a table is modelled as "
                "it is. Add --transform logicle, or --transform arcsinh for mass cytometry."
            )
    return tuple(channels)


def _transform_requests(
    sample: Sample, roles: Sequence[Role], settings: PrepareSettings
) -> list[str]:
    if isinstance(settings.transform, str):
        is_ready = settings.transform == "auto" and sample.keyword(STAGE_KEYWORD) == "prepared"
        return ["none" if settings.raw or is_ready else settings.transform] * len(roles)
    by_name = dict(settings.transform)
    requests = [by_name.pop("default", "auto")] * len(roles)
    for name, request in by_name.items():
        requests[find_channel(sample, roles, name)] = request
    return requests


def _looks_linear(values: Values) -> bool:
    """Untransformed intensities crowd at the bottom of a long scale."""
    if len(values) < 100:
        return False
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.995])
    if high > 1100:  # past the 1024 channels of a display scale
        return bool(high - middle > 8 * (middle - low))
    return bool(high > 100 and 0 < middle - low < high / 50 and middle < high / 20)


def _transformed(
    sample: Sample,
    compensation: Compensation | None,
    columns: Sequence[int],
    channels: Sequence[ModelChannel],
    rows: np.typing.NDArray[np.intp],
) -> Values:
    values = np.empty((len(rows), len(columns)), sample.values.dtype, "F")
    for first in range(0, len(rows), CHUNK_EVENTS):
        wanted = rows[first : first + CHUNK_EVENTS]
        chunk = compensated(sample, compensation, columns, slice(wanted[0], wanted[-1] + 1))
        chunk = chunk if chunk.shape[1] == len(wanted) else chunk[:, wanted - wanted[0]]
        for at, channel in enumerate(channels):
            values[first : first + CHUNK_EVENTS, at] = channel.transform.forward(chunk[at])
    return values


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
