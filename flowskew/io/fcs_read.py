"""Read the events of an FCS or LMD file as scale values."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from flowskew.errors import DataError
from flowskew.io.fcs_text import DataSet, read_description, truncated
from flowskew.io.sample import Channel, Sample, check_size

CHUNK_BYTES = 2**20  # turned from rows into columns while it is still in the L2 cache
MAX_DATASETS = 10_000  # a 1536-well plate fits with room to spare
MAX_DECADES = 30  # past this a log amplifier's values would overflow float32


@dataclass(frozen=True)
class _Storage:
    """How one channel is stored, and how a stored value becomes a scale value."""

    channel: Channel
    datatype: str  # I, F, D or A
    width: int  # bytes; 0 for ASCII values between separators
    range: float
    decades: float
    log_zero: float
    gain: float

    def scale(self, stored: NDArray[Any]) -> NDArray[Any]:
        if self.datatype == "I" and self.range > 1:
            bits = min((math.ceil(self.range) - 1).bit_length(), 8 * stored.itemsize)
            stored = stored & stored.dtype.type(2**bits - 1)
        if self.decades:
            return np.asarray(10 ** (stored * (self.decades / self.range)) * self.log_zero)
        return stored if self.gain == 1 else stored.astype(np.float64) / self.gain


def read_fcs(path: Path, dataset: int = 1) -> Sample:
    size = path.stat().st_size
    with path.open("rb") as file:
        datasets, warnings = _list_datasets(file, path.name, size)
        if dataset > len(datasets):
            raise DataError(
                f"{path.name} has no data set {dataset}: it holds {len(datasets)}. "
                "Data sets count from 1."
            )
        chosen = datasets[dataset - 1]
        values, storages, data_warnings = _read_data(file, chosen, size)
    return Sample(
        name=path.name,
        values=values,
        channels=tuple(storage.channel for storage in storages),
        fcs_version=chosen.version,
        keywords=_older_matrix(datasets, chosen) | chosen.keywords,
        path=path,
        dataset=dataset,
        datasets=len(datasets),
        warnings=(*warnings, *data_warnings),
    )


def _older_matrix(datasets: list[DataSet], chosen: DataSet) -> dict[str, str]:
    """An LMD file keeps the matrix of its second data set among the keywords of its first."""
    if len(datasets) != 2 or (datasets[0].version, chosen.version) != ("2.0", "3.0"):
        return {}
    return {key: value for key, value in datasets[0].keywords.items() if key.startswith("$DFC")}


def _list_datasets(file: BinaryIO, name: str, size: int) -> tuple[list[DataSet], list[str]]:
    datasets = [read_description(file, name, 0, size)]
    try:
        while (step := datasets[-1].count("$NEXTDATA", 0)) and len(datasets) < MAX_DATASETS:
            origin = min(datasets[-1].origin + step, size)
            datasets.append(read_description(file, name, origin, size))
    except DataError:
        return datasets, [
            f"$NEXTDATA promises a data set after number {len(datasets)}, but none can be read "
            "there. If you expect more, copy or export the file again."
        ]
    return datasets, []


def _read_data(
    file: BinaryIO, dataset: DataSet, size: int
) -> tuple[NDArray[Any], list[_Storage], list[str]]:
    if dataset.text("$MODE", "L").upper() != "L":
        raise DataError(
            f"{dataset.name} holds histograms ($MODE {dataset.text('$MODE')}), not events. "
            "Export it in list mode."
        )
    channels = dataset.count("$PAR")
    declared = dataset.count("$TOT") if dataset.text("$TOT") else None  # optional in FCS 2.0
    check_size(dataset.name, declared or 0, channels)
    if channels == 0:
        raise dataset.damaged("$PAR says that it has no channels")
    storages = [_storage(dataset, number) for number in range(1, channels + 1)]
    if declared == 0 and dataset.header_data[1] <= dataset.header_data[0] + 1:
        return np.empty((0, channels)), storages, []

    row_bytes = sum(s.width for s in storages) if all(s.width for s in storages) else 0
    start, length = _locate_data(dataset, (declared or 0) * row_bytes)
    start += dataset.origin
    if not row_bytes:
        if start + length > size + 1:
            raise truncated(dataset.name, "DATA", start + length, size)
        file.seek(start)
        return _read_separated(file.read(length), dataset, storages, declared), storages, []

    events = length // row_bytes if declared is None else declared
    check_size(dataset.name, events, channels)
    if start + events * row_bytes > size:
        raise truncated(dataset.name, "DATA", start + events * row_bytes, size)
    if events * row_bytes > length + 1:  # an end offset that is off by one is common
        raise dataset.damaged(
            f"$TOT promises {events:,} events, and its DATA segment holds {length // row_bytes:,}"
        )
    warnings = []
    if (length - 1) // row_bytes > events:
        warnings.append(
            f"The DATA segment has room for {length // row_bytes:,} events, but $TOT counts "
            f"{events:,}, and only those were read. Check the count against the instrument's."
        )
    exact_in_float32 = all(s.datatype == "F" and s.gain == 1 for s in storages)
    values = np.empty((events, channels), np.float32 if exact_in_float32 else np.float64, "F")
    file.seek(start)
    step = max(1, CHUNK_BYTES // row_bytes)
    for first in range(0, events, step):
        rows = min(step, events - first)
        raw = np.frombuffer(file.read(rows * row_bytes), np.uint8).reshape(rows, row_bytes)
        with np.errstate(over="ignore", invalid="ignore"):  # these become non-finite events
            for at, column in enumerate(_columns(raw, dataset, storages)):
                values[first : first + rows, at] = column
    return values, storages, warnings


def _locate_data(dataset: DataSet, expected: int) -> tuple[int, int]:
    """Start and length of DATA. Where HEADER and TEXT disagree, the better fit to $TOT wins."""
    pairs = [dataset.header_data]
    try:
        pairs.append((dataset.count("$BEGINDATA", 0), dataset.count("$ENDDATA", 0)))
    except DataError:
        if not all(dataset.header_data):
            raise
    spans = [(start, end - start + 1) for start, end in pairs if 0 < start <= end]
    if not spans:
        raise dataset.damaged("neither HEADER nor TEXT says where its events are")
    return min(spans, key=lambda span: abs(span[1] - expected)) if expected else spans[0]


def _storage(dataset: DataSet, number: int) -> _Storage:
    key = f"$P{number}"
    name = dataset.text(f"{key}N", f"P{number}")
    datatype = dataset.text(f"{key}DATATYPE", dataset.text("$DATATYPE")).upper()
    if datatype not in ("I", "F", "D", "A"):
        raise dataset.damaged(f'its $DATATYPE is "{datatype[:20]}", not I, F, D or A')
    if datatype == "A":
        width = 0 if dataset.text(f"{key}B") == "*" else dataset.count(f"{key}B")
    else:
        bits = dataset.count(f"{key}B")
        width = math.ceil(bits / 8)
        if not {"I": 0 < bits <= 64, "F": bits == 32, "D": bits == 64}[datatype]:
            raise dataset.damaged(f"{key}B gives {bits} bits to a value of type {datatype}")

    is_float = datatype in "FD"
    try:
        top = dataset.number(f"{key}R")
    except DataError:
        if not is_float:  # floats need no range to be read
            raise
        top = 0
    is_time = name.lower() == "time"
    decades, log_zero = (0.0, 1.0) if is_float or is_time else _amplifier(dataset, key, top)
    gain = 1.0 if is_time or decades else dataset.number(f"{key}G", 1) or 1.0

    def scaled(stored: float) -> float | None:
        if not top:
            return None
        return 10 ** (decades * stored / top) * log_zero if decades else stored / gain

    channel = Channel(
        name=name,
        marker=dataset.text(f"{key}S"),
        top=scaled(top),
        ceiling=scaled(top - 1),
        log_amplified=decades > 0,
        declared_type=dataset.text(f"{key}TYPE"),
    )
    return _Storage(channel, datatype, width, top, decades, log_zero, gain)


def _amplifier(dataset: DataSet, key: str, top: float) -> tuple[float, float]:
    """The decades of a log amplifier (0 for a linear one) and its value at channel zero."""
    text = dataset.text(f"{key}E", "0,0")
    try:
        decades, log_zero = (
            float(part) for part in (text if "," in text else f"{text},0").split(",")
        )
    except ValueError:
        decades = log_zero = math.nan
    if not (0 <= decades <= MAX_DECADES and 0 <= log_zero < 1e6) or (decades and not top):
        raise dataset.damaged(f'{key}E is "{text[:40]}", which describes no amplifier')
    return decades, log_zero or 1.0


def _columns(
    raw: NDArray[np.uint8], dataset: DataSet, storages: list[_Storage]
) -> Iterator[NDArray[Any]]:
    """The scale values of each channel, from bytes of shape (events, bytes in an event)."""
    at = 0
    for storage in storages:
        cells = raw[:, at : at + storage.width]
        at += storage.width
        if storage.datatype == "A":
            yield storage.scale(_parse_ascii(cells.view(f"S{storage.width}")[:, 0], dataset))
            continue
        order = _byte_order(dataset, storage.width)
        kind = "u" if storage.datatype == "I" else "f"
        if storage.width in (1, 2, 4, 8) and order in (sorted(order), sorted(order)[::-1]):
            stored = cells.view(f"{'>' if order[0] else '<'}{kind}{storage.width}")
        else:
            padded = np.zeros((len(raw), 4 if storage.width <= 4 else 8), np.uint8)
            padded[:, order] = cells
            stored = padded.view(f"<{kind}{padded.shape[1]}")
        yield storage.scale(stored[:, 0])


def _byte_order(dataset: DataSet, width: int) -> list[int]:
    """The significance of each stored byte of a value, with 0 for the least."""
    text = dataset.text("$BYTEORD").replace(" ", "")
    if width == 1 or text in ("1,2", "1,2,3", "1,2,3,4", "1,2,3,4,5,6,7,8"):
        return list(range(width))
    if text in ("2,1", "3,2,1", "4,3,2,1", "8,7,6,5,4,3,2,1"):
        return list(range(width))[::-1]
    if text == "3,4,1,2" and width in (2, 4):  # the PDP-11's order, allowed up to FCS 3.0
        return [2, 3, 0, 1][-width:]
    raise dataset.damaged(f'its $BYTEORD is "{text[:40]}", which is no known byte order')


def _read_separated(
    data: bytes, dataset: DataSet, storages: list[_Storage], declared: int | None
) -> NDArray[np.float64]:
    stored = _parse_ascii(np.array(data.replace(b",", b" ").split(), np.object_), dataset)
    events, left_over = divmod(len(stored), len(storages))
    if left_over or declared not in (None, events):
        raise dataset.damaged(f"its {len(stored):,} ASCII values do not fit $TOT and $PAR")
    columns = stored.reshape(events, len(storages)).T
    return np.array([s.scale(column) for s, column in zip(storages, columns, strict=True)]).T


def _parse_ascii(words: NDArray[Any], dataset: DataSet) -> NDArray[np.float64]:
    try:
        return words.astype(np.float64)
    except ValueError:
        raise dataset.damaged("its ASCII data hold something that is not a number") from None
