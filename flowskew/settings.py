"""Every option, declared once. YAML keys, command-line options and Python arguments follow."""

import os
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from flowskew.options import (
    MAX_K,
    Lower,
    Names,
    Options,
    PathText,
    is_transform_kind,
    option,
    path_or_word,
    read_k,
    read_nu,
    read_transform,
    some_of,
)
from flowskew.prior_settings import PriorSettings, read_prior
from flowskew.ranges import parse_ranges

CLEANING_STEPS = ("saturated", "unstable", "doublet", "debris", "dead", "bead")
FAMILY_NAMES = ("skew-t", "skew-normal", "skew-slash", "unrestricted-skew-t", "t", "normal")
PARAMETERS = ("weight", "location", "skew", "scale", "nu")
BAYESIAN_CRITERIA = ("dic2", "dic4a", "waic1", "waic2", "evidence")
MAX_EVIDENCE_K = 5  # bridge sampling sums over all K! labellings, and is unstable beyond this


def _ranges(texts: tuple[str, ...]) -> tuple[str, ...]:
    for text in texts:
        parse_ranges(text)
    return texts


def _within(text: str | None) -> str | None:
    if text is not None and not all(part.strip() for part in text.rpartition(":")):
        raise ValueError("give a result and its populations, as in results/day1:1,3")
    return text


def changed_paths(
    values: Mapping[str, Any],
    change: Callable[[str], str],
    exists: Callable[[str], bool] = os.path.exists,
) -> dict[str, str]:
    """The options that name a file or a folder, with its path changed. `labels` and `init` may
    name a column instead, so they count only if there is such a file."""
    update = {}
    for key, value in values.items():
        if not isinstance(value, str):
            continue
        if key == "within" and ":" in value:
            result, _, populations = value.rpartition(":")
            update[key] = f"{change(result.strip())}:{populations}"
        elif (key == "compensation" and value.lower() not in ("auto", "none")) or (
            key in ("transform", "labels", "init")
            and not (key == "transform" and is_transform_kind(value))
            and exists(value)
        ):
            update[key] = change(value)
    return update


class EventSettings(Options):
    """Which events are gated, and how they are compensated."""

    dataset: int = option(1, "Which data set of an FCS file to read, counting from 1.", "N", ge=1)
    compensation: Annotated[str, BeforeValidator(path_or_word)] = option(
        "auto", "auto uses the file's own matrix; or none; or a matrix file.", "auto|none|FILE"
    )
    clean: bool | None = option(
        None,
        "Remove saturated events, unstable stretches, doublets, debris, dead cells and beads. "
        "By default FCS files are cleaned, and tables are not.",
    )
    skip_cleaning: Annotated[tuple[str, ...], BeforeValidator(some_of(CLEANING_STEPS))] = option(
        (), f"Cleaning steps to leave out, from {', '.join(CLEANING_STEPS)}.", "STEP,STEP"
    )
    viability: str | None = option(
        None, "The dye that stains dead cells. By default, one that is labelled so.", "MARKER"
    )
    keep: Annotated[Names, AfterValidator(_ranges)] = option(
        (), 'Keep only events in a range of compensated scale values: "FSC-A>50000".', "RANGE"
    )
    within: Annotated[str | None, AfterValidator(_within)] = option(
        None,
        "Gate only inside populations of an earlier result, given by number, name or phenotype: "
        '"results:CD3+ CD19-".',
        "RESULT:POPULATIONS",
    )


class PrepareSettings(EventSettings):
    """From a file to the values that are modelled."""

    channels: Names = option(
        (), "The channels or markers to model. By default, each stained detector or metal.", "A,B"
    )
    exclude: Names = option((), "Channels or markers to leave out.", "A,B")
    scatter: bool = option(False, "Model forward and side scatter too.")
    transform: Annotated[str | dict[str, str], BeforeValidator(read_transform)] = option(
        "auto",
        "auto, logicle, arcsinh[:COFACTOR], log or none; one for each channel, as in "
        "CD3=log,default=logicle; or a result folder whose transforms to reuse.",
        "KIND|RESULT",
    )
    raw: bool = option(
        False, "Model the scale values as they are, by plain maximum likelihood and on all events."
    )

    @property
    def transform_folder(self) -> str | None:
        value = self.transform
        return value if isinstance(value, str) and not is_transform_kind(value) else None

    @model_validator(mode="after")
    def _raw_means_raw(self) -> Self:
        changes = any(v not in ("auto", "none") for v in (self.compensation, self.transform))
        if self.raw and (changes or self.clean or self.viability):
            raise ValueError(
                "raw leaves the values as they are, so it cannot go with a compensation, a "
                "transform or cleaning. Drop one of them."
            )
        return self


