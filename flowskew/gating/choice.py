"""Search for the mixture whose populations are best, and turn it into a gating."""

import math
from dataclasses import dataclass, replace

import numpy as np

from flowskew.errors import DataError
from flowskew.gating.labelling import Labels, label
from flowskew.gating.merging import (
    SIZE_POWER,
    SIZE_POWER_FOR_A_COUNT,
    Tree,
    build_tree,
    cut,
    marker_weights,
    natural_count,
)
from flowskew.gating.model import Model, Population
from flowskew.gating.naming import name_populations
from flowskew.gating.summary import Summary, summarise
from flowskew.mixture.criteria import information_criteria
from flowskew.mixture.families import FAMILIES
from flowskew.mixture.families.family import Memberships
from flowskew.mixture.parameters import Floats, Ints, Mixture
from flowskew.mixture.points import Points
from flowskew.mixture.search import Candidate, Verdict, pose, refine, search
from flowskew.prepare.events import Events
from flowskew.prepare.journal import Journal
from flowskew.progress import report
from flowskew.settings import MAX_K, Settings

FEWEST_EVENTS = 10


@dataclass(frozen=True, eq=False)
class Gating:
    model: Model
    labels: Labels
    summary: Summary
    candidates: tuple[Candidate, ...] = ()  # empty if the model came from another sample
    selected: Candidate | None = None


@dataclass(frozen=True, eq=False)
class PopulationJudge:
    """Scores a fit with ICL's entropy, and AWE's classification, taken over its populations."""

    points: Points
    weights: Floats
    settings: Settings

    def group(self, mixture: Mixture, memberships: Memberships) -> tuple[Tree, Ints]:
        power = SIZE_POWER_FOR_A_COUNT if self.settings.populations else SIZE_POWER
        tree = build_tree(mixture, self.points, memberships, self.weights, power)
        if not self.settings.merge:
            return tree, np.arange(mixture.k)
        return tree, cut(tree, self.settings.populations or natural_count(tree))

    def __call__(
        self, mixture: Mixture, memberships: Memberships, log_likelihood: float, parameters: int
    ) -> Verdict:
        _, groups = self.group(mixture, memberships)
        criteria = information_criteria(
            log_likelihood, parameters, self.points, memberships, groups
        )
        count = int(groups.max()) + 1
        allowed = self.settings.populations in (None, count)
        return Verdict(criteria[self.settings.criterion] if allowed else math.inf, criteria, count)


def choose_gating(events: Events, settings: Settings, journal: Journal) -> Gating:
    k_range = settings.k_range
    if settings.populations and not settings.merge:
        k_range = (settings.populations, settings.populations)
    _check_size(events, k_range[0] if k_range else settings.populations or 1)
    values = events.values if settings.raw else events.eased()
    # The search sees the channels in the order of their labels, so the file's order cannot matter.
    order = np.argsort([channel.label for channel in events.channels])
    family = FAMILIES[settings.family]
    shrink = settings.merge and not settings.raw
    problem = pose(values, order, family, settings, shrink, whole=settings.raw)
    if len(problem.points) < len(values):
        journal.note(f"Searched on a weighted subsample of {len(problem.points):,} events.")
    judge = PopulationJudge(problem.points, marker_weights(problem.points), settings)
    candidates = search(problem, family, judge, k_range)
    selected = min(candidates, key=lambda c: (c.verdict.score, c.mixture.k))
    _review(events, candidates, selected, k_range, settings, journal)

    mixture = refine(problem, selected.mixture)
    mixture = mixture.select(np.argsort(-mixture.weights, kind="stable"))
    tree, groups = judge.group(mixture, family.memberships(mixture, problem.points))
    if settings.merge:  # refining moves the components a little, which must not move the cut
        groups = cut(tree, selected.verdict.populations)
    gating = describe(events, problem.units.to_original(mixture), tree, groups)
    journal.note(
        f"{settings.criterion.upper()} chose K = {mixture.k}, "
        f"in {len(gating.model.populations)} population{'s' * bool(groups.max())}."
    )
    return replace(gating, candidates=tuple(candidates), selected=selected)


def describe(events: Events, mixture: Mixture, tree: Tree, groups: Ints) -> Gating:
    """Label the events, number the populations by size, and name them."""
    report("labelling events")
    labels = label(events.values, events.channels, mixture, groups)
    count = int(groups.max()) + 1
    ranks = np.argsort(np.argsort(-np.bincount(labels.population, minlength=count), kind="stable"))
    labels, groups = (
        replace(labels, population=ranks.astype("i2")[labels.population]),
        ranks[groups],
    )
    summary = summarise(events, labels.population, count)
    medians, spreads = summary.medians.copy(), np.nan_to_num(summary.spreads)
    for empty in np.flatnonzero(summary.counts == 0):
        medians[empty] = mixture.locations[np.argmax(groups == empty)]
    phenotypes = name_populations(events.channels, summary.counts.astype(float), medians, spreads)
    populations = tuple(
        Population(at + 1, name, tuple(np.flatnonzero(groups == at).tolist()), levels)
        for at, (name, levels) in enumerate(zip(phenotypes.names, phenotypes.levels, strict=True))
    )
    model = Model(events.channels, mixture, populations, tree, phenotypes.thresholds)
    return Gating(model, labels, summary)


def _check_size(events: Events, k: int) -> None:
    kept, p = events.values.shape
    needed = max(FEWEST_EVENTS, p + 2, 3 * k)
    if kept < needed:
        removed = events.sample.events - kept
        raise DataError(
            f"{events.sample.name} has {kept} event{'s' * (kept != 1)}"
            f"{f' after {removed:,} were removed' if removed else ''}, too few to model: "
            f"{p} channel{'s' * (p != 1)}{f' and K = {k}' if k > 1 else ''} need at least "
            f"{needed}. Use a larger sample, or fewer channels or components."
        )


def _review(
    events: Events,
    candidates: list[Candidate],
    selected: Candidate,
    k_range: tuple[int, int] | None,
    settings: Settings,
    journal: Journal,
) -> None:
    k, (low, high) = selected.mixture.k, k_range or (1, MAX_K)
    if math.isinf(selected.verdict.score) or k < low:
        raise DataError(
            f"{events.sample.name} has too few distinct events for "
            f"{f'K = {low}' if k < low else f'{settings.populations} populations'}: no more than "
            f"{candidates[-1].mixture.k} components could be fitted. Ask for fewer."
        )
    if low < high and (k == high or k == low > (settings.populations or 1)):
        journal.warn(
            f"The best K, {k}, is at the end of the range {low}-{high}, so a better one may lie "
            f"beyond it.{' Widen --k, or use --k auto.' if k_range else ''}"
        )
    if not selected.fit.converged:
        journal.warn(
            f"EM stopped after {selected.fit.iterations} iterations, before it had converged. "
            "Raise --max-iter, or loosen --tol."
        )
