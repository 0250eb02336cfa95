"""Guesses a starting config from a file's branch names."""

import json
import os
import re
from dataclasses import dataclass, field

import numpy as np

from effcorr.errors import ConfigError, DataError, suggest
from effcorr.events.chunk import ColumnType
from effcorr.events.formats import open_table
from effcorr.events.table import Table
from effcorr.explore.inspect import tree_patterns
from effcorr.files.names import is_url, split_object, without_secrets
from effcorr.files.root import RootFile

_ROLES = {
    "inverse_pt": r"f?signed1pt",
    "charge": r"f?(?:charge|sign|chg|ch|q)",
    "pdg": r"f?(?:pdg_?(?:id|code)?|pid|id)",
    "eta": r"f?(?:fcoordinates\.f)?eta",
    "pt": r"f?(?:fcoordinates\.f)?pt",
    **{f"p{x}": rf"f?p{x}|(?:p4|p3|p|mom|momentum)?\.(?:fp\.|fcoordinates\.)?f{x}" for x in "xyz"},
}
_EVENT_ID = re.compile(r"f?(event|evt|ev)_?(id|no|nr|num|number|index)?|i_?(event|evt|ev)", re.IGNORECASE)
_RUN_ID = re.compile(r"f?run_?(id|no|nr|num|number)?", re.IGNORECASE)
_TRACK_COUNT = re.compile(r"f?(n|n_?(tracks?|trks?|part|particles)|mult?|multiplicity)", re.IGNORECASE)
_CENTRALITY = re.compile(r"f?(g?refmult\d?|mult?|multiplicity|cent(rality)?)", re.IGNORECASE)
_SAMPLE_ENTRIES = 200

_TEMPLATE = """\
# A starting point. The branches are guessed from their names: check them with "effcorr inspect".
input:
  files: {files}
{input}

define:
{define}

select:
  events: []                    # such as [abs(vz) < 30]
  tracks: {cuts:<20}  # such as [0.4 < pt < 2.0, abs(eta) < 0.5]

species:                        # replace each efficiency: a number, "maps.yaml:name" or {{map: "f.root:h", axes: [pt]}}
{species}

observables:
  {observable}

order: 4

# centrality:
#   by: {centrality}
#   percentiles: [0, 5, 10, 20, 40, 80]

output: [results/cumulants.json, results/cumulants.csv]
"""


@dataclass
class _Guess:
    tree: str
    table: Table
    types: dict[str, ColumnType]
    #: further lines of `input`
    layout: list[str] = field(default_factory=list)
    cuts: list[str] = field(default_factory=list)

    def matching(self, pattern: re.Pattern[str]) -> list[str]:
        return [name for name, kind in self.types.items() if not kind.per_track and pattern.fullmatch(name)]

    def sample(self, name: str) -> np.ndarray:
        found = self.table.field(name)
        if not found:
            return np.zeros(0)
        pieces = found.pieces(0, min(self.table.entries, _SAMPLE_ENTRIES))
        return np.concatenate([np.zeros(0), *(piece.values for piece in pieces)])


def starting_config(name: str) -> str:
    """The YAML text of a config guessed from FILE.root or FILE.root:TREE."""
    location, wanted = split_object(name)
    with RootFile(location) as file:
        guess = _choose_tree(file, wanted)
        names = [name for name, kind in guess.types.items() if kind.per_track] or list(guess.types)
        if not names:
            raise DataError(f"{guess.table.origin} has no branch of numbers.")
        roles = _collection(names, guess)
        has_tracks = guess.types[names[0]].per_track or bool(guess.layout) or _add_event_id(guess, roles)
        define = {}
        if has_tracks:
            define = _definitions(roles, guess)
        track_branch = next(iter(roles.values()), names[0])
        if guess.types[track_branch].fixed:
            guess.cuts += [f"track_index < {_quoted(count)}" for count in guess.matching(_TRACK_COUNT)[:1]]
        species, observable = _track_species(define, track_branch) if has_tracks else _count_species(guess)
    return _TEMPLATE.format(
        files=_file_list(location),
        input="\n".join(f"  {line}" for line in (f"tree: {json.dumps(guess.tree)}", *guess.layout)),
        define="\n".join(f"  {key}: {json.dumps(text)}" for key, text in define.items()) or "  # name: expression",
        cuts=json.dumps(guess.cuts),
        species="\n".join(f"  {key}: {{{how}: {json.dumps(text)}, efficiency: 1.0}}" for key, how, text in species),
        observable=observable,
        centrality=next(iter(guess.matching(_CENTRALITY)), "refmult"),
    )


def _file_list(location: str) -> str:
    if not is_url(location):
        return json.dumps([os.path.abspath(location)])
    shown = without_secrets(location)
    if shown == location:
        return json.dumps([location])
    return f"{json.dumps([shown])}    # put the secrets back, or give the URL on the command line"


def _quoted(branch: str) -> str:
    if re.fullmatch(r"[^\W\d]\w*(\.[^\W\d]\w*|\[\d+\])*", branch):
        return branch
    return f"`{branch}`"


