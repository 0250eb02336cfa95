"""Holds the parts of a starting config, and writes them as YAML with comments."""

import json
import os
import textwrap
from dataclasses import dataclass, field

from effcorr.config.loading.load import FILL_IN
from effcorr.files import is_url, without_secrets
from effcorr.files.text import printable

_MAX_NOTES = 8

_TEMPLATE = """\
# A starting point. What is marked as guessed rests on names and first values: check it with "effcorr inspect".
{heading}input:
  files: {files}
{input}

{define}
{weight}
select:
  events: []                    # such as [abs(vz) < 30]
  tracks: {cuts:<20}  # such as {example_cuts}

species:                        # replace each efficiency: a number, "maps.yaml:name" or {{map: "f.root:h", axes: [pt]}}
{species}

observables:
  {observable}

order: 4

# centrality:
#   by: {centrality}
#   bin_width: {bin_width:<14}# of the fine bins, each of which needs 10 events
#   percentiles: [0, 5, 10, 20, 40, 80]

output: [results/cumulants.json, results/cumulants.csv]
"""


def species_line(name: str, key: str, expression: str) -> str:
    """Return the YAML of a species, with its expression under the key `select` or `count`."""
    return f"  {name}: {{{key}: {json.dumps(expression)}, efficiency: 1.0}}    # guessed"


@dataclass
class Draft:
    """The parts of a starting config."""

    tree: str
    preset: str | None = None
    #: These lines of YAML go under `input`, after the tree.
    layout: list[str] = field(default_factory=list)
    #: the definitions by name, or a value to fill in
    define: dict[str, str] | str = field(default_factory=dict)
    weight: str = ""
    cuts: list[str] = field(default_factory=list)
    example_cuts: str = "[0.4 < pt < 2.0, abs(eta) < 0.5]"
    species: list[str] = field(default_factory=list)
    observable: str = ""
    centrality: str = "refmult"
    bin_width: int = 1
    #: These sentences say what was passed over, and become comments at the top.
    notes: list[str] = field(default_factory=list)

    #: These lines list the candidates for each value to fill in.
    questions: list[str] = field(default_factory=list)

    def ask(self, wanted: str, candidates: list[str]) -> str:
        """Return a value that stops the config until the user replaces it, and list the candidates at the top."""
        if candidates:
            self.questions += _wrapped(f"Candidates for {wanted}:")
            self.questions += [f"  {printable(' '.join(candidate.split()))}" for candidate in candidates]
        return f"{FILL_IN}{wanted}>"

    def ask_for_species(self, key: str, candidates: list[str]) -> None:
        """Leave the two species of a net number to fill in, under the key `select` or `count`."""
        wanted = {"select": "the cut that selects", "count": "the branch that counts"}[key]
        particle = self.ask(f"{wanted} the particles", candidates)
        antiparticle = self.ask(f"{wanted} the antiparticles, or remove this species", [])
        self.count_net("net", key, particle=particle, antiparticle=antiparticle)

    def count_net(self, observable: str, key: str, **species: str) -> None:
        """Make the observable the first of two species minus the second."""
        self.species = [species_line(name, key, expression) for name, expression in species.items()]
        first, second = species
        self.observable = f"{observable}: {{{first}: 1, {second}: -1}}"

    def count_charges(self) -> None:
        """Make the net charge the observable, from the definition `charge`."""
        self.count_net("net_charge", "select", positive="charge > 0", negative="charge < 0")

    def text(self, location: str) -> str:
        """Return the config as YAML, for the file at `location`."""
        return _TEMPLATE.format(
            heading=self._heading(),
            files=_file_list(location),
            input="\n".join(f"  {line}" for line in (f"tree: {json.dumps(self.tree)}", *self.layout)),
            define=self._definitions(),
            weight=f"\nweight: {json.dumps(self.weight)}\n" if self.weight else "",
            cuts=json.dumps(self.cuts),
            example_cuts=self.example_cuts,
            species="\n".join(self.species),
            observable=self.observable,
            centrality=self.centrality,
            bin_width=self.bin_width,
        )

    def _definitions(self) -> str:
        if not self.define:
            return "# define:\n#   name: expression"
        if isinstance(self.define, str):
            return f"define: {json.dumps(self.define)}"
        lines = [f"  {name}: {json.dumps(text)}    # guessed" for name, text in self.define.items()]
        return "\n".join(["define:", *lines])

    def _heading(self) -> str:
        notes = self.notes[:_MAX_NOTES]
        if len(self.notes) > _MAX_NOTES:
            notes.append(f"And {len(self.notes) - _MAX_NOTES} more like these.")
        # Wrapping also removes any line break by which a name from the file could leave its comment.
        lines = [f"# {line}\n" for note in notes for line in _wrapped(note)]
        lines += [f"# {line}\n" for line in self.questions]
        if self.preset:
            lines.append(f"include: [{self.preset}]    # guessed; it defines pt, eta, charge, vz and more\n")
        return "".join(lines)


def _wrapped(note: str) -> list[str]:
    return textwrap.wrap(printable(" ".join(note.split())), 116, break_long_words=False, break_on_hyphens=False)


def _file_list(location: str) -> str:
    if not is_url(location):
        return json.dumps([os.path.abspath(location)])
    shown = without_secrets(location)
    if shown == location:
        return json.dumps([location])
    return f"{json.dumps([shown])}    # put the secrets back, or give the URL on the command line"
