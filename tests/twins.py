"""Slow, obvious versions of the kernels, straight from the model y = ξ + Δz + ε."""

import numpy as np
from scipy import integrate, stats

from flowskew.mixture.families import FAMILIES
from flowskew.mixture.parameters import Mixture


def random_mixture(family, p, k, seed=0):
    family, rng = FAMILIES[family], np.random.default_rng([seed, p, k])
    roots = rng.normal(0, 0.5 / np.sqrt(p), (k, p, p))
    return Mixture(
        family,
        rng.dirichlet(np.full(k, 20)),
        rng.normal(0, 2, (k, p)),
        rng.normal(0, 0.8, (k, p)) * family.skewed,
        roots @ roots.transpose(0, 2, 1) + 0.2 * np.eye(p),
        rng.uniform(3, 9, k) if family.nu_range else np.full(k, np.inf),
    )


def law_of_w(mixture):
    nu = mixture.nus[0]
    if mixture.family.name == "skew-slash":
        return stats.beta(nu, 1)
    return stats.gamma(nu / 2, scale=2 / nu) if np.isfinite(nu) else None


def by_quadrature(mixture, y):
    """For one restricted component: the density at y, and E[w], E[wz] and E[wz²] given y."""
    law, precision = law_of_w(mixture), np.linalg.inv(mixture.scales[0])
    constant = np.sqrt(np.linalg.det(precision / (2 * np.pi)))
    nodes, weights = np.polynomial.legendre.leggauss(400)

    def given_w(w):
        z, dz = (nodes + 1) * 6 / np.sqrt(w), weights * 6 / np.sqrt(w)
        noise = y - mixture.locations[0] - z[:, None] * mixture.skews[0]
        normal = constant * w ** (len(y) / 2) * np.exp(-w * (noise @ precision * noise).sum(1) / 2)
        joint = 2 * np.sqrt(w / (2 * np.pi)) * np.exp(-w * z * z / 2) * normal * dz
        return np.array([joint.sum(), w * joint.sum(), w * joint @ z, w * joint @ z**2])

    if law is None:
        total = given_w(1.0)
    else:
        ends = 0, min(law.support()[1], 30)
        total = integrate.quad_vec(lambda w: given_w(w) * law.pdf(w), *ends, 0, 1e-8)[0]
    return total[0], total[1:] / total[0]


def by_monte_carlo(mixture, y, draws=1_000_000):
    """For one unrestricted component: E[w], E[wz] and E[wzz'] given y."""
    rng = np.random.default_rng(0)
    w = law_of_w(mixture).rvs(draws, rng)
    z = np.abs(rng.standard_normal((draws, len(y)))) / np.sqrt(w)[:, None]
    noise = (y - mixture.locations[0] - z * mixture.skews[0]) * np.sqrt(w)[:, None]
    odds = stats.multivariate_normal(cov=mixture.scales[0]).pdf(noise) * w ** (len(y) / 2)
    weighted = odds / odds.sum() * w
    return weighted.sum(), weighted @ z, (z.T * weighted) @ z


def unrestricted_log_density(mixture, y):
    """Lee and McLachlan's equation (1), with SciPy's multivariate t."""
    p, nu, delta = len(y), mixture.nus[0], np.diag(mixture.skews[0])
    omega, centred = mixture.scales[0] + delta @ delta, y - mixture.locations[0]
    distance = centred @ np.linalg.solve(omega, centred)
    limit = delta @ np.linalg.solve(omega, centred) * np.sqrt((nu + p) / (nu + distance))
    lam = np.eye(p) - delta @ np.linalg.solve(omega, delta)
    chance = stats.multivariate_t(shape=lam, df=nu + p).cdf(limit, maxpts=100_000, random_state=0)
    return p * np.log(2) + stats.multivariate_t(shape=omega, df=nu).logpdf(centred) + np.log(chance)
