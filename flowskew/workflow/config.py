"""Settings from a YAML file, with the command line or Python arguments on top."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from flowskew.errors import SettingsError
from flowskew.io.yaml_file import Document, read_yaml
from flowskew.settings import Options, Settings

Chosen = TypeVar("Chosen", bound=Options)

_NAME_A_FILE = ("compensation",)


def settings_from(
    kind: type[Chosen], config: Path | None, overrides: Mapping[str, Any], as_flags: bool = False
) -> Chosen:
    """`as_flags` names the overrides in messages as they are typed on the command line."""
    values, places = options_in(read_yaml(config)) if config else ({}, {})
    # One file may serve several commands, each of which takes the options that it has.
    values = {
        k: v for k, v in values.items() if k in kind.model_fields or k not in Settings.model_fields
    }
    places |= {key: f"--{key.replace('_', '-')}" if as_flags else key for key in overrides}
    return kind.checked(values | dict(overrides), places)


def options_in(document: Document, *way: str | int) -> tuple[dict[str, Any], dict[str, str]]:
    """The options of a mapping in a document, and where each stands.

    Keys may be spelt as on the command line, and paths are relative to the document.
    """
    mapping: Any = document.values
    for step in way:
        mapping = mapping[step]
    values: dict[str, Any] = {}
    places: dict[str, str] = {}
    for typed, value in mapping.items():
        key = typed.lower().lstrip("-").replace("-", "_").replace(" ", "_")
        place = f"{document.place(*way, typed)}: {typed}"
        if key.startswith("no_") and key[3:] in Settings.model_fields:
            opposites = {"true": "false", "yes": "no", "on": "off"}
            opposites |= {word: opposite for opposite, word in opposites.items()}
            key, value = key[3:], opposites.get(str(value).lower(), value)
        if key in places:
            raise SettingsError(f"{place} repeats {places[key]}. Keep one of them.")
        places[key] = place
        if key in _NAME_A_FILE and isinstance(value, str):
            value = _beside(document, value)
        if value is not None:
            values[key] = value
    return values, places


def _beside(document: Document, word_or_path: str) -> str:
    if word_or_path.lower() in ("no", "off", "false"):
        return "none"
    path = document.path.parent / Path(word_or_path).expanduser()
    return word_or_path if word_or_path.lower() in ("auto", "none") else str(path)
