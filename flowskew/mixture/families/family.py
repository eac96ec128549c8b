"""What the engines ask of a family of distributions."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from flowskew.mixture.em.maximisation import Freedom
from flowskew.mixture.em.rules import Rules
from flowskew.mixture.parameters import Floats, Mixture
from flowskew.mixture.points import Points


@dataclass(frozen=True, eq=False)
class Step:
    """One EM iteration: how good the mixture was, and the mixture that follows it."""

    log_likelihood: float
    objective: float  # NaN if the mixture was not a valid one
    counts: Floats  # (K,): the events that each component held
    following: Mixture


@dataclass(frozen=True, eq=False)
class Memberships:
    shares: Floats  # (K, n): the probability of each component for each point
    log_densities: Floats  # (n,): of the whole mixture


class Family(ABC):
    name: str
    skewed: bool = True
    nu_range: tuple[float, float] | None = None  # None in a family without ν
    max_channels: int = 64
    symmetric: str | None = None  # the family that is this one with ψ = 0, if there is one
    w_has_free_scale = False  # whether a multiple of w is again of the family's law

    def __repr__(self) -> str:
        return self.name

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self)  # so that a family is still itself in another process

    def __hash__(self) -> int:
        return hash(self.name)

    @abstractmethod
    def log_density(self, mixture: Mixture, k: int, points: Floats) -> Floats:
        """Component k's log density at points of shape (n, p), in double precision."""

    @abstractmethod
    def memberships(self, mixture: Mixture, points: Points) -> Memberships:
        """The compiled counterpart of `log_density`, for all components."""

    @abstractmethod
    def step(self, mixture: Mixture, points: Points, rules: Rules, bold: bool) -> Step:
        """An EM iteration. A bold one converges sooner, but might lower the objective."""

    @abstractmethod
    def draw_w(self, nu: float, n: int, rng: np.random.Generator) -> Floats:
        """Draws of the precision w that makes the tails."""

    @abstractmethod
    def outlying_distance(self, nu: float, p: int, tail: float) -> float:
        """The squared Mahalanobis distance under Ω that this share of a component exceeds."""

    def freedom(self, rules: Rules, bold: bool) -> tuple[Freedom, str]:
        """What one step may change, and how it updates ν. Only a bold step moves ν."""
        nu_is_free = bold and self.nu_range is not None and "nu" not in rules.fixed
        nu_update = rules.nu_update if nu_is_free else "fixed"
        location, skew, scale = (own not in rules.fixed for own in ("location", "skew", "scale"))
        can_rescale = self.w_has_free_scale and scale and (skew or not self.skewed)
        expand_w = bold and can_rescale and nu_update != "approximate"
        skew = skew and self.skewed
        return Freedom(location, skew, scale, expand_w, bold and skew), nu_update

    def skew_matrix(self, skew: Floats) -> Floats:
        """Shape (p, q): what each of the q half-normal variables z adds to y."""
        return skew[:, None]

    def omega(self, mixture: Mixture, k: int) -> Floats:
        skew = self.skew_matrix(mixture.skews[k])
        return np.asarray(mixture.scales[k] + skew @ skew.T)

    def draw(self, mixture: Mixture, k: int, n: int, rng: np.random.Generator) -> Floats:
        skew = self.skew_matrix(mixture.skews[k])
        z = np.abs(rng.standard_normal((n, skew.shape[1])))
        noise = rng.standard_normal((n, mixture.p)) @ np.linalg.cholesky(mixture.scales[k]).T
        w = self.draw_w(float(mixture.nus[k]), n, rng)
        return np.asarray(mixture.locations[k] + (z @ skew.T + noise) / np.sqrt(w)[:, None])
