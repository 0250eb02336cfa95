"""Passes true particles through a detector, and writes what it sees as a ROOT tree."""

import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
import uproot

from effcorr.analysis.building.bind import bind_types
from effcorr.analysis.building.build import build_analysis
from effcorr.analysis.building.fingerprints import variant_signature
from effcorr.analysis.model import Analysis, Variant
from effcorr.analysis.selections import Selection, selections
from effcorr.arrays import Array, digest, segment_sums
from effcorr.config import Config, load_config
from effcorr.errors import ConfigError, DataError, listing
from effcorr.events.chunk import Chunk
from effcorr.events.filelist import InputFile
from effcorr.expressions.evaluation.collections import require_same_rows
from effcorr.expressions.tree import Collection
from effcorr.files.output import writing
from effcorr.files.output.guard import RootOutput
from effcorr.jobs.job import prepare_job
from effcorr.simulation.collisions import Collisions
from effcorr.simulation.losses import Detector, Losses, averages, check_simulable
from effcorr.simulation.sources import Source

DEFAULT_EFFICIENCY = "0.9 * (1 - exp(-pt / 0.25)) * (1 - 0.15 * eta**2)"
GENERATED_TREE = "generated"


@dataclass(frozen=True)
class Truth:
    """True events, which can be gone through more than once, and the analysis whose detector they meet."""

    variant: Variant
    chunks: Callable[[], Iterable[Chunk]]
    tree: str
    #: distinguishes the output from that of other inputs
    identity: object

    def selections(self) -> Iterator[Selection]:
        return selections(self.chunks(), [self.variant])


def nominal_only(config: Config) -> Config:
    return config.overridden({"systematics": None, "scan": None}, config.name)


def default_config() -> Config:
    species = {
        name: {"select": f"charge {sign} 0", "efficiency": {"value": DEFAULT_EFFICIENCY}}
        for name, sign in (("positive", ">"), ("negative", "<"))
    }
    return load_config({"input": {}, "species": species, "observables": {"net": {"positive": 1, "negative": -1}}})


def toy_truth(source: Source | Collisions, events: int, seed: int, config: Config) -> Truth:
    branches = source.branches
    analysis = build_analysis(_for_all_events(config), lambda: list(branches))
    for name, location in analysis.branches.items():
        if name not in branches:
            raise ConfigError(f'{location}: toy events have no branch "{name}". They have: {listing(branches)}.')
    variant = _writable(bind_types(analysis, branches))
    return Truth(variant, lambda: source.chunks(events, seed), config.settings.input.tree or "events", (source, events))


def model_truth(config: Config, files: list[str] | None, max_events: int | None) -> tuple[Truth, Iterator[Path]]:
    """Also gives the files that the job names."""
    job = prepare_job(_for_all_events(config), files)
    settings = config.settings.input
    is_joined = settings.events or settings.event_id or settings.friends or settings.related
    if is_joined or any("[" in name for name in job.analysis.branches):
        raise ConfigError(
            f"{config.locate('input')}: simulate writes one tree with an entry per event and plain branches, which "
            "this config could not read back. effcorr closure works with any layout."
        )
    tree = (settings.tree or "events").partition(";")[0].replace("*", "all")

    identity = _model_identity(job.files, max_events)
    return Truth(_writable(job.analysis), lambda: job.all_chunks(max_events), tree, identity), job.named_files()


def _model_identity(files: list[InputFile], max_events: int | None) -> bytes:
    """This text decides the output's UUID, which seeds the blocks of resampled errors. It must never change."""
    listed = ", ".join(f"InputFile(location={f.location!a}, tree={f.tree!a}, size={f.size})" for f in files)
    return f"([{listed}], {max_events})".encode()


def _for_all_events(config: Config) -> Config:
    """Without classes, outside which a fault would be deferred and the particle not be lost."""
    # Corrections of the sums do not touch the detector, and their maps may be those that are about to be written.
    config = nominal_only(config).overridden({"pileup": None, "volume": None}, config.name)
    if config.settings.centrality is None:
        return config
    return config.overridden({"centrality.percentiles": [0, 100]}, config.name)


def _writable(analysis: Analysis) -> Variant:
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


def simulate(truth: Truth, losses: Losses, seed: int, path: Path, with_generated: bool) -> list[str]:
    """Write the file, and give the warnings."""
    if with_generated and truth.tree == GENERATED_TREE:
        raise ConfigError(f'the tree of reconstructed tracks cannot be called "{GENERATED_TREE}" too.')
    detector = Detector(losses, averages(truth.selections()).multiplicity if losses.slope else 1.0, seed)
    identity = uuid.UUID(digest(truth.identity, variant_signature(truth.variant), losses, seed).ljust(32, "0"))
    particles = untouched = 0
    with (
        writing(path) as temporary,
        temporary.open("w+b") as file,
        uproot.recreate(file, compression=uproot.ZLIB(6), uuid_function=lambda: identity) as output,
    ):
        writer = _Writer(output)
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


def _particles(selection: Selection) -> Collection:
    (collection,) = selection.variant.collections
    return collection


def _copies(selection: Selection, detector: Detector) -> tuple[Array, int]:
    """How many tracks each true particle gives, and how many particles the config says nothing about."""
    chunk, particles = selection.chunk, _particles(selection)

    def occurrences(indices: Iterable[Array]) -> Array:
        return np.bincount(np.concatenate(list(indices)), minlength=particles.offsets(chunk)[-1])

    species = occurrences(tracks.index for tracks in selection.tracks.values())
    if (species > 1).any():
        event = particles.event_of(chunk, int(species.argmax()))
        raise DataError(f"{chunk.locate(event)}: a particle is in two species, so it has two efficiencies.")
    seen = occurrences(tracks.index for tracks in detector.see(selection, selection.detect()).values())
    return seen + (species == 0), int(np.count_nonzero(species == 0))


class _Writer:
    def __init__(self, output: Any) -> None:
        self._output = output
        self._trees: dict[str, Any] = {}
        self._of_tracks: list[str] = []

    def extend(self, tree: str, selection: Selection, copies: Array) -> None:
        columns, particles = selection.chunk.columns, _particles(selection)
        offsets = particles.offsets(selection.chunk)
        self._of_tracks = self._of_tracks or [
            name
            for name, column in columns.items()
            if column.offsets is not None and np.array_equal(column.offsets, offsets)
        ]
        counts = segment_sums(copies, offsets, np.int64)
        branches = {}
        for name, column in columns.items():
            if name in self._of_tracks:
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
        return "n_written" if name in self._of_tracks else f"n_of_{name}"
