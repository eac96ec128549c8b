"""The restricted skew-t: w ~ Gamma(ν/2, rate ν/2).

With m = ν + p and t = s·√(m/(ν+d)), the density is 2·t_p(y; ξ, Ω, ν)·T_m(t).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from flowskew.mixture import lanes
from flowskew.mixture.compiled import implements, inlined, kernel
from flowskew.mixture.density import latent, shape
from flowskew.mixture.families import student
from flowskew.mixture.families.restricted import RestrictedFamily
from flowskew.mixture.lanes import Lanes
from flowskew.mixture.parameters import Floats

_NU, _M, _PEAK = range(3)


class Tables(NamedTuple):
    log_constants: Floats  # (rows,)
    degrees: Floats  # (rows, 3): ν, m, and the density of Student's t with m degrees at 0
    tails: Floats  # (rows, student.TERMS)


class GammaTails:
    """What follows from w ~ Gamma(ν/2, rate ν/2), with or without skew."""

    # Below 2 the variance is infinite but the fit is still sound. At 200 it is a normal.
    nu_range: tuple[float, float] | None = (1.0, 200.0)
    w_has_free_scale = True

    def draw_w(self, nu: float, n: int, rng: np.random.Generator) -> Floats:
        return rng.gamma(nu / 2, 2 / nu, n)

    def outlying_distance(self, nu: float, p: int, tail: float) -> float:
        return float(p * special.fdtri(p, nu, 1 - tail))

    def quick_nu(self, nus: Floats, mean_terms: Floats, p: int) -> Floats:
        """Solve log(ν/2) − digamma(ν/2) + 1 = mean of log((ν₀+d)/2) − digamma(m/2) + m/(ν₀+d)."""
        gap = np.maximum(mean_terms + np.log(nus / 2) - special.digamma((nus + p) / 2) - 1, 1e-6)
        half = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)  # Minka's start
        for _ in range(2):
            slope = 1 / half - special.zeta(2, half)
            half = half - (np.log(half) - special.digamma(half) - gap) / slope
        return np.asarray(2 * half)


def log_t_density(distance: Floats, nu: float, p: int) -> Floats:
    constant = math.lgamma((nu + p) / 2) - math.lgamma(nu / 2) - p / 2 * math.log(nu * math.pi)
    return np.asarray(constant - (nu + p) / 2 * np.log1p(distance / nu))


class SkewT(GammaTails, RestrictedFamily):
    name = "skew-t"

    def tables(self, nus: Floats, p: int) -> Tables:
        rows = len(nus)
        tables = Tables(
            np.empty(rows), np.empty((rows, 3), "f4"), np.empty((rows, student.TERMS), "f4")
        )
        _fill_tables(nus, p, student.tail_coefficients(), tables)
        return tables

    def log_shape(self, distance: Floats, slant: Floats, nu: float, p: int) -> Floats:
        t = slant * np.sqrt((nu + p) / (nu + distance))
        return np.asarray(
            math.log(2) + log_t_density(distance, nu, p) + student.log_t_cdf(t, nu + p)
        )


@kernel
def _fill_tables(nus: Floats, p: int, coefficients: Floats, tables: Tables) -> None:
    for row in range(len(nus)):
        nu, m = nus[row], nus[row] + p
        tables.log_constants[row] = (
            math.log(2) + math.lgamma(m / 2) - math.lgamma(nu / 2) - p / 2 * math.log(nu * math.pi)
        )
        peak = math.exp(math.lgamma((m + 1) / 2) - math.lgamma(m / 2)) / math.sqrt(m * math.pi)
        tables.degrees[row, _NU], tables.degrees[row, _M], tables.degrees[row, _PEAK] = nu, m, peak
        student.fill_tail(coefficients, m, tables.tails, row)


@inlined
def _terms(tables: Tables, row: int, distance: Lanes, slant: Lanes) -> tuple[Lanes, ...]:
    """m/(ν+d), 1 + t²/m, and T_m(−|t|) as an exponent and a factor."""
    nu, m = tables.degrees[row, _NU], tables.degrees[row, _M]
    inverse = 1.0 / (distance + nu)
    base = slant * slant * inverse + 1.0
    precision = inverse * m
    factor = student.tail_factor(tables.tails, row, slant * lanes.sqrt(precision))
    return precision, base, lanes.log(base) * ((1 - m) / 2), factor


@implements(shape, Tables)
def _shape(tables: Tables, row: int, distance: Lanes, slant: Lanes) -> tuple[Lanes, Lanes]:
    nu, m = tables.degrees[row, _NU], tables.degrees[row, _M]
    _, _, tail_exponent, tail = _terms(tables, row, distance, slant)
    exponent = lanes.log(distance * (1 / nu) + 1.0) * (-m / 2)
    return (
        exponent + lanes.if_negative(slant, tail_exponent, 0.0),
        lanes.if_negative(slant, tail, 1.0 - lanes.exp(tail_exponent) * tail),
    )


@implements(latent, Tables)
def _latent(tables: Tables, row: int, distance: Lanes, slant: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    nu, m = tables.degrees[row, _NU], tables.degrees[row, _M]
    precision, base, tail_exponent, tail = _terms(tables, row, distance, slant)
    power = lanes.exp(tail_exponent)
    ratio = (  # t_m(t)/T_m(t); below zero the power cancels
        lanes.if_negative(slant, 1.0, power)
        * tables.degrees[row, _PEAK]
        / (base * lanes.if_negative(slant, tail, 1.0 - power * tail))
    )
    hazard = ratio * lanes.sqrt(precision)
    quick_term = lanes.log(distance * (1 / nu) + 1.0) + precision
    return precision * (slant * hazard * (1 / m) + 1.0), hazard, quick_term
