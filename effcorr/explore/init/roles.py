"""Which branches hold the tracks' momentum, charge and PDG code."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from effcorr.arrays import Array
from effcorr.explore.init import plausible
from effcorr.explore.init.survey import Survey


@dataclass(frozen=True)
class Role:
    """The ending of a lower-case branch name that suggests a role, and the test that its values must pass."""

    ending: str
    fits: Callable[[Array], bool]
    meaning: str


def _component(axis: str) -> Role:
    ending = rf"f?p{axis}|(?:p4|p3|p|mom|momentum)?\.(?:fp\.|fcoordinates\.)?f{axis}"
    return Role(ending, plausible.like_momenta, "momenta")


ROLES = {
    "inverse_pt": Role(r"f?signed1pt", plausible.like_momenta, "momenta"),
    "charge": Role(r"f?(?:charge|sign|chg|ch|q)", plausible.like_charges, "charges"),
    "pdg": Role(r"f?(?:pdg_?(?:id|code)?|pid|id)", plausible.like_pdg_codes, "PDG codes"),
    "eta": Role(r"f?(?:fcoordinates\.f)?eta", plausible.like_pseudorapidities, "pseudorapidities"),
    "pt": Role(r"f?(?:fcoordinates\.f)?pt", plausible.like_momenta, "momenta"),
    **{f"p{axis}": _component(axis) for axis in "xyz"},
}
_SIGNS = {"charge", "pdg", "inverse_pt"}
_MOMENTA = {"pt", "px", "inverse_pt"}


def track_roles(survey: Survey) -> dict[str, str]:
    """Branches by role, among names that differ in the role alone: Muon_Px and Muon_Charge, or pt1 and Q1."""
    groups: dict[tuple[str, str], dict[str, str]] = {}
    for name in survey.track_branches() or survey.types:
        for key, role in ROLES.items():
            match = re.fullmatch(rf"(.*?)[._]?(?:{role.ending})(\d?)_?", name.lower())
            if match:
                if _values_fit(survey, name, role):
                    groups.setdefault((match[1], match[2]), {}).setdefault(key, name)
                break

    def promise(group: tuple[str, str]) -> tuple[object, ...]:
        roles = groups[group]
        has_sign = bool(_SIGNS & set(roles))
        has_momentum = bool(_MOMENTA & set(roles))
        like_tracks = [re.fullmatch(f"f?({word})", group[0]) is not None for word in ("tracks?|trks?|", "particles?")]
        values = survey.sample(next(iter(roles.values())))
        assert values is not None
        return has_sign and has_momentum, "charge" in roles, like_tracks, has_momentum, len(values)

    candidates = [group for group, roles in groups.items() if set(roles) & (_SIGNS | _MOMENTA)]
    if not candidates:
        return {}
    return groups[max(candidates, key=promise)]


def _values_fit(survey: Survey, name: str, role: Role) -> bool:
    values = survey.sample(name)
    if values is None:
        return False
    if len(values) and not role.fits(values):
        survey.rejected[name] = f"Not used: {name}, whose first values do not look like {role.meaning}."
        return False
    return True
