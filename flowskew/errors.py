"""What a user can get wrong. Each message names the thing, the cause and the way out."""

import difflib
from collections.abc import Iterable


class FlowskewError(Exception):
    """A fault in what flowskew was given, as opposed to a fault in flowskew."""


class DataError(FlowskewError):
    """An input cannot be read or modelled, or a result cannot be written."""


class SettingsError(FlowskewError):
    """An option is unknown, or has a value that makes no sense."""


def lacking_extra(extra: str, purpose: str) -> SettingsError:
    return SettingsError(
        f"{purpose} needs packages that are not installed. In flowskew's source folder, run: "
        f'pip install ".[{extra}]"'
    )


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, with a leading space; empty if none is near."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.6)
    return f" Did you mean {by_folded[nearest[0]]}?" if nearest else ""