def _choose_tree(file: RootFile, wanted: str | None) -> _Guess:
    patterns = tree_patterns(file.classnames())
    if not patterns:
        raise DataError(f"{file.location} has no tree.")
    if wanted and wanted not in patterns:
        raise ConfigError(f'{file.location} has no tree "{wanted}".{suggest(wanted, patterns)}')
    guesses = []
    for pattern in [wanted] if wanted else patterns:
        table = open_table(file, patterns[pattern][0])
        guess = _Guess(
            pattern, table, {n: kind for n, kind in table.describe() if isinstance(kind, ColumnType) and n[0] != "_"}
        )
        for index in guess.matching(re.compile(r"fIndex\w*Collisions")):
            events = re.compile(rf"O2{index[6:-1].lower()}(_\d+)?")
            names = [other.rpartition("/")[2] for other in patterns]
            for other in filter(events.fullmatch, names):
                guess.layout = [f"events: {{tree: {other}, index: {index}}}", "# friends: [...]    # parallel tables"]
        guesses.append(guess)

    def promise(guess: _Guess) -> tuple[object, ...]:
        has_tracks = bool(guess.layout) or any(kind.per_track for kind in guess.types.values())
        is_truth = re.search("gen|mc|true", guess.tree, re.IGNORECASE) is not None
        return bool(_collection(list(guess.types), guess)), has_tracks, not is_truth, guess.table.entries

    return max(guesses, key=promise)


def _collection(names: list[str], guess: _Guess) -> dict[str, str]:
    """Branches by role, among names that differ in the role alone: Muon_Px and Muon_Charge, or pt1 and Q1."""
    groups: dict[tuple[str, str], dict[str, str]] = {}
    for name in names:
        for role, pattern in _ROLES.items():
            match = re.fullmatch(rf"(.*?)[._]?(?:{pattern})(\d?)", name.lower())
            if match:
                groups.setdefault((match[1], match[2]), {}).setdefault(role, name)
                break

    def promise(item: tuple[tuple[str, str], dict[str, str]]) -> tuple[object, ...]:
        (prefix, _), roles = item
        has_sign, has_momentum = (
            bool(set(roles) & set(keys)) for keys in (("charge", "pdg", "inverse_pt"), ("pt", "px", "inverse_pt"))
        )
        like_tracks = [re.fullmatch(f"f?({word})", prefix) is not None for word in ("tracks?|trks?|", "particles?")]
        return (
            has_sign and has_momentum,
            "charge" in roles,
            like_tracks,
            has_momentum,
            len(guess.sample(next(iter(roles.values())))),
        )

    candidates = [item for item in groups.items() if set(item[1]) & {"charge", "pdg", "pt", "px", "inverse_pt"}]
    best = {}
    if candidates:
        best = max(candidates, key=promise)[1]
    if "pdg" in best and not abs(guess.sample(best["pdg"])).max(initial=2212) > 10:  # some other kind of id
        del best["pdg"]
    return best


def _add_event_id(guess: _Guess, roles: dict[str, str]) -> bool:
    events = guess.matching(_EVENT_ID)[:1]
    if events and set(roles) & {"pt", "px", "charge", "inverse_pt"}:
        ids = ", ".join([*guess.matching(_RUN_ID)[:1], *events])
        guess.layout = [f"event_id: [{ids}]    # one row per track"]
    return bool(guess.layout)


def _definitions(roles: dict[str, str], guess: _Guess) -> dict[str, str]:
    branch = {role: _quoted(name) for role, name in roles.items()}
    define: dict[str, str] = {role: branch[role] for role in ("pt", "eta", "charge", "pdg") if role in branch}
    if "inverse_pt" in branch:
        define = {"pt": f"1 / abs({branch['inverse_pt']})", "charge": f"sign({branch['inverse_pt']})"} | define
    elif "pt" in branch and (guess.sample(roles["pt"]) < 0).any():
        define = {"charge": f"sign({branch['pt']})"} | define | {"pt": f"abs({branch['pt']})"}
        if branch["pt"] == "pt":  # a definition called pt would hide the branch's sign from "charge"
            define["abs_pt"] = define.pop("pt")
    if {"px", "py"} <= set(branch):
        define.setdefault("pt", f"hypot({branch['px']}, {branch['py']})")
    if {"px", "py", "pz"} <= set(branch):
        define.setdefault("eta", f"pseudorapidity({branch['px']}, {branch['py']}, {branch['pz']})")
    return define


def _track_species(define: dict[str, str], track_branch: str) -> tuple[list[tuple[str, str, str]], str]:
    if "charge" in define:
        return [
            ("positive", "select", "charge > 0"),
            ("negative", "select", "charge < 0"),
        ], "net_charge: {positive: 1, negative: -1}"
    if "pdg" in define:
        return [
            ("proton", "select", "pdg == 2212"),
            ("antiproton", "select", "pdg == -2212"),
        ], "net_proton: {proton: 1, antiproton: -1}"
    return [
        ("track", "select", f"isfinite({_quoted(track_branch)})")
    ], "tracks: {track: 1}    # no charge or PDG code was found"


def _count_species(guess: _Guess) -> tuple[list[tuple[str, str, str]], str]:
    counts = [name for name, kind in guess.types.items() if "int" in kind.dtype and (guess.sample(name) >= 0).all()]
    counts = [name for name in counts if not (_EVENT_ID.fullmatch(name) or _RUN_ID.fullmatch(name))]
    counts = [name for name in counts if not re.fullmatch("|".join(_ROLES.values()), name.lower())]
    counts.sort(key=lambda name: not re.search("prot|pos|plus|^f?n_?p", name, re.IGNORECASE))
    if not counts:
        raise DataError(f"{guess.table.origin} has no tracks, event id or counts to guess a config from.")
    anti = [name for name in counts if re.search("anti|bar|neg|minus", name, re.IGNORECASE)]
    particle = next((name for name in counts if name not in anti), counts[0])
    if anti and anti[0] != particle:
        return [
            ("particle", "count", _quoted(particle)),
            ("antiparticle", "count", _quoted(anti[0])),
        ], "net: {particle: 1, antiparticle: -1}"
    return [("particle", "count", _quoted(particle))], "particles: {particle: 1}"
