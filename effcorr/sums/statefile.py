"""The file format of a State: a fixed prefix, a JSON header, raw arrays and a checksum. See docs/formats.md."""

import base64
import hashlib
import json
import math
import struct
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from effcorr import __version__
from effcorr.arrays import Array
from effcorr.errors import DataError, reason
from effcorr.files import values_without_secrets
from effcorr.selection import CutFlow, EventCounts, TrackCounts, Treatment
from effcorr.sums.coverage import Coverage, FileCoverage
from effcorr.sums.duplicates import StretchSample
from effcorr.sums.histograms import HistogramSums
from effcorr.sums.running import Sums
from effcorr.sums.state import Description, Findings, InvalidBins, State, SumsKeys

MAGIC = b"effcorr-state\n"
FORMAT_VERSION = 1
_PREFIX = struct.Struct(f"<{len(MAGIC)}sHQ")
_CHECKSUM_BYTES = 32


def state_bytes(state: State) -> bytes:
    """Return the content of the state's file."""
    # Keys that effcorr 0.1.0 does not know are left out where they are empty, so that it can read the file.
    description, coverage = dict(vars(state.description)), asdict(state.coverage)
    if not description["distributions"]:
        del description["distributions"]
    for file in coverage["files"].values():
        if not file["friends"]:
            del file["friends"]
    arrays = []
    sums = {}
    for key, table in state.sums.items():
        shapes = {name: array.shape for name, array in table.arrays().items()}
        sums[key] = {"variables": table.variables, "order": table.order, "weighted": table.weighted, "shapes": shapes}
        arrays += [array.astype(_dtype(name)).tobytes() for name, array in table.arrays().items()]
    histograms = {}
    for name, histogram in state.histograms.items():
        histograms[name] = {"shape": histogram.moments.shape, "numbers": histogram.numbers, "nan": histogram.nan}
        arrays.append(histogram.moments.astype("<f8").tobytes())
    header = {
        "effcorr": __version__,
        "description": description,
        "coverage": coverage,
        "tallies": [tallies_of(flow) for flow in state.cutflows],
        "spoiled": [[variant, sorted(bins), message] for variant, (bins, message) in state.invalid_bins.items()],
        "job": state.job,
        "findings": {
            "doubts": sorted(state.findings.doubts),
            "misread_before": sorted(state.findings.misread_before),
            "from_first_release": state.findings.from_first_release,
            "repeated_branches": sorted(state.findings.repeated_branches),
            "took_last_branch": state.findings.took_last_branch,
        },
        "stretches": base64.b64encode(state.stretches.entries.astype("<u8").tobytes()).decode(),
        "sums": sums,
        **({"histograms": histograms} if histograms else {}),
    }
    text = json.dumps(header, separators=(",", ":")).encode()
    content = b"".join([_PREFIX.pack(MAGIC, FORMAT_VERSION, len(text)), text, *arrays])
    return content + hashlib.sha256(content).digest()


def _dtype(array_name: str) -> str:
    return "<i8" if array_name == "bins" else "<f8"


def read_state(path: Path) -> State:
    """Return the state in this file. Raises DataError if it is damaged, or of a newer format."""
    try:
        with path.open("rb") as file:
            data = file.read(len(MAGIC))
            if data != MAGIC:
                raise DataError(f"{path} is {'not an effcorr state, or is damaged' if data else 'empty'}.")
            data += file.read()
    except OSError as error:
        raise DataError(f"cannot read {path}: {reason(error)}.") from error
    if len(data) < _PREFIX.size + _CHECKSUM_BYTES:
        raise DataError(f"{path} is damaged: it is truncated.")
    _, version, header_bytes = _PREFIX.unpack_from(data)
    if version > FORMAT_VERSION:
        raise DataError(
            f"{path} has the newer state format {version}, and effcorr {__version__} reads up to {FORMAT_VERSION}. "
            "Upgrade effcorr."
        )
    content = memoryview(data)[:-_CHECKSUM_BYTES]
    if hashlib.sha256(content).digest() != data[-_CHECKSUM_BYTES:]:
        raise DataError(f"{path} is damaged or truncated: its checksum does not match. Run its job again.")
    try:
        header_end = _PREFIX.size + header_bytes
        return _state(json.loads(data[_PREFIX.size : header_end]), content[header_end:])
    except (ValueError, KeyError, TypeError) as error:
        raise DataError(f"{path} is damaged: {type(error).__name__}: {reason(error)}.") from error


def _state(header: dict[str, Any], payload: memoryview) -> State:
    """Return the state with this header, whose arrays follow each other in the payload."""
    offset = 0

    def next_array(name: str, shape: list[int]) -> Array:
        nonlocal offset
        stored = np.frombuffer(payload, _dtype(name), math.prod(shape), offset)
        offset += stored.nbytes
        return stored.astype(stored.dtype.newbyteorder("=")).reshape(shape)

    sums, histograms = {}, {}
    for key, entry in header["sums"].items():
        arrays = {name: next_array(name, shape) for name, shape in entry["shapes"].items()}
        sums[key] = Sums(entry["variables"], entry["order"], entry["weighted"], **arrays)
    for name, entry in header.get("histograms", {}).items():
        histograms[name] = HistogramSums(name, next_array("moments", entry["shape"]), entry["numbers"], entry["nan"])
    stretches = np.frombuffer(base64.b64decode(header.get("stretches", "")), "<u8")
    return State(
        description=_description(header["description"]),
        sums=sums,
        cutflows=[cutflow_from(tallies) for tallies in header["tallies"]],
        invalid_bins={variant: InvalidBins(set(bins), message) for variant, bins, message in header["spoiled"]},
        coverage=_coverage(header["coverage"]),
        findings=_findings(header),
        stretches=StretchSample(stretches.astype(np.uint64).reshape(-1, 2)),
        job=header["job"],
        histograms=histograms,
    )


