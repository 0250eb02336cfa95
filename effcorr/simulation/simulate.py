"""Passes true particles through a detector, and writes what it sees as a ROOT tree.

The particles are toy events or the config's input. A toy's true cumulants and maps go to files beside the tree.
"""

import itertools
import json
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
import uproot
import yaml

from effcorr.analysis.building.bind import bind_types
from effcorr.analysis.building.build import build_analysis
from effcorr.analysis.building.fingerprints import variant_signature
from effcorr.analysis.filling.selections import Selection, selections
from effcorr.analysis.model import Analysis, Variant
from effcorr.arrays import Array, digest, segment_sums
from effcorr.config import Config, load_config
from effcorr.config.loading.named_files import files_of_command
from effcorr.errors import ConfigError, DataError, listing
from effcorr.events.chunk import Chunk
from effcorr.expressions.evaluation.collections import require_same_rows
from effcorr.expressions.tree import Collection
from effcorr.files.output import write_files, writing
from effcorr.files.output.guard import RootOutput, guard_outputs
from effcorr.jobs.job import prepare_job
from effcorr.simulation.losses import Detector, Losses, averages, check_simulable
from effcorr.simulation.toys import Collisions, Source, toy_chunks

DEFAULT_EFFICIENCY = "0.9 * (1 - exp(-pt / 0.25)) * (1 - 0.15 * eta**2)"
GENERATED_TREE = "generated"
_DEFAULT_TOY_EVENTS = 100_000


@dataclass(frozen=True)
class _Truth:
    """True events, which can be gone through more than once, and the analysis whose detector they meet."""

    variant: Variant
    chunks: Callable[[], Iterable[Chunk]]
    tree: str
    #: distinguishes the output from that of other inputs
    identity: object

    def selections(self) -> Iterator[Selection]:
        return selections(self.chunks(), [self.variant])


def nominal_only(config: Config) -> Config:
    """Return the config without its systematics, its scan and its histograms."""
    return config.overridden({"systematics": None, "scan": None, "histograms": None}, config.name)


def default_config() -> Config:
    """Return the config that is used if none is given: net charge, with a built-in efficiency."""
    species = {
        name: {"select": f"charge {sign} 0", "efficiency": {"value": DEFAULT_EFFICIENCY}}
        for name, sign in (("positive", ">"), ("negative", "<"))
    }
    return load_config({"input": {}, "species": species, "observables": {"net": {"positive": 1, "negative": -1}}})


def write_events(
    config: Config,
    files: list[str] | None,
    toy: Source | Collisions | None,
    losses: Losses,
    output: Path,
    *,
    events: int | None,
    seed: int,
    generated: bool,
    force: bool,
    warn: Callable[[str], None],
) -> list[Path]:
    """Simulate, and return the paths written. Without a `toy`, the true particles are those of the config's input."""
    beside = {}
    read: Iterable[Path] = ()
    if toy is None:
        truth, read = _model_truth(config, files, events)
    else:
        truth = _toy_truth(toy, events or _DEFAULT_TOY_EVENTS, seed, config)
        if output.suffix.lower() == ".root":  # nothing can stand beside /dev/stdout
            beside = _files_beside(output, toy)
    paths = [output, *beside]
    named = itertools.chain(read, files_of_command(config, files))
    guard_outputs(paths, named, force=force, root_outputs={output: RootOutput.SIMULATION})
    warnings = _write_trees(truth, losses, seed, output, generated)
    if isinstance(toy, Collisions):
        warnings += toy.warnings()
    for warning in warnings:
        warn(warning)
    write_files(beside)
    return paths


def _files_beside(output: Path, toy: Source | Collisions) -> dict[Path, bytes]:
    """Return the content of the toy's truth file and, for collisions, of its maps, by their paths."""
    texts = {".truth.json": json.dumps(toy.truth(), indent=1) + "\n"}
    if isinstance(toy, Collisions):
        texts[".model.yaml"] = yaml.safe_dump(toy.maps(), default_flow_style=None, sort_keys=False, width=116)
    return {output.with_suffix(suffix): text.encode() for suffix, text in texts.items()}


def _toy_truth(source: Source | Collisions, events: int, seed: int, config: Config) -> _Truth:
    branches = source.branches
    analysis = build_analysis(_for_all_events(config), lambda: list(branches))
    check_simulable(analysis.variants[0])  # first, since no further branch would make such a config work
    for name, location in analysis.branches.items():
        if name not in branches:
            raise ConfigError(f'{location}: toy events have no branch "{name}". They have: {listing(branches)}.')
    variant = _writable_variant(bind_types(analysis, branches))
    tree = config.settings.input.tree or "events"
    return _Truth(variant, lambda: toy_chunks(source, events, seed), tree, (source, events))


def _model_truth(config: Config, files: list[str] | None, max_events: int | None) -> tuple[_Truth, Iterator[Path]]:
    """Return the config's input as true events, and the files that it names, which no output may replace."""
    job = prepare_job(_for_all_events(config), files)
    settings = config.settings.input
    is_joined = settings.events or settings.event_id or settings.friends or settings.related
    if is_joined or any("[" in name for name in job.analysis.branches):
        raise ConfigError(
            f"{config.locate('input')}: simulate writes one tree with an entry per event and plain branches, which "
            "this config could not read back. effcorr closure works with any layout."
        )
    tree = (settings.tree or "events").partition(";")[0].replace("*", "all")
    # This text decides the output's UUID, which seeds the blocks of resampled errors. It must never change.
    listed = ", ".join(f"InputFile(location={f.location!a}, tree={f.tree!a}, size={f.size})" for f in job.files)
    identity = f"([{listed}], {max_events})".encode()
    truth = _Truth(_writable_variant(job.analysis), lambda: job.all_chunks(max_events), tree, identity)
    return truth, job.named_files()


