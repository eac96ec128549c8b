"""YAML, read without its surprises.

Every scalar stays the text that the user typed, and the option that receives it decides what it
means. So `no` can be a marker, `007` a sample, and `1e-4` a number.
"""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from flowskew.errors import DataError, SettingsError
from flowskew.io.text import read_text

MAX_BYTES = 2**20
MAX_VALUES = 200_000  # with aliases expanded; a plain file of MAX_BYTES holds fewer
MAX_DEPTH = 20
_NULLS = ("", "~", "null", "Null", "NULL")


@dataclass(frozen=True)
class Document:
    path: Path
    values: dict[str, Any]
    lines: dict[tuple[str | int, ...], int]  # of each key and item, by its way down from the top

    def place(self, *way: str | int) -> str:
        """Where a key stands, to begin a message with."""
        known = next((way[:n] for n in range(len(way), 0, -1) if way[:n] in self.lines), None)
        return f"{self.path.name}, line {self.lines[known]}" if known else self.path.name


def read_yaml(path: Path) -> Document:
    try:
        if path.is_file() and path.stat().st_size > MAX_BYTES:
            raise DataError(f"{path.name} is over the limit of 1 MiB. List the samples in a sheet.")
        text = read_text(path)
        root = yaml.compose(text.content, yaml.SafeLoader)
    except DataError as error:
        raise SettingsError(str(error)) from None
    except RecursionError:
        raise SettingsError(f"{path.name} is nested too deeply. Simplify it.") from None
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None)
        raise SettingsError(
            f"{path.name}{f', line {mark.line + 1}' if mark else ''} is not valid YAML: "
            f"{problem or 'it holds a control character'}. Indent with spaces, and put quotes "
            "around text that starts with * or holds a colon."
        ) from None
    for warning in text.warnings:
        logging.getLogger("flowskew").warning("%s", warning)
    document = Document(path, {}, {})
    if root is not None and not isinstance(root, yaml.MappingNode):
        raise SettingsError(
            f"{path.name} holds no options. Write one on each line, as in `k: 2-15`."
        )
    document.values.update(_convert(root, (), document) if root else {})
    return document


def _convert(node: yaml.Node, way: tuple[str | int, ...], document: Document) -> Any:
    if len(document.lines) > MAX_VALUES or len(way) > MAX_DEPTH:
        raise SettingsError(
            f"{document.path.name} expands to too many or too deeply nested values. "
            "Write it out without nested aliases."
        )
    if isinstance(node, yaml.ScalarNode):
        return None if node.style is None and node.value in _NULLS else node.value.strip()
    if isinstance(node, yaml.SequenceNode):
        items = []
        for at, item in enumerate(node.value):
            document.lines[*way, at] = item.start_mark.line + 1
            items.append(_convert(item, (*way, at), document))
        return items
    values: dict[str, Any] = {}
    for key_node, value_node in node.value:
        key = key_node.value.strip() if isinstance(key_node, yaml.ScalarNode) else "?"
        line = key_node.start_mark.line + 1
        if key in values:
            raise SettingsError(
                f"{document.path.name}, line {line}: {key} was already given on line "
                f"{document.lines[*way, key]}. Keep one of them."
            )
        document.lines[*way, key] = line
        values[key] = _convert(value_node, (*way, key), document)
    merged = values.pop("<<", None)
    return merged | values if isinstance(merged, dict) else values
