"""The families of distributions, by the names that users give them."""

from flowskew.mixture.families.family import Family
from flowskew.mixture.families.skew_t import SkewT

FAMILIES: dict[str, Family] = {family.name: family for family in (SkewT(),)}
