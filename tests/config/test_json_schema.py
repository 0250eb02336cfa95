"""The JSON Schema, the reference pages that are generated from the code, and the shell's completion."""

import copy
import gzip
import json
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import click
import pytest
from click.shell_completion import ShellComplete
from helpers import PROJECT, SHARED, needs_shared
from jsonschema import Draft202012Validator

from effcorr.cli import cli as commands
from effcorr.config import load_config
from effcorr.config.json_schema import config_schema, fields_of
from effcorr.config.loading.includes import PRESETS
from effcorr.config.schema.section import Section
from effcorr.errors import ConfigError
from effcorr.files.text.yaml import parse_yaml, read_yaml

FIXTURES = PROJECT / "tests" / "fixtures"
SCHEMA = config_schema()
VALIDATOR = Draft202012Validator(SCHEMA)
SMALLEST = {"input": {}, "species": {"p": {}}, "observables": {"p": {"p": 1}}}

# Names that the user chooses start with "my".
EVERY_SECTION = """
include: star-picodst
input:
  friends: [{tree: a, files: b.root}]
  events: {tree: c, index: d, friends: {tree: e}}
  related: {my_table: {tree: f, row: g}}
define:
  my_shift: {map: a.root, outside: clamp, pick: {my_key: {by: run, place_in: runs}}}
select: {events: vz < 1, tracks: {my_cut: pt > 1}}
species:
  my_p:
    efficiency: [{map: a.root, pick: {my_key: {by: pt, bins: {my_bin: [0, 1]}}}}]
    purity: {value: 1}
    contamination: {my_k: {value: 0.1}}
    response: {split: 0.1}
observables: {my_net: {weights: {my_p: 1}, visible_fraction: 0.5}}
mixed: {my_pair: {of: [a, b], order: 2}}
centrality: {by: refmult}
correlated_losses: {fluctuation: 0.1}
pileup: {fraction: 0.1}
volume: {reference: a}
efficiency_policy: {outside: drop}
metadata: {energy: 200}
systematics:
  my_source: [{centrality.bin_width: 2}, {species.my_p.efficiency: 0.5}, {select.tracks: pt > 2}, {resample_maps: 3}]
scan: {efficiency_policy.minimum: [0.1]}
"""


def faults(data):
    return [f"{error.json_path}: {error.message}" for error in VALIDATOR.iter_errors(data)]


def parsed(text):
    return parse_yaml(text, "test").data


def loads(data):
    try:
        load_config(data)
    except ConfigError:
        return False
    return True


def test_the_command_prints_a_valid_schema_in_strict_json(cli):
    printed = json.loads(cli("schema").out, parse_constant=pytest.fail)
    Draft202012Validator.check_schema(printed)
    assert printed["$schema"] == Draft202012Validator.META_SCHEMA["$id"]
    assert printed == SCHEMA


def test_our_configs_are_accepted_as_written_and_as_results_hold_them():
    paths = [*(PROJECT / "configs").glob("*.yaml"), PROJECT / "benchmarks" / "star.yaml"]
    paths += [path for path in FIXTURES.glob("release_*/*.yaml") if path.name != "maps.yaml"]
    assert len(paths) >= 15
    for path in paths:
        assert faults(read_yaml(path).data) == [], path
        assert faults(load_config(path).resolved()) == [], path


def test_presets_are_accepted():
    assert [faults(read_yaml(path).data) for path in PRESETS.glob("*.yaml")] == [[]] * 6


def test_the_configs_of_released_results_are_accepted():
    texts = [gzip.decompress(path.read_bytes()) for path in FIXTURES.glob("release_0_1/*.json.gz")]
    texts.append((FIXTURES / "version_1" / "result.json").read_bytes())
    assert [faults(json.loads(text)["config"]) for text in texts] == [[]] * 6


@needs_shared
def test_the_configs_of_the_public_cases_are_accepted():
    paths = [path for folder in ("cases", "experiments") for path in (SHARED / folder).rglob("*.yaml")]
    configs = [path for path in paths if "species" in read_yaml(path).data]
    assert len(configs) > 40
    for path in configs:
        assert faults(read_yaml(path).data) == [], path


