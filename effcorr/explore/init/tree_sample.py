"""Reads the first entries of a tree, and finds the branches that hold momenta, charges and PDG codes."""

import functools
import posixpath
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import DataError, EffcorrError
from effcorr.events.chunk import ColumnType
from effcorr.events.trees import open_table
from effcorr.files.root import RootFile

_SAMPLE_ENTRIES = 200
#: A tree without arrays may have one row per particle, so more of its entries are read.
_SAMPLE_ROWS = 20_000
EVENT_INDEX = re.compile(r"fIndex\w*(Coll|Event)\w*")
_EVENT_TABLE = re.compile(r"coll|event", re.IGNORECASE)
_COMMON_PDG_CODES = [11, 13, 22, 111, 211, 321, 2112, 2212]


class TreeSample:
    """The branch types and first values of a tree. A pattern like DF_*/O2track uses its first filled tree."""

    def __init__(self, file: RootFile, pattern: str, paths: list[str]) -> None:
        self.file = file
        self.pattern = pattern
        self.paths = paths
        self.folder, _, self.name = pattern.rpartition("/")
        for path in paths:
            self.table = open_table(file, path)
            if self.table.entries:
                break
        self.types = {
            name: kind
            for name, kind in self.table.describe()
            if isinstance(kind, ColumnType) and not kind.nested and not name.startswith("_")
        }
        if not self.types:
            raise DataError(f"{self.table.origin} has no branch of numbers.")
        #: Sentences for the user on what was passed over and why, by the name of the branch or table.
        self.notes: dict[str, str] = {}
        self.sampled = min(self.table.entries, _SAMPLE_ENTRIES if self.track_branches() else _SAMPLE_ROWS)
        self.first_values = functools.cache(self._first_values)

    def track_branches(self) -> list[str]:
        """Return the branches that have several values in an entry."""
        return [name for name, kind in self.types.items() if kind.per_track]

    def scalar_branches(self, pattern: re.Pattern[str]) -> list[str]:
        """Return the branches that have one value in an entry, and whose name matches after its last dot."""
        scalars = [name for name, kind in self.types.items() if not kind.per_track]
        return [name for name in scalars if pattern.fullmatch(name.rpartition(".")[2])]

    def values(self, name: str) -> Array:
        """Return the first values of a branch, which are none if it cannot be read."""
        values = self.first_values(name)
        return np.zeros(0) if values is None else values

    def whole_number_branches(self, names: Iterable[str]) -> list[str]:
        """Return those of the branches that hold whole numbers. A TNtuple stores even these as floats."""
        filled = [name for name in names if len(self.values(name)) or "float" not in self.types[name].dtype]
        return [name for name in filled if (self.values(name) == np.round(self.values(name))).all()]

    @functools.cached_property
    def particle_candidates(self) -> list[dict[str, str]]:
        """The branch of each role, for each group of branches that may describe the particles."""
        groups = [roles for roles in _groups_of_branches(self) if set(roles) & (_ROLES_WITH_SIGN | _ROLES_WITH_PT)]
        signed = [roles for roles in groups if set(roles) & _ROLES_WITH_SIGN]
        # A momentum alone that has as many values as a charge, such as pt_err, belongs to the same tracks.
        sizes = [self.size_of(roles) for roles in signed]
        return [roles for roles in groups if roles in signed or self.size_of(roles) not in sizes]

    def size_of(self, roles: dict[str, str]) -> int:
        """Return the number of particles in the first entries."""
        return len(self.values(next(iter(roles.values()))))

    def event_tables(self, trees: list["TreeSample"]) -> list[tuple[str, "TreeSample"]]:
        """Return each index of this table of O2 tracks with each table of events that it can point into."""
        if _EVENT_TABLE.search(self.name) and not re.search("tra?c?k|part", self.name, re.IGNORECASE):
            return []  # These are collisions, which may point to other collisions.
        tables = [other for other in trees if other.folder == self.folder and _EVENT_TABLE.search(other.name)]
        return [
            (index, events)
            for index in self.scalar_branches(EVENT_INDEX)
            for events in tables
            if events is not self and self.values(index).max(initial=0) < events.rows_beside(self.table.path)
        ]

    def rows_beside(self, path: str) -> int:
        """Return the length of this table in the folder of `path`, or -1 if it cannot be read there."""
        try:
            return open_table(self.file, posixpath.join(posixpath.dirname(path), self.name)).entries
        except EffcorrError:
            return -1

    def _first_values(self, name: str) -> Array | None:
        """Return a flat float array of the first entries' values, or None if the branch is missing or unreadable."""
        try:
            field = self.table.field(name)
            if not field:
                return None
            pieces = field.pieces(0, self.sampled)
            return np.concatenate([np.zeros(0), *(piece.values for piece in pieces)])
        except EffcorrError as error:
            self.notes[name] = f"Passed over {name}: {error}"
            return None


