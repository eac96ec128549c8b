"""Which folder a sample's results go to, and whether flowskew may replace what is there."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from flowskew.errors import DataError
from flowskew.io.inputs import fingerprint, stem

OUR_FILES = frozenset(
    [
        "model.json",
        "populations.csv",
        "labels.csv",
        "selection.csv",
        "gated.fcs",
        "heatmap.png",
        "gates.png",
        "selection.png",
        "report.html",
    ]
)
LONGEST_NAME_BYTES = 180  # file systems allow 255


def stored_record(folder: Path) -> dict[str, Any] | None:
    """The record in a sample's folder that flowskew wrote, or None for any other folder."""
    try:
        record = json.loads((folder / "model.json").read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    is_ours = isinstance(record, dict) and "format_version" in record
    return record if is_ours and isinstance(record.get("input"), dict) else None


def check_replaceable(folder: Path, source: Path | None) -> None:
    if source and folder.resolve() in source.resolve().parents:
        raise DataError(
            f"The results for {source} would replace the folder that holds it. "
            "Choose another place with -o."
        )
    try:
        is_free = not folder.exists() or (folder.is_dir() and not any(folder.iterdir()))
    except OSError:
        is_free = False
    # A result folder whose model.json has been damaged is still known by the rest.
    is_ours = stored_record(folder) or all(
        (folder / name).is_file() for name in ("model.json", "labels.csv", "gated.fcs", "gates.png")
    )
    if not (is_free or is_ours):
        raise DataError(
            f"{folder} exists, and flowskew did not write it. "
            "Move it, or choose another place with -o."
        )


def safe_name(text: str) -> str:
    """A file name that stays inside its folder, on any system."""
    name = re.sub(r'[\x00-\x1f/\\:*?"<>|\ud800-\udfff]', "_", text).strip(" .")
    return name.encode()[:LONGEST_NAME_BYTES].decode(errors="ignore") or "sample"


def folder_names(files: Sequence[Path], output: Path) -> list[str]:
    """A folder for each file: its stem, and where that is shared or taken, more of its path."""
    stems = [safe_name(stem(file.name)) for file in files]
    shared = Counter(name.casefold() for name in stems)
    names: dict[int, str] = {}
    taken = {"summary.csv", "index.html", "report.html"}
    for at in sorted(
        range(len(files)), key=lambda at: (shared[stems[at].casefold()], files[at].resolve())
    ):
        file, plain = files[at], stems[at]
        longer = safe_name(f"{file.resolve().parent.name}_{plain}")
        choices = [plain, longer, *(f"{longer}_{copy}" for copy in range(2, len(files) + 100))]
        holders = {name: _holder(output / name) for name in choices[:10]}
        own = [name for name, holder in holders.items() if holder == file.resolve()]
        choices = own + choices[shared[plain.casefold()] > 1 :]
        names[at] = next(
            name
            for name in choices
            if name.casefold() not in taken and not _is_anothers(output / name, file)
        )
        taken.add(names[at].casefold())
    return [names[at] for at in range(len(files))]


def _holder(folder: Path) -> Path | None:
    record = stored_record(folder)
    path = record["input"].get("path") if record else None
    return (folder.resolve() / path).resolve() if isinstance(path, str) else None


def _is_anothers(folder: Path, file: Path) -> bool:
    """Whether the folder holds the results of a different file, which still exists."""
    holder = _holder(folder)
    if holder is None or holder == file.resolve() or not (holder.is_file() and file.is_file()):
        return False
    return fingerprint(holder) != fingerprint(file)
