"""Gating by the posterior: which K are sampled and chosen, and how sure each population is."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from flowskew.gating.gated import Gating, describe
from flowskew.gating.judge import PopulationJudge
from flowskew.gating.labelling import settled
from flowskew.mixture.bayes.diagnostics import ess, hpd, rhat
from flowskew.mixture.bayes.evidence import log_evidence
from flowskew.mixture.bayes.posterior import AVERAGING_WORK, Posterior
from flowskew.mixture.bayes.sampler import Sampler
from flowskew.mixture.criteria import group_shares
from flowskew.mixture.em.driver import Fit
from flowskew.mixture.parameters import Floats, Ints
from flowskew.mixture.points import Points, Units
from flowskew.mixture.search import Candidate, Problem, best_of, judged
from flowskew.mixture.subsample import chunks
from flowskew.mixture.threads import in_parallel
from flowskew.prepare.events import Events
from flowskew.prepare.journal import Journal
from flowskew.settings import MAX_EVIDENCE_K

USUAL_SWEEPS, MOST_SWEEPS = 2000, 32_000  # of each chain, unless the user gives a number
CONVERGED = 1.05  # R-hat
AIMED_AT = 1.03  # a margin, since stopping at the first lucky value would flatter it
POISSON_MEAN = 2.0  # of the prior on K, as in Frühwirth-Schnatter and Pyne
MANY_EVENTS = 200_000


@dataclass(frozen=True, eq=False)
class PopulationPosterior:
    posterior: Posterior
    units: Units
    events: int
    percents: Floats  # (chains, draws, populations)
    intervals: Floats  # (2, populations)
    rhat: float  # the worst among the percentages
    ess: float

    @property
    def log_likelihoods(self) -> Floats:
        return self.posterior.log_likelihoods - self.events * self.units.log_volume


def sample_gating(
    events: Events,
    problem: Problem,
    judge: PopulationJudge,
    fits: list[Candidate],
    is_automatic: bool,
    journal: Journal,
) -> Gating:
    """`fits` come from EM. With an automatic K, only the best and its neighbours are sampled."""
    settings, points = judge.settings, problem.points
    if len(points) < len(problem.values):
        points = Points.unweighted(problem.units.standardise(problem.values))
    if len(points) > MANY_EVENTS:
        journal.note(
            f"Each sweep visits all {len(points):,} events; --within or --keep makes that fewer."
        )
    if is_automatic:
        best = {
            own.mixture.family: best_of(c for c in fits if c.mixture.family == own.mixture.family)
            for own in fits
        }
        fits = [own for own in fits if abs(own.mixture.k - best[own.mixture.family].mixture.k) <= 1]
    candidates: list[Candidate] = []
    for fit in fits:
        own_sampler = Sampler.burnt_in(problem, points, fit.mixture, settings)
        own_posterior = own_sampler.sample(settings.draws or USUAL_SWEEPS)
        candidates.append(_candidate(problem, points, own_posterior, judge))
        if best_of(candidates) is candidates[-1]:  # the draws of the others are let go
            sampler, posterior, at = own_sampler, own_posterior, len(candidates) - 1
    while True:
        mixture = posterior.estimate(points)
        tree, groups = judge.group(mixture, mixture.family.memberships(mixture, problem.points))
        is_settled = rhat(_percents(posterior, groups)).max() <= AIMED_AT
        if settings.draws or is_settled or posterior.sweeps >= MOST_SWEEPS:
            break
        posterior = sampler.sample(posterior.sweeps)
    gating = describe(events, problem.units.to_original(mixture), tree, groups)
    percents = _percents(posterior, gating.model.groups)
    summary = PopulationPosterior(
        posterior,
        problem.units,
        len(points),
        percents,
        hpd(percents),
        rhat(percents).max(),
        ess(percents).min(),
    )
    _review(summary, journal)
    verdict = replace(candidates[at].verdict, populations=len(gating.model.populations))
    candidates[at] = replace(candidates[at], verdict=verdict)
    candidates = _with_posterior_over_k(candidates, settings.prior.k_mean or POISSON_MEAN)
    labels = replace(gating.labels, certainty=_certainty(events, gating, summary))
    return replace(
        gating,
        labels=labels,
        candidates=tuple(candidates),
        selected=candidates[at],
        posterior=summary,
    )


def _candidate(
    problem: Problem, points: Points, posterior: Posterior, judge: PopulationJudge
) -> Candidate:
    """As in the paper, the best draw stands for the maximum of the likelihood."""
    height = posterior.best_log_likelihood
    candidate = judged(
        problem, Fit(posterior.best, height, height, posterior.sweeps, True, ()), judge
    )
    rescaling = len(points) * problem.units.log_volume
    criteria = candidate.verdict.criteria | {
        name: value + 2 * rescaling for name, value in posterior.criteria(points).items()
    }
    estimate = error = math.nan
    if posterior.best.k <= MAX_EVIDENCE_K:
        given = (
            posterior.family,
            posterior.prior,
            points,
            posterior.draws,
            posterior.log_likelihoods,
        )
        estimate, error = log_evidence(*given, judge.settings.seed)
    estimate -= rescaling
    criteria |= {"evidence": -2 * estimate, "log_evidence": estimate, "log_evidence_se": error}
    score = (
        criteria[judge.settings.criterion] if math.isfinite(candidate.verdict.score) else math.inf
    )
    return replace(candidate, verdict=replace(candidate.verdict, score=score, criteria=criteria))


def _with_posterior_over_k(candidates: list[Candidate], mean: float) -> list[Candidate]:
    """Among the models that have an evidence, under a Poisson prior on K."""
    ks = np.array([own.mixture.k for own in candidates])
    logs = np.array([own.verdict.criteria["log_evidence"] for own in candidates])
    logs += ks * math.log(mean) - special.gammaln(ks + 1)
    if (known := np.isfinite(logs)).any():
        logs[known] = special.softmax(logs[known])
    return [
        replace(
            own,
            verdict=replace(own.verdict, criteria=own.verdict.criteria | {"posterior_k": chance}),
        )
        for own, chance in zip(candidates, logs, strict=True)
    ]


def _percents(posterior: Posterior, groups: Ints) -> Floats:
    return np.asarray((100 * posterior.draws[..., 0] @ np.eye(groups.max() + 1)[groups]).round(10))


def _certainty(
    events: Events, gating: Gating, summary: PopulationPosterior
) -> np.typing.NDArray[np.float32]:
    """Each event's probability of its population, averaged over draws."""
    certainty, groups = np.empty(len(events.values), np.float32), gating.model.groups

    def fill(rows: slice) -> None:
        points = Points.unweighted(
            summary.units.standardise(settled(events.values[rows], events.channels))
        )
        own = gating.labels.population[rows], np.arange(len(points))
        total, count = np.zeros(len(points)), 0
        for memberships in summary.posterior.some_memberships(
            points, AVERAGING_WORK * len(points) / len(certainty)
        ):
            total, count = total + group_shares(memberships.shares, groups)[own], count + 1
        certainty[rows] = np.minimum(total / count, 1)

    in_parallel(fill, list(chunks(len(certainty))))
    return certainty


