"""Every option, declared once. YAML keys, command-line options and Python arguments follow."""

import math
import os
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails

from flowskew.errors import SettingsError, did_you_mean

MAX_K = 200
TRANSFORM_KINDS = ("auto", "logicle", "arcsinh", "log", "none")


def option(default: Any, description: str, metavar: str | None = None, **checks: Any) -> Any:
    extra: dict[str, Any] | None = {"metavar": metavar} if metavar else None
    return Field(default, description=description, json_schema_extra=extra, **checks)


def _names(value: Any) -> Any:
    """`A,B` or a list, as a tuple of names."""
    if isinstance(value, str | int):
        value = str(value).split(",")
    if isinstance(value, list | tuple):
        return tuple(name for item in value if (name := str(item).strip()))
    return value


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _path_or_word(value: Any) -> Any:
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    return _lower(value) if _lower(value) in ("auto", "none") else value


def _k(value: Any) -> str:
    if isinstance(value, range) and value.step == 1:
        value = (value.start, value.stop - 1)
    text = "-".join(map(str, value)) if isinstance(value, list | tuple) else _lower(str(value))
    if text == "auto":
        return "auto"
    match = re.fullmatch(r"([0-9]{1,9})(?:\s*(?:-|–|:|\.\.)\s*([0-9]{1,9}))?", text)
    if not match:
        raise ValueError("give auto, a number such as 5, or a range such as 2-15")
    low, high = int(match[1]), int(match[2] or match[1])
    if not 1 <= low <= high <= MAX_K:
        raise ValueError(f"K runs from 1 to {MAX_K}, and a range gives its smaller end first")
    return str(low) if low == high else f"{low}-{high}"


def _transform(value: Any) -> Any:
    if isinstance(value, str) and "=" in value:
        value = dict(pair.strip().rpartition("=")[::2] for pair in value.split(","))
    if isinstance(value, Mapping):
        return {str(channel): _transform(kind) for channel, kind in value.items()}
    kind, colon, cofactor = _lower(str(value)).partition(":")
    if kind in TRANSFORM_KINDS and not colon:
        return kind
    if kind == "arcsinh":
        try:
            if 0 < float(cofactor) < math.inf:
                return f"arcsinh:{cofactor.strip()}"
        except ValueError:
            raise ValueError("the cofactor must be a number, as in arcsinh:150") from None
        raise ValueError("the cofactor must be above 0, as in arcsinh:150")
    raise ValueError("give auto, logicle, arcsinh, arcsinh:COFACTOR, log or none")


Names = Annotated[tuple[str, ...], BeforeValidator(_names)]
Lower = BeforeValidator(_lower)


