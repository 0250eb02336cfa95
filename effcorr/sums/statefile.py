"""The file format of a State: a fixed prefix, a JSON header, raw arrays and a checksum. See docs/formats.md."""

import base64
import hashlib
import json
import math
import struct
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from effcorr import __version__
from effcorr.errors import DataError, reason
from effcorr.files.names import values_without_secrets
from effcorr.sums.coverage import Coverage, FileCoverage
from effcorr.sums.duplicates import StretchSample
from effcorr.sums.findings import Findings
from effcorr.sums.running import Sums
from effcorr.sums.state import Description, InvalidBins, State, SumsKeys
from effcorr.sums.tallies import cutflow_from, tallies_of

MAGIC = b"effcorr-state\n"
FORMAT_VERSION = 1
_PREFIX = struct.Struct(f"<{len(MAGIC)}sHQ")
_CHECKSUM_BYTES = 32


def _stored_coverage(coverage: Coverage) -> dict[str, Any]:
    stored = asdict(coverage)
    for file in stored["files"].values():
        if not file["friends"]:  # effcorr 0.1.0 does not know the key
            del file["friends"]
    return stored


def _stored_description(description: Description) -> dict[str, Any]:
    stored = dict(vars(description))
    if not description.distributions:  # effcorr 0.1.0 does not know the key
        del stored["distributions"]
    return stored


def state_bytes(state: State) -> bytes:
    arrays = []
    sums = {}
    for key, table in state.sums.items():
        shapes = {name: array.shape for name, array in table.arrays().items()}
        sums[key] = {"variables": table.variables, "order": table.order, "weighted": table.weighted, "shapes": shapes}
        arrays += [array.astype(_dtype(name)).tobytes() for name, array in table.arrays().items()]
    header = {
        "effcorr": __version__,
        "description": _stored_description(state.description),
        "coverage": _stored_coverage(state.coverage),
        "tallies": [tallies_of(flow) for flow in state.cutflows],
        "spoiled": [[variant, sorted(bins), message] for variant, (bins, message) in state.invalid_bins.items()],
        "job": state.job,
        "findings": {
            "doubts": sorted(state.findings.doubts),
            "misread_before": sorted(state.findings.misread_before),
            "from_first_release": state.findings.from_first_release,
        },
        "stretches": base64.b64encode(state.stretches.entries.astype("<u8").tobytes()).decode(),
        "sums": sums,
    }
    text = json.dumps(header, separators=(",", ":")).encode()
    content = b"".join([_PREFIX.pack(MAGIC, FORMAT_VERSION, len(text)), text, *arrays])
    return content + hashlib.sha256(content).digest()


def _dtype(array_name: str) -> str:
    return "<i8" if array_name == "bins" else "<f8"


def read_state(path: Path) -> State:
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
        arrays = _PREFIX.size + header_bytes
        return _state(json.loads(data[_PREFIX.size : arrays]), content[arrays:])
    except (ValueError, KeyError, TypeError) as error:
        raise DataError(f"{path} is damaged: {type(error).__name__}: {reason(error)}.") from error


def _state(header: dict[str, Any], payload: memoryview) -> State:
    sums, offset = {}, 0
    for key, entry in header["sums"].items():
        arrays = {}
        for name, shape in entry["shapes"].items():
            stored = np.frombuffer(payload, _dtype(name), math.prod(shape), offset)
            arrays[name] = stored.astype(stored.dtype.newbyteorder("=")).reshape(shape)
            offset += stored.nbytes
        sums[key] = Sums(entry["variables"], entry["order"], entry["weighted"], **arrays)
    description, coverage = header["description"], header["coverage"]
    measurements = [{name: SumsKeys(*keys) for name, keys in each.items()} for each in description["measurements"]]
    config = values_without_secrets(description["config"])  # effcorr 0.1.0 stored URLs in full
    files = {
        identity: FileCoverage(**file | {key: tuple(map(tuple, file.get(key, ()))) for key in ("spans", "friends")})
        for identity, file in coverage["files"].items()
    }
    shards = {sample: [(index, count) for index, count in done] for sample, done in coverage["shards"].items()}
    stretches = np.frombuffer(base64.b64decode(header.get("stretches", "")), "<u8")
    return State(
        Description(**{**description, "config": config, "measurements": measurements}),
        sums,
        [cutflow_from(tallies) for tallies in header["tallies"]],
        {variant: InvalidBins(set(bins), message) for variant, bins, message in header["spoiled"]},
        Coverage(files, coverage["skipped"], shards, coverage["stopped_early"]),
        _findings(header),
        StretchSample(stretches.astype(np.uint64).reshape(-1, 2)),
        header["job"],
    )


def _findings(header: dict[str, Any]) -> Findings:
    if "findings" not in header:
        return Findings(from_first_release=True)
    stored = header["findings"]
    return Findings(set(stored["doubts"]), set(stored["misread_before"]), stored["from_first_release"])