def test_the_yaml_of_the_manual_is_accepted():
    checked = 0
    for page in [PROJECT / "README.md", *(PROJECT / "docs").glob("*.md")]:
        for text in re.findall(r"^```yaml\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE):
            data = parsed(text)
            if all(isinstance(value, dict) and "values" in value for value in data.values()):  # a map file
                continue
            if "efficiency" in data:
                data = {"species": {"proton": data}}
            assert faults(data) == [], f"{page.name}:\n{text}"
            checked += 1
    assert checked > 30


@pytest.mark.parametrize(
    ("text", "is_valid"),
    [
        ("input: {files: a.root, tree: 7, friends: pid, event_id: run}", True),
        ("{ORDER: '6', Estimator: ' Unbiased', Select: {TRACKS: true, events: }}", True),
        ("species: {p: {efficiency: [0.5, m.yaml, {Value: 1 - pt}], response: Poisson}}", True),
        ("species: {p: {efficiency: {map: m, axes: pt, pick: {k: {BY: run}}}}}", True),
        ("observables: {p: {weights: {p: charge}, visible_fraction: 1}}", True),
        ("centrality: {by: n, classes: {all: ['-inf', .inf]}, bin_width_correction: no}", True),
        ("{systematic_rule: RMS, systematics: {a: {weight: 2}}, ratios: C4/C1, output: a.json}", True),
        ("{systematic_rule: {default: max}, define: {a: [1, 2], 'f(x)': x, b: 1}}", True),
        ("order: 11", False),
        ("order: 2.5", False),
        ("order: true", False),
        ("Order: four", False),
        ("errors: jacknife", False),
        ("systematic_rule: {default: sum}", False),
        ("weight: ' '", False),
        ("select: {tracks: [[pt > 1]]}", False),
        ("species: {p: {efficiency: []}}", False),
        ("species: {p: {efficiency: true}}", False),
        ("species: {p: {efficiency: {map: m, where: null}}}", False),
        ("species: {p: {efficiency: {map: m, pick: {k: {place_in: runs}}}}}", False),
        ("species: {p: {response: binomal}}", False),
        ("observables: {p: {}}", False),
        ("observables: {p: {weights: {p: 1}, visible_fraction: 0}}", False),
        ("centrality: {by: n, classes: {a: [1, 2, 3]}}", False),
        ("mixed: {m: {of: [p]}}", False),
        ("input: {friends: {files: a.root}}", False),
    ],
)
def test_the_schema_and_effcorr_agree(text, is_valid):
    data = SMALLEST | parsed(text)
    assert loads(data) == is_valid
    assert VALIDATOR.is_valid(data) == is_valid


def test_a_file_may_change_and_remove_what_it_includes():
    Path("base.yaml").write_text("""
        input: {tree: t, events: {tree: e, index: i}, related: {bc: {tree: b, row: r}}}
        define: {a: 1}
        select: {tracks: {dca: dca < 1}}
        species: {p: {efficiency: 0.5}, k: {}}
        observables: {p: {p: 1}, k: {k: 1}}
        centrality: {by: n}
        pileup: {fraction: 0.1, single: m.yaml}
        scan: {define.a: [1, 2]}
    """)
    data = parsed("""
        include: base.yaml
        input: {events: {index: null, match: m}, related: {bc: null}}
        define: {a: null}
        select: {tracks: {dca: null}}
        species: {p: {efficiency: null}, k: null}
        observables: {k: null}
        centrality: {min_events: 5}
        pileup: {single: null}
        scan: null
    """)
    assert loads(data)
    assert faults(data) == []


def misspellings(node):
    """Copies of `node`, each with a letter added to one key."""
    steps = []
    if isinstance(node, dict):
        steps = list(node)
        for key in node:
            if not key.startswith("my"):
                yield {other + "x" * (other == key): value for other, value in node.items()}
    elif isinstance(node, list):
        steps = range(len(node))
    for step in steps:
        for inner in misspellings(node[step]):
            changed = copy.copy(node)
            changed[step] = inner
            yield changed


def test_a_misspelt_key_is_refused_at_every_level():
    data = parsed(EVERY_SECTION)
    assert faults(data) == []
    wrong = [each for key, value in data.items() for each in misspellings({key: value})]
    assert len(wrong) > 50
    assert [each for each in wrong if VALIDATOR.is_valid(each)] == []


def test_every_key_has_a_description():
    sections = [each for each in Section.__subclasses__() if each.__module__.startswith("effcorr.config")]
    sections += [child for section in sections for child in section.__subclasses__()]
    fields = {(section.__name__, key): field for section in sections for key, field in fields_of(section).items()}
    assert ("FactorSettings", "where") in fields
    assert [key for key, field in fields.items() if not field.description] == []


def test_the_reference_pages_are_current_and_have_every_section():
    generator = runpy.run_path(str(PROJECT / "docs" / "tools" / "make_reference.py"))
    assert set(generator["SECTIONS"]) == {name for name, each in SCHEMA["$defs"].items() if "properties" in each}
    for page, text in generator["pages"]().items():
        assert page.read_text(encoding="utf-8") == text, "run: make reference"


def test_every_argument_and_output_that_names_a_file_is_completed():
    for name, command in commands.commands.items():
        context = click.Context(command)
        for parameter in command.params:
            is_file_argument = isinstance(parameter, click.Argument) and name != "formula"
            if is_file_argument or "-o" in parameter.opts:
                assert [item.type for item in parameter.shell_complete(context, "a")] == ["file"], (name, parameter)
    completion = ShellComplete(commands, {}, "effcorr", "_EFFCORR_COMPLETE")
    assert [item.type for item in completion.get_completions(["run", "a.yaml", "a.root"], "b")] == ["file"]


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_bash_completes_with_the_line_of_the_manual():
    line = re.search(r"`(eval .*bash_source.*)`", (PROJECT / "docs" / "editors.md").read_text())[1]
    script = f'{line}; COMP_WORDS=(effcorr sch); COMP_CWORD=1; _effcorr_completion effcorr; echo "${{COMPREPLY[@]}}"'
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    run = subprocess.run(["bash", "-c", script], env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert (run.stdout, run.stderr) == ("schema\n", "")