class Options(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def checked(cls, values: Mapping[str, Any], places: Mapping[str, str] | None = None) -> Self:
        """Validate values, with a `SettingsError` that says where each bad one came from."""
        try:
            return cls.model_validate(dict(values))
        except ValidationError as error:
            faults = {tuple(e["loc"][:1]): e for e in reversed(error.errors())}
            lines = [cls._explain(fault, places or {}) for fault in reversed(faults.values())]
            raise SettingsError("\n".join(lines)) from None

    def as_flags(self) -> list[str]:
        """The command-line options that give these settings."""
        words = []
        for key, value in self.model_dump(exclude_defaults=True).items():
            flag = key.replace("_", "-")
            if isinstance(value, bool):
                words.append(f"--{flag}" if value else f"--no-{flag}")
            elif isinstance(value, dict):
                words += [f"--{flag}", ",".join(f"{name}={own}" for name, own in value.items())]
            else:
                words += [f"--{flag}", ",".join(value) if isinstance(value, tuple) else str(value)]
        return words

    @classmethod
    def _explain(cls, fault: ErrorDetails, places: Mapping[str, str]) -> str:
        cause = fault["msg"].removeprefix("Value error, ")
        if not fault["loc"]:
            return cause
        key = str(fault["loc"][0])
        place = places.get(key, key)
        if fault["type"] == "extra_forbidden":
            return f"{place} is not an option.{did_you_mean(key, cls.model_fields)}"
        cause = re.sub("^Input should be", "it should be", cause)
        hint = ""
        if fault["type"] == "literal_error":
            hint = did_you_mean(str(fault["input"]), re.findall("'(.*?)'", cause))
        return f'{place} cannot be "{str(fault["input"])[:60]}": {cause}.{hint}'


class PrepareSettings(Options):
    """From a file to the events that are modelled."""

    dataset: int = option(1, "Which data set of an FCS file to read, counting from 1.", "N", ge=1)
    channels: Names = option(
        (), "The channels or markers to model. By default, each stained detector or metal.", "A,B"
    )
    exclude: Names = option((), "Channels or markers to leave out.", "A,B")
    scatter: bool = option(False, "Model forward and side scatter too.")
    compensation: Annotated[str, BeforeValidator(_path_or_word)] = option(
        "auto", "auto uses the file's own matrix; or none; or a matrix file.", "auto|none|FILE"
    )
    transform: Annotated[str | dict[str, str], BeforeValidator(_transform)] = option(
        "auto",
        "auto, logicle, arcsinh[:COFACTOR], log or none. Or one for each channel, "
        "as in CD3=log,CD4=logicle.",
        "KIND",
    )
    clean: bool = option(True, "Remove saturated events from FCS files.")
    raw: bool = option(
        False, "Model the scale values as they are, by plain maximum likelihood and on all events."
    )

    @model_validator(mode="after")
    def _raw_means_raw(self) -> Self:
        if self.raw and not all(v in ("auto", "none") for v in (self.compensation, self.transform)):
            raise ValueError(
                "raw leaves the values as they are, so it cannot go with a compensation or a "
                "transform. Drop one of them."
            )
        return self


class MixtureSettings(Options):
    """From events to mixtures."""

    family: Annotated[Literal["skew-t"], Lower] = option("skew-t", "The components' distribution.")
    k: Annotated[str, BeforeValidator(_k)] = option(
        "auto",
        "The number of components, or a range. auto grows it until the criterion stops improving.",
        "auto|5|2-15",
    )
    criterion: Annotated[Literal["icl", "awe", "bic", "aic"], Lower] = option(
        "icl", "What chooses K."
    )
    starts: int = option(4, "k-means starts for each K that is asked for.", "N", ge=0, le=1000)
    max_iter: int = option(1000, "The most EM iterations for one fit.", "N", ge=1)
    tol: float | None = option(
        None,
        "EM stops when the log-likelihood can gain less than this for each event. By default "
        "1e-4, which settles the populations; with --raw or --no-merge 1e-5, which settles the "
        "parameters.",
        "X",
        ge=0,
    )
    search_events: int = option(
        40_000, "Search for K on a weighted subsample of about this size.", "N", ge=1000
    )
    seed: int = option(0, "The same input, settings and seed give the same labels.", "N", ge=0)

    @property
    def k_range(self) -> tuple[int, int] | None:
        if self.k == "auto":
            return None
        ends = self.k.split("-")
        return int(ends[0]), int(ends[-1])


class GatingSettings(Options):
    """From components to populations."""

    merge: bool = option(
        True, "Merge components into populations. Without it, each is one, as in the papers."
    )
    populations: int | None = option(
        None, "Give exactly this many populations.", "N", ge=1, le=MAX_K
    )


class RunSettings(Options):
    """How the work is done. None of these changes a result."""

    threads: int | None = option(
        None, "Threads for each sample. By default, the available cores.", "N", ge=1
    )


class Settings(RunSettings, GatingSettings, MixtureSettings, PrepareSettings):
    """All the options of `fit`."""

    @model_validator(mode="after")
    def _populations_fit_in_k(self) -> Self:
        if self.populations and self.k_range:
            low, high = self.k_range
            if self.populations > high or (not self.merge and self.populations < low):
                raise ValueError(
                    f"{self.populations} populations cannot be made with K = {self.k}"
                    f"{'' if self.merge else ' and no merging'}. Change one, or leave k at auto."
                )
        return self