def _for_all_events(config: Config) -> Config:
    """Return the nominal config with one centrality class that holds every event.

    Outside the classes a bad efficiency is not an error, and its particle would be written without losses.
    """
    # Corrections of the sums do not touch the detector, and their maps may be those that are about to be written.
    config = nominal_only(config).overridden({"pileup": None, "volume": None}, config.name)
    if config.settings.centrality is None:
        return config
    return config.overridden({"centrality.percentiles": [0, 100]}, config.name)


def _writable_variant(analysis: Analysis) -> Variant:
    """Return the nominal variant. Raises ConfigError unless its detector only loses or repeats tracks."""
    variant = analysis.variants[0]
    check_simulable(variant)
    for name, species in variant.species.items():
        if species.count or species.ancestors or species.can_be_confused:
            raise ConfigError(
                f"species.{name}: simulate can only lose or repeat tracks, so it cannot write counts, "
                '"within" or "contamination". effcorr closure simulates those in memory.'
            )
    if len(variant.collections) > 1:
        raise ConfigError("simulate writes the tracks of one collection. effcorr closure works with several.")
    return variant


def _write_trees(truth: _Truth, losses: Losses, seed: int, path: Path, with_generated: bool) -> list[str]:
    """Write the ROOT file, and return the warnings."""
    if with_generated and truth.tree == GENERATED_TREE:
        raise ConfigError(f'the tree of reconstructed tracks cannot be called "{GENERATED_TREE}" too.')
    mean_multiplicity = averages(truth.selections()).multiplicity if losses.slope else 1.0
    detector = Detector(losses, mean_multiplicity, seed)
    identity = uuid.UUID(digest(truth.identity, variant_signature(truth.variant), losses, seed).ljust(32, "0"))
    particles = untouched = 0
    with (
        writing(path) as temporary,
        temporary.open("w+b") as file,
        uproot.recreate(file, compression=uproot.ZLIB(6), uuid_function=lambda: identity) as output,
    ):
        writer = _TreeWriter(output)
        for selection in truth.selections():
            copies, outside = _copies(selection, detector)
            particles += len(copies)
            untouched += outside
            writer.extend(truth.tree, selection, copies)
            if with_generated:
                writer.extend(GENERATED_TREE, selection, np.ones_like(copies))
    warnings = detector.warnings()
    if untouched:
        warnings.append(
            f"{untouched:,} of {particles:,} true particles are in no species of the config, or fail its cuts. They "
            "are written without losses, so the file suits this config and tighter ones. Toy truths count them too."
        )
    return warnings


def _copies(selection: Selection, detector: Detector) -> tuple[Array, int]:
    """Return how many tracks each true particle gives, of shape (particles,), and how many are in no species."""
    chunk = selection.chunk
    (particles,) = selection.variant.collections

    def occurrences(indices: Iterable[Array]) -> Array:
        return np.bincount(np.concatenate(list(indices)), minlength=particles.offsets(chunk)[-1])

    species = occurrences(tracks.index for tracks in selection.tracks.values())
    if (species > 1).any():
        event = particles.event_of(chunk, int(species.argmax()))
        raise DataError(f"{chunk.locate(event)}: a particle is in two species, so it has two efficiencies.")
    seen = occurrences(tracks.index for tracks in detector.see(selection, selection.detect()).values())
    in_no_species = species == 0  # these are written once, without losses
    return seen + in_no_species, int(np.count_nonzero(in_no_species))


class _TreeWriter:
    def __init__(self, output: Any) -> None:
        self._output = output
        self._trees: dict[str, Any] = {}
        #: the branches that have a value for each particle, as the first chunk shows
        self._track_branches: list[str] = []

    def extend(self, tree: str, selection: Selection, copies: Array) -> None:
        """Append the events of a chunk to a tree, with each particle repeated as often as `copies` says."""
        columns = selection.chunk.columns
        (particles,) = selection.variant.collections
        offsets = particles.offsets(selection.chunk)
        self._track_branches = self._track_branches or [
            name
            for name, column in columns.items()
            if column.offsets is not None and np.array_equal(column.offsets, offsets)
        ]
        counts = segment_sums(copies, offsets, np.int64)
        branches = {}
        for name, column in columns.items():
            if name in self._track_branches:
                require_same_rows(selection.scope, particles, Collection(name, name))
                branches[name] = ak.unflatten(np.repeat(column.values, copies), counts)
            elif column.offsets is None:
                branches[name] = column.values
            else:
                branches[name] = ak.unflatten(column.values, np.diff(column.offsets))
        if tree not in self._trees:
            types = {name: ak.type(values).content for name, values in branches.items()}
            title = RootOutput.SIMULATION.title(self._output.file.uuid)
            self._trees[tree] = self._output.mktree(tree, types, title=title, counter_name=self._counter)
        self._trees[tree].extend(branches)

    def _counter(self, name: str) -> str:
        return "n_written" if name in self._track_branches else f"n_of_{name}"
