"""The search over K."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from flowskew.mixture.criteria import count_parameters
from flowskew.mixture.em.driver import Fit, run_em
from flowskew.mixture.em.rules import Rules
from flowskew.mixture.families import FAMILIES
from flowskew.mixture.families.family import Family, Memberships
from flowskew.mixture.growth import Stage, grow, prune, settle
from flowskew.mixture.parameters import Floats, Ints, Mixture
from flowskew.mixture.points import Points, Units
from flowskew.mixture.starts import from_partition, k_means
from flowskew.mixture.subsample import uniform_sample, weighted_sample
from flowskew.options import MAX_K
from flowskew.progress import report
from flowskew.settings import MixtureSettings
from flowskew.threads import in_parallel

PATIENCE = 3  # components added in vain before an automatic search stops
OVERSHOOT = 2  # how far a path runs past a range, so that merges and splits can lead back into it
ROUNDS = 4  # of pruning and regrowing within a range
# The path's loose fits can rank two optima wrongly. For one K, this many are run to the end.
RIVALS = 4
PILOT_EVENTS, PILOT_K = 10_000, 16
REFINED_EVENTS = 1_000_000  # a weighted million fixes every component to a thousandth of its spread
REFINING_WORK = 4_000_000  # events times iterations


@dataclass(frozen=True)
class Verdict:
    """How good a fit is. Smaller is better."""

    score: float
    criteria: dict[str, float]
    populations: int


# From a fit in standard units, its memberships, its log-likelihood in the original units, and
# its number of parameters.
Judge = Callable[[Mixture, Memberships, float, int], Verdict]


@dataclass(frozen=True, eq=False)
class Candidate:
    fit: Fit  # in standard units
    log_likelihood: float  # in the original units
    parameters: int
    verdict: Verdict
    finished: bool = False  # whether EM ran to the user's tolerance

    @property
    def mixture(self) -> Mixture:
        return self.fit.mixture


@dataclass(frozen=True, eq=False)
class Problem:
    """The values to be modelled, and the points that stand for them during the search."""

    values: Floats
    units: Units
    points: Points
    rules: Rules
    settings: MixtureSettings

    @property
    def tolerance(self) -> float:
        """For each event."""
        usual = 1e-4 if self.rules.shrink else 1e-5
        return usual if self.settings.tol is None else self.settings.tol

    def parameters(self, mixture: Mixture) -> int:
        return count_parameters(mixture, self.points.mass, self.rules.fixed, self.rules.shrink)


def pose(
    values: Floats,
    order: Ints,
    settings: MixtureSettings,
    shrink: bool,
    whole: bool,
) -> Problem:
    """The kernels see the channels in `order`. `whole` searches on all events, however many."""
    units = Units.of_values(values, order)
    rules = Rules(np.ones(values.shape[1]), shrink, settings.nu, fixed=frozenset(settings.fix))
    if nu := settings.fixed_nu:
        rules = replace(rules, nu_update="fixed", first_nu=nu, fixed=rules.fixed | {"nu"})
    if whole or len(values) <= 1.25 * settings.search_events:
        return Problem(values, units, Points.unweighted(units.standardise(values)), rules, settings)
    report("drawing a subsample")
    rng = np.random.default_rng(settings.seed)
    pilot = uniform_sample(values, units, PILOT_EVENTS, rng)
    guiding, family = Rules(rules.target, shrink=True), FAMILIES["skew-t"]
    start = from_partition(family, pilot, k_means(pilot, PILOT_K, rng), guiding)
    guide = settle(start, pilot, guiding).fit.mixture
    points = weighted_sample(values, units, guide, settings.search_events, rng)
    return Problem(values, units, points, rules, settings)


def search(
    problem: Problem,
    family: Family,
    judge: Judge,
    k_range: tuple[int, int] | None,
    most: int = MAX_K,
) -> list[Candidate]:
    """The best fit found for each K, in order of K. Without a range, K is found automatically."""
    found = _Search(problem, judge)
    points, rules = problem.points, problem.rules
    whole = from_partition(family, points, np.zeros(len(points), np.intp), rules)
    first = settle(whole, points, rules)
    found.offer(first)
    if k_range is None:
        found.explore(first, most)
        while not found.chosen().finished:
            found.finish(found.chosen().mixture.k)
        return [found.best[k] for k in sorted(found.best)]
    low, high = k_range
    found.cover(first, low, high)
    # Few distinct events may not carry `low` components; the nearest K then stands in.
    wanted = [k for k in sorted(found.best) if low <= k <= high] or [max(found.best)]
    for k in wanted:
        found.finish(k, RIVALS if low == high else 1)
    return [found.best[k] for k in wanted]


def best_by_bic(
    problem: Problem, family: Family, k_range: tuple[int, int] | None = None, most: int = MAX_K
) -> Mixture:
    """In standard units."""

    def judge(mixture: Mixture, _: Memberships, log_likelihood: float, parameters: int) -> Verdict:
        return Verdict(
            parameters * math.log(problem.points.mass) - 2 * log_likelihood, {}, mixture.k
        )

    return best_of(search(problem, family, judge, k_range, most)).mixture


def best_of(candidates: Iterable[Candidate]) -> Candidate:
    return min(candidates, key=lambda own: (own.verdict.score, own.mixture.k))


def fit_from(
    problem: Problem, start: Mixture, judge: Judge, iterations: int | None = None
) -> Candidate:
    """EM from a start to the user's tolerance. K changes only if a component empties."""
    points, rules = problem.points, problem.rules.pooled(start)
    tolerance = problem.tolerance * points.mass**2 / len(points)
    iterations = problem.settings.max_iter if iterations is None else iterations
    return replace(
        judged(problem, run_em(start, points, rules, tolerance, iterations), judge), finished=True
    )


