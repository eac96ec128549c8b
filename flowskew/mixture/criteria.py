"""Criteria that choose K. Smaller is better."""

import math

import numpy as np

from flowskew.mixture.compiled import kernel
from flowskew.mixture.families.family import Memberships
from flowskew.mixture.parameters import Floats, Ints, Mixture
from flowskew.mixture.points import Points

LEAST_CHARGE = 2.5  # for a parameter; at the 2 of AIC, chance clumps begin to pay for themselves


def count_parameters(mixture: Mixture, events: float, held: frozenset[str], shrunk: bool) -> int:
    """The free parameters; `held` names the kinds that are not."""
    count = sum(component_parameters(mixture, mixture.weights, events, held, shrunk))
    return round(count) - ("weight" not in held)


def component_parameters(
    mixture: Mixture, weights: Floats, events: float, held: frozenset[str], shrunk: bool
) -> Floats:
    """The parameters that a component of each weight counts for.

    A component may lie anywhere among all events, but its shape is estimated from its own alone.
    Where shapes are shrunk, a parameter of shape therefore costs log(1 + its events/12), as in the
    message length of Figueiredo and Jain (2002), in place of BIC's log(all events), and counts
    for that share of one. That is how a population of fifty events can afford a component.
    """
    family, p = mixture.family, mixture.p
    place = ("weight" not in held) + p * ("location" not in held)
    sizes = {"skew": p * family.skewed, "scale": p * (p + 1) // 2, "nu": bool(family.nu_range)}
    shape = sum(size for kind, size in sizes.items() if kind not in held)
    charges = (
        np.maximum(np.log1p(weights * events / 12), LEAST_CHARGE) if shrunk else weights + np.inf
    )
    return np.asarray(place + shape * np.minimum(charges / math.log(max(events, 2)), 1))


def information_criteria(
    log_likelihood: float, parameters: int, points: Points, memberships: Memberships, groups: Ints
) -> dict[str, float]:
    """ICL, AWE, BIC and AIC. ICL and AWE classify events into the groups of components."""
    shares = group_shares(memberships.shares, groups)
    logs = np.log(np.maximum(shares, 1e-30))
    weights = points.weights.astype(np.float64)
    entropy = -float(np.einsum("gn,gn->n", shares, logs) @ weights)
    classification = log_likelihood + float(logs.max(axis=0) @ weights)
    log_n = math.log(points.mass)
    bic = -2 * log_likelihood + parameters * log_n
    return {
        "icl": bic + 2 * entropy,
        "awe": -2 * classification + 2 * parameters * (1.5 + log_n),
        "bic": bic,
        "aic": -2 * log_likelihood + 2 * parameters,
    }


def group_shares(shares: Floats, groups: Ints) -> Floats:
    """Shape (groups, n): the memberships of shape (K, n), summed within each group."""
    summed = np.zeros((int(groups.max()) + 1, shares.shape[1]), np.float32)
    for k, group in enumerate(groups):
        summed[group] += shares[k]
    return summed


def most_likely(shares: Floats) -> Ints:
    """For memberships of shape (K, n), the row of each column's largest."""
    best = np.zeros(shares.shape[1], np.int32)
    _most_likely(np.ascontiguousarray(shares), shares[0].copy(), best)
    return best


@kernel
def _most_likely(shares: Floats, top: Floats, best: Ints) -> None:
    """Along rows, where numpy's argmax would first transpose the whole array."""
    for k in range(1, shares.shape[0]):
        for i in range(shares.shape[1]):
            better = shares[k, i] > top[i]
            top[i] = shares[k, i] if better else top[i]
            best[i] = k if better else best[i]