class MixtureSettings(Options):
    """From events to mixtures."""

    family: Annotated[tuple[str, ...], BeforeValidator(some_of(FAMILY_NAMES))] = option(
        ("skew-t",),
        f"The components' distribution: {', '.join(FAMILY_NAMES)}. Of several, the best is kept.",
        "NAME,NAME",
        min_length=1,
    )
    k: Annotated[str, BeforeValidator(read_k)] = option(
        "auto",
        "The number of components, or a range. auto grows it until the criterion stops improving.",
        "auto|5|2-15",
    )
    criterion: Annotated[
        Literal["icl", "awe", "bic", "aic", "dic2", "dic4a", "waic1", "waic2", "evidence"], Lower
    ] = option("icl", "What chooses K. The last five need the Bayesian backend.")
    nu: Annotated[str, BeforeValidator(read_nu)] = option(
        "exact",
        "How the tails' nu is found: on the likelihood itself, by the papers' quick update, or "
        "held at a number.",
        "exact|approximate|NUMBER",
    )
    starts: int | None = option(
        None,
        "k-means starts for each K that is asked for. By default 32 for one K, and 4 in a range.",
        "N",
        ge=0,
        le=1000,
    )
    init: PathText = option(
        None, "Start from a saved model, or from labels in a column or a file.", "MODEL|LABELS"
    )
    fix: Annotated[tuple[str, ...], BeforeValidator(some_of(PARAMETERS))] = option(
        (), f"Parameters to hold where --init puts them, from {', '.join(PARAMETERS)}.", "A,B"
    )
    test_skewness: bool = option(
        False, "Test the skewed fit against the symmetric one, by their likelihood ratio."
    )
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

    @property
    def start_count(self) -> int:
        return (32 if self.k.isdecimal() else 4) if self.starts is None else self.starts

    @property
    def fixed_nu(self) -> float | None:
        return None if self.nu in ("exact", "approximate") else float(self.nu)


class BayesSettings(Options):
    """Sampling the posterior."""

    backend: Annotated[Literal["em", "bayes"], Lower] = option(
        "em", "Maximise the likelihood, or sample the posterior."
    )
    draws: int | None = option(
        None,
        "Sweeps of each chain after its burn-in. By default 2,000, and for the chosen K up to "
        "about 40,000, until the chains agree.",
        "N",
        ge=20,
        le=10**7,
    )
    burn_in: int = option(1000, "Sweeps of each chain that are thrown away.", "N", ge=0, le=10**7)
    chains: int = option(4, "Chains for each K.", "N", ge=1, le=64)
    chain_start: Annotated[Literal["em", "k-means"], Lower] = option(
        "em", "Start chains dispersed around the EM fit, or each from its own k-means."
    )
    prior: Annotated[PriorSettings, BeforeValidator(read_prior)] = option(
        PriorSettings.model_construct(),
        "fruhwirth-schnatter (the default) or nascimento, with any hyperparameters, as in "
        "nascimento,e0=1.",
        "PRESET,NAME=X",
    )
    relabel: Annotated[Literal["k-means", "stephens"], Lower] = option(
        "k-means", "How label switching is undone."
    )


class GatingSettings(Options):
    """From components to populations."""

    merge: bool = option(
        True, "Merge components into populations. Without it, each is one, as in the papers."
    )
    populations: int | None = option(
        None, "Give exactly this many populations.", "N", ge=1, le=MAX_K
    )
    labels: PathText = option(
        None, "Learn the populations from manual labels, in a column or a file.", "COLUMN|FILE"
    )


class OutputSettings(Options):
    """What is written besides the usual results."""

    split: bool = option(False, "Write an FCS file for each population.")
    gating_ml: bool = option(False, "Write Gating-ML 2.0 gates that approximate the populations.")
    anndata: bool = option(False, "Write gated.h5ad, for scanpy and pytometry.")


class RunSettings(Options):
    """How the work is done. None of these changes a result."""

    threads: int | None = option(
        None, "Threads for each sample. By default, the cores are shared among the jobs.", "N", ge=1
    )
    jobs: int | None = option(
        None, "Samples at a time. By default, as many as cores and memory allow.", "N", ge=1
    )
    scheduler: str | None = option(None, "Run the samples on a Dask scheduler.", "ADDRESS")
    force: bool = option(False, "Redo samples whose input and settings are unchanged.")


class Settings(
    RunSettings, OutputSettings, GatingSettings, BayesSettings, MixtureSettings, PrepareSettings
):
    """All the options of `fit` and `compare`, as keyword arguments."""

    def with_paths(self, change: Callable[[str], str], checked: bool = True) -> Self:
        """These settings, with every path among them changed."""
        update = changed_paths(dict(self), change)
        return self.changed(**update) if checked else self.model_copy(update=update)

    @model_validator(mode="after")
    def _options_agree(self) -> Self:
        low, high = self.k_range or (1, MAX_K)
        count, is_bayes = self.populations or low, self.backend == "bayes"
        conflicts = {
            f"{count} populations cannot be made with K = {self.k}. Change one, or leave k at "
            "auto.": count > high or (not self.merge and count < low),
            "The Bayesian backend cannot sample the unrestricted family. Use backend em, or "
            "family skew-t.": is_bayes and "unrestricted-skew-t" in self.family,
            f"The criterion {self.criterion} needs draws from the posterior. Add --backend "
            "bayes.": self.criterion in BAYESIAN_CRITERIA and not is_bayes,
            f"The evidence is computed up to K = {MAX_EVIDENCE_K}. Give a range such as --k 1-5.": (
                self.criterion == "evidence" and high > MAX_EVIDENCE_K
            ),
            "fix holds parameters at their start, so it needs one. Add --init.": (
                self.fix and not self.init
            ),
            "fix and labels work with EM only. Drop them, or the Bayesian backend.": (
                is_bayes and (self.fix or self.labels)
            ),
            "labels decides the populations, so it cannot go with init or populations, nor with "
            "several families. Drop one of them.": (
                self.labels and (self.init or self.populations or len(self.family) > 1)
            ),
        }
        for message, holds in conflicts.items():
            if holds:
                raise ValueError(message)
        return self


class ApplySettings(RunSettings, OutputSettings, EventSettings):
    """The options of `apply`. Those that choose events default to the model's own."""

    adapt: bool = option(False, "Let the components follow a shift between the runs.")