def judged(
    problem: Problem, fit: Fit, judge: Judge, memberships: Memberships | None = None
) -> Candidate:
    points, mixture = problem.points, fit.mixture
    memberships = memberships or mixture.family.memberships(mixture, points)
    log_likelihood = fit.log_likelihood - points.mass * problem.units.log_volume
    parameters = problem.parameters(mixture)
    return Candidate(
        fit, log_likelihood, parameters, judge(mixture, memberships, log_likelihood, parameters)
    )


def refine(problem: Problem, mixture: Mixture) -> Mixture:
    """After a search on a subsample, carry EM on with all events, or a weighted million."""
    values, settings = problem.values, problem.settings
    if len(problem.points) == len(values):
        return mixture
    report("refining on all events")
    if len(values) > 1.25 * REFINED_EVENTS:
        rng = np.random.default_rng([settings.seed, 1])
        points = weighted_sample(values, problem.units, mixture, REFINED_EVENTS, rng)
    else:
        points = Points.unweighted(problem.units.standardise(values))
    iterations = min(settings.max_iter, REFINING_WORK // len(points))
    rules = problem.rules.pooled(mixture)
    return run_em(mixture, points, rules, problem.tolerance * points.mass, iterations).mixture


def _alike(first: Fit, second: Fit) -> bool:
    """Whether two fits of one K are on their way to one optimum, to judge by their weights."""
    gaps = np.sort(first.mixture.weights) - np.sort(second.mixture.weights)
    return bool(np.abs(gaps).max() < 0.01)


@dataclass
class _Search:
    problem: Problem
    judge: Judge
    best: dict[int, Candidate] = field(default_factory=dict)
    offered: list[Fit] = field(default_factory=list)

    def chosen(self) -> Candidate:
        return best_of(self.best.values())

    def likeliest_k(self) -> int:
        return min(self.best, key=lambda k: self._bic(self.best[k].fit))

    def explore(self, first: Stage, most: int) -> None:
        """Grow until more components stop paying, then prune what growth has made redundant."""
        points, rules = self.problem.points, self.problem.rules
        unsupported = 0
        for stage in grow(first, points, rules):
            unsupported += not stage.supported
            if unsupported >= PATIENCE:
                break
            self.offer(stage)
            k = stage.fit.mixture.k
            is_feasible = math.isfinite(self.chosen().verdict.score)
            leader = max(self.likeliest_k(), self.chosen().mixture.k)
            if k >= most or (is_feasible and k >= leader + PATIENCE):
                break
        stage = self._stage(min(self.likeliest_k() + 1, max(self.best)))
        while stage.fit.mixture.k > 1:
            stage = prune(stage, points, rules)
            self.offer(stage)
            if stage.fit.mixture.k < self.likeliest_k():
                break

    def cover(self, first: Stage, low: int, high: int) -> None:
        """Try k-means starts at each K, then walk up and down the range while that improves it."""
        points, rules, settings = self.problem.points, self.problem.rules, self.problem.settings
        family = first.fit.mixture.family

        def from_k_means(k: int, start: int) -> Fit:
            labels = k_means(points, k, np.random.default_rng([settings.seed, k, start]))
            return settle(from_partition(family, points, labels, rules), points, rules).fit

        self._climb(first, high + OVERSHOOT)
        for k in range(max(low, 2), high + 1):
            for fit in in_parallel(partial(from_k_means, k), range(settings.start_count)):
                self._consider(fit)
        for _ in range(ROUNDS):
            before = {k: self._bic(c.fit) for k, c in self.best.items() if low <= k <= high}
            for k in range(max(self.best), max(low - OVERSHOOT, 1), -1):
                if k in self.best:
                    self.offer(prune(self._stage(k), points, rules))
            for k in range(max(low - OVERSHOOT, 1), high + OVERSHOOT):
                if k in self.best:
                    self._climb(self._stage(k), k + 1)
            if all(self._bic(self.best[k].fit) > bic - 2 for k, bic in before.items()):
                break

    def offer(self, stage: Stage) -> None:
        self._consider(stage.fit, stage.memberships)

    def finish(self, k: int, rivals: int = 1) -> None:
        """Run EM to the user's tolerance, from the best few fits of K that differ. If that empties
        a component of each, the earlier fit stays."""
        report(f"converging at K = {k}")
        starts: list[Fit] = []
        for fit in sorted((own for own in self.offered if own.mixture.k == k), key=self._bic):
            if len(starts) < rivals and not any(_alike(fit, start) for start in starts):
                starts.append(fit)
        finals = (fit_from(self.problem, start.mixture, self.judge) for start in starts)
        self.best[k] = min(
            (final for final in finals if final.mixture.k == k),
            key=lambda final: self._bic(final.fit),
            default=replace(self.best[k], finished=True),
        )

    def _consider(self, fit: Fit, memberships: Memberships | None = None) -> None:
        k = fit.mixture.k
        report(f"fitting K = {k}")
        self.offered.append(fit)
        if k not in self.best or self._bic(fit) < self._bic(self.best[k].fit):
            self.best[k] = judged(self.problem, fit, self.judge, memberships)

    def _climb(self, start: Stage, top: int) -> None:
        for stage in grow(start, self.problem.points, self.problem.rules):
            self.offer(stage)
            if stage.fit.mixture.k >= top:
                return

    def _stage(self, k: int) -> Stage:
        fit = self.best[k].fit
        return Stage(fit, fit.mixture.family.memberships(fit.mixture, self.problem.points))

    def _bic(self, fit: Fit) -> float:
        price = self.problem.parameters(fit.mixture) * math.log(self.problem.points.mass)
        return price - 2 * fit.log_likelihood