# In the following tests most values decide, and not all, since files hold placeholders such as -999.


def _like_charges(values: Array) -> bool:
    """Return whether these are small whole numbers, in units of e or e/3."""
    if (values == 0).any() and not (values < 0).any():  # This is more likely a flag.
        return False
    return bool(np.isin(abs(values), [0, 1, 2, 3]).mean() > 0.5)


def _like_pdg_codes(values: Array) -> bool:
    """Return whether many are the codes of common particles. GEANT3's codes differ in being small and positive."""
    is_nucleus = (abs(values) >= 1e9) & (abs(values) < 1.1e9)
    is_common = np.isin(abs(values), _COMMON_PDG_CODES) | is_nucleus
    beyond_geant = (values[is_common] < 0) | (values[is_common] > 100)
    return bool(is_common.mean() > 0.2 and beyond_geant.any())


def _like_momenta(values: Array) -> bool:
    return bool((np.isfinite(values) & (values != 0)).any())


def _like_pseudorapidities(values: Array) -> bool:
    return bool((abs(values) < 15).mean() > 0.5)


class Role(NamedTuple):
    """A quantity that a branch may hold for each track."""

    #: A branch is a candidate if its name, in lower case, ends in this pattern.
    ending: str
    is_plausible: Callable[[Array], bool]
    description: str


def _momentum_component(axis: str) -> Role:
    vector = "p4|p3|p|mom|momentum"  # Without such a name, a member fX is more likely a position.
    ending = rf"f?p{axis}|(?:{vector})\.f{axis}|(?:{vector})?\.(?:fp|fcoordinates)\.f{axis}"
    return Role(ending, _like_momenta, "momenta")


ROLES = {
    "inverse_pt": Role(r"f?signed1pt", _like_momenta, "momenta"),
    "charge": Role(r"f?(?:charge|sign|chg|ch|q)", _like_charges, "charges"),
    "pdg": Role(r"f?(?:pdg_?(?:id|code)?|pid|id)", _like_pdg_codes, "PDG codes"),
    "eta": Role(r"f?(?:fcoordinates\.f)?eta", _like_pseudorapidities, "pseudorapidities"),
    "pt": Role(r"f?(?:fcoordinates\.f)?pt", _like_momenta, "momenta"),
    **{f"p{axis}": _momentum_component(axis) for axis in "xyz"},
}
_ROLES_WITH_SIGN = {"charge", "pdg", "inverse_pt"}
_ROLES_WITH_PT = {"pt", "px", "inverse_pt"}
#: The prefix and the digit that related branches share: "muon" in Muon_Px and Muon_Charge, or "1" in pt1 and Q1.
_Group = tuple[str, str]


def _groups_of_branches(tree: TreeSample) -> list[dict[str, str]]:
    """Return for each group the branch of each role, if both the name and the values suit that role.

    A group is listed once more for each further branch that has one of its roles, and other values.
    """
    groups: dict[_Group, dict[str, str]] = defaultdict(dict)
    implausible = []
    rivals = []
    for name, group, role in _roles_by_name(tree):
        values = tree.first_values(name)
        if values is None:
            continue
        if len(values) == 0 or ROLES[role].is_plausible(values):
            first = tree.values(groups[group].setdefault(role, name))
            if len(first) != len(values) or not np.allclose(first, values, rtol=1e-5, equal_nan=True):
                rivals.append((name, group, role))
        else:
            implausible.append((name, group, role))
    for name, group, role in implausible:
        found = groups[group]
        is_replaced = role in found or (role == "pdg" and "charge" in found)
        if found and not is_replaced:  # A large file has hundreds of ids that nobody would miss.
            tree.notes[name] = f"Not used: {name}, whose first values do not look like {ROLES[role].description}."
    return [*groups.values(), *(groups[group] | {role: name} for name, group, role in rivals)]


def _roles_by_name(tree: TreeSample) -> Iterator[tuple[str, _Group, str]]:
    """Yield each branch whose name suggests a role, with its group and that role."""
    for name in tree.track_branches() or tree.types:
        for key, role in ROLES.items():
            match = re.fullmatch(rf"(.*?)[._]?(?:{role.ending})(\d?)_?", name.lower())
            if match:
                yield name, (match[1], match[2]), key
                break
