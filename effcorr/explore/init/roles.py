"""Which branches hold the tracks' momentum, charge and PDG code."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from effcorr.arrays import Array
from effcorr.explore.init import plausible
from effcorr.explore.init.survey import Survey

#: what comes before and after the role in a branch name
Group = tuple[str, str]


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
    groups = _groups(survey)

    def promise(group: Group) -> tuple[object, ...]:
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


def _groups(survey: Survey) -> dict[Group, dict[str, str]]:
    """For each group, the branch of each role whose name and values agree."""
    groups: dict[Group, dict[str, str]] = defaultdict(dict)
    misfits = []
    for name, group, role in _suggested_roles(survey):
        values = survey.sample(name)
        if values is None:
            continue
        if len(values) == 0 or ROLES[role].fits(values):
            groups[group].setdefault(role, name)
        else:
            misfits.append((name, group, role))
    for name, group, role in misfits:
        found = set(groups[group])
        is_missed = role not in found and not (role == "pdg" and "charge" in found)
        if is_missed and found:  # a large file has hundreds of ids that nobody would miss
            survey.rejected[name] = f"Not used: {name}, whose first values do not look like {ROLES[role].meaning}."
    return groups


def _suggested_roles(survey: Survey) -> Iterator[tuple[str, Group, str]]:
    """Each branch whose name suggests a role, with its group and that role."""
    for name in survey.track_branches() or survey.types:
        for key, role in ROLES.items():
            match = re.fullmatch(rf"(.*?)[._]?(?:{role.ending})(\d?)_?", name.lower())
            if match:
                yield name, (match[1], match[2]), key
                break