def _review(summary: PopulationPosterior, journal: Journal) -> None:
    posterior = summary.posterior
    kept, others = len(posterior.draws), posterior.other_modes
    journal.note(
        f"Sampled {kept + len(others)} chains of {posterior.sweeps:,} sweeps. On the percentages, "
        f"R-hat is at most {summary.rhat:.3f} and the effective sample size at least "
        f"{summary.ess:,.0f}."
    )
    unclear = int((~posterior.relabelled).sum())
    (journal.warn if unclear > 0.1 * posterior.relabelled.size else journal.note)(
        f"{unclear:,} of {posterior.relabelled.size:,} stored draws could not be relabelled"
        + (
            ", and were given the nearest order. Many of those suggest too large a K."
            if unclear
            else "."
        )
    )
    if others:
        gaps = ", ".join(f"{-gap:+.1f}" for gap in sorted(others))
        (journal.warn if kept == 1 else journal.note)(
            f"Kept {kept} chain{'s' * (kept > 1)} in the mode with the smallest BIC. "
            f"The others lie "
            f"in other modes, at a mean log-likelihood of {gaps} against it"
            + ("; more --chains would show whether it is found again." if kept == 1 else ".")
        )
    if not summary.rhat <= CONVERGED:
        journal.warn(
            f"The sampler has not converged: "
            f"R-hat is {summary.rhat:.2f}, above {CONVERGED}, so the "
            f"intervals are unreliable. Raise --draws above {posterior.sweeps} and --burn-in too, "
            "or give a smaller --k."
        )
