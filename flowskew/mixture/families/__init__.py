"""The families of distributions, by the names that users give them."""

from flowskew.mixture.families.family import Family
from flowskew.mixture.families.skew_normal import SkewNormal
from flowskew.mixture.families.skew_slash import SkewSlash
from flowskew.mixture.families.skew_t import SkewT
from flowskew.mixture.families.symmetric import Normal, T
from flowskew.mixture.families.unrestricted import UnrestrictedSkewT

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (SkewT(), SkewNormal(), SkewSlash(), UnrestrictedSkewT(), T(), Normal())
}