def _description(stored: dict[str, Any]) -> Description:
    measurements = [{name: SumsKeys(*keys) for name, keys in variant.items()} for variant in stored["measurements"]]
    config = values_without_secrets(stored["config"])  # effcorr 0.1.0 stored URLs in full
    return Description(**{**stored, "config": config, "measurements": measurements})


def _coverage(stored: dict[str, Any]) -> Coverage:
    files = {}
    for identity, file in stored["files"].items():
        pairs = {key: tuple(map(tuple, file.get(key, ()))) for key in ("spans", "friends")}  # JSON has no tuples
        files[identity] = FileCoverage(**(file | pairs))
    shards = {file_list: [(index, count) for index, count in done] for file_list, done in stored["shards"].items()}
    return Coverage(files, stored["skipped"], shards, stored["stopped_early"])


def _findings(header: dict[str, Any]) -> Findings:
    if "findings" not in header:
        return Findings(from_first_release=True, took_last_branch=True)
    stored = header["findings"]
    return Findings(
        set(stored["doubts"]),
        set(stored["misread_before"]),
        stored["from_first_release"],
        set(stored.get("repeated_branches", ())),
        stored.get("took_last_branch", True),
    )


def tallies_of(flow: CutFlow) -> dict[str, int]:
    """Return a cut flow as the named counts that the header holds, such as {"events/read": 7}.

    Counts of 0 are left out, except those of collections, which tell what cuts each has.
    """
    tallies = {"events/read": flow.events.read, "events/weight": flow.events.with_weight}
    tallies |= {f"events/cut/{index}": count for index, count in flow.events.after_cut.items()}
    tallies["events/fractional"] = flow.fractional
    tallies |= _track_tallies(flow.tracks, "tracks/")
    for name, counts in flow.species.items():
        tallies[f"species/{name}/selected"] = counts.selected
        tallies[f"species/{name}/map_bias"] = counts.map_bias
        tallies[f"species/{name}/in_centrality"] = counts.in_centrality
        tallies |= {f"species/{name}/{treatment.value}": count for treatment, count in counts.treated.items()}
        for what, by_bin in (("kept", counts.kept_by_bin), ("dropped", counts.dropped_by_bin)):
            tallies |= {f"bins/{name}/{what}/{fine_bin}": count for fine_bin, count in by_bin.items()}
    tallies |= {f"occupancy/{fine_bin}/{power}": total for (fine_bin, power), total in flow.occupancy.items()}
    tallies = {name: count for name, count in tallies.items() if count}
    for name, rows in flow.collections.items():
        tallies |= _track_tallies(rows, f"collections/{name}/")
    return dict(sorted(tallies.items()))


def _track_tallies(counts: TrackCounts, prefix: str) -> dict[str, int]:
    tallies = {"unassigned": counts.unassigned, "read": counts.read, "in_events": counts.in_events}
    tallies |= {f"cut/{index}": count for index, count in counts.after_cut.items()}
    return {prefix + name: count for name, count in tallies.items()}


def cutflow_from(tallies: dict[str, int]) -> CutFlow:
    """Return the cut flow with these named counts: the inverse of `tallies_of`."""
    events = _under(tallies, "events/")
    flow = CutFlow(EventCounts(events["read"], _after_cuts(events), events["weight"]), fractional=events["fractional"])
    flow.tracks = _track_counts(_under(tallies, "tracks/"))
    for key in _under(tallies, "collections/"):
        name, _, what = key.rpartition("/")
        if what == "read":
            flow.collections[name] = _track_counts(_under(tallies, f"collections/{name}/"))
    for key, count in _under(tallies, "species/").items():
        name, _, what = key.rpartition("/")
        if what in ("selected", "map_bias", "in_centrality"):
            setattr(flow.species[name], what, count)
        else:
            flow.species[name].treated[Treatment(what)] = count
    for key, count in _under(tallies, "bins/").items():
        name, what, number = key.rsplit("/", 2)
        counts = flow.species[name]
        (counts.kept_by_bin if what == "kept" else counts.dropped_by_bin)[int(number)] = count
    for key, total in _under(tallies, "occupancy/").items():
        fine_bin, power = map(int, key.split("/"))
        flow.occupancy[fine_bin, power] = total
    return flow


def _track_counts(tallies: Counter[str]) -> TrackCounts:
    return TrackCounts(tallies["unassigned"], tallies["read"], tallies["in_events"], _after_cuts(tallies))


def _after_cuts(tallies: dict[str, int]) -> Counter[int]:
    return Counter({int(index): count for index, count in _under(tallies, "cut/").items()})


def _under(tallies: dict[str, int], prefix: str) -> Counter[str]:
    """Return the counts whose names begin with the prefix, by the rest of their names."""
    return Counter({key.removeprefix(prefix): count for key, count in tallies.items() if key.startswith(prefix)})
