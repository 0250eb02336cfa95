"""Writes RNTuples with real ROOT, and beside each what ROOT reads from it.

python -m conformance.write_rntuples FOLDER [--compact]
"""

import argparse
import json
import lzma
import tempfile
from pathlib import Path
from typing import NamedTuple

import ROOT


class Spec(NamedTuple):
    """A field to write."""

    group: str
    name: str
    type: str
    packing: str = ""
    bits: int = 0


WHOLE = {f"{sign}int{bits}": f"std::{sign}int{bits}_t" for bits in (8, 16, 32, 64) for sign in ("", "u")}
NUMBERS = {
    "whole numbers of 8 to 64 bits": WHOLE,
    "`char`, `std::byte`, `bool`": {"char": "char", "byte": "std::byte", "bool": "bool"},
    "`float`, `double`, `Double32_t`": {"float": "float", "double": "double", "double32": "Double32_t"},
}
CONTAINERS = {
    "`RVec`, `std::set`, `std::map`": {
        "rvec": "ROOT::VecOps::RVec<float>",
        "rvec_char": "ROOT::VecOps::RVec<char>",
        "set": "std::set<int>",
        "map": "std::map<int,int>",
    },
    "`std::array`, `std::bitset`": {"array": "std::array<std::int16_t,3>", "bitset": "std::bitset<10>"},
    "nested collections": {
        "vectors": "std::vector<std::vector<int>>",
        "arrays": "std::vector<std::array<float,2>>",
        "array_of_vectors": "std::array<std::vector<int>,2>",
        "matrix": "std::array<std::array<int,3>,2>",
    },
    "classes, base classes, pairs and tuples": {
        "point": "Point",
        "derived": "Labelled",
        "points": "std::vector<Point>",
        "tracks": "std::vector<Track>",
        "fit": "Fit",
        "pair": "std::pair<int,float>",
        "tuple": "std::tuple<int,float>",
    },
    "`std::optional`, `std::unique_ptr`": {
        "optional": "std::optional<int>",
        "optionals": "std::vector<std::optional<float>>",
        "optional_vector": "std::optional<std::vector<float>>",
        "pointer": "std::unique_ptr<float>",
    },
    "enums, `std::atomic`": {"enum": "Kind", "atomic": "std::atomic<int>"},
    "`std::string`, `std::variant`": {"string": "std::string", "variant": "std::variant<int,float>"},
}
#: name: type, source, and the source of its elements
PROJECTIONS = {
    "count32": ("ROOT::RNTupleCardinality<std::uint32_t>", "points", ""),
    "count64": ("ROOT::RNTupleCardinality<std::uint64_t>", "points", ""),
    "alias": ("float", "point.x", ""),
    "points_y": ("ROOT::VecOps::RVec<double>", "points", "points._0.y"),
    "points_sign": ("ROOT::VecOps::RVec<char>", "points", "points._0.sign"),
}
COMPRESSIONS = {"none": 0, "zlib": 101, "lzma": 207, "lz4": 404, "zstd": 505}
FEW = {"int": "std::int32_t", "bool": "bool", "vector": "std::vector<float>", "array": "std::array<std::int16_t,3>"}
CHANGING = "encodings that change between clusters"
LATE = FEW | {"point": "Point", "optional": "std::optional<int>"}


def every_type(compact: bool) -> list[Spec]:
    specs = []
    for group, types in NUMBERS.items():
        specs += [Spec(group, name, kind) for name, kind in types.items()]
        specs += [Spec(group, f"{name}s", f"std::vector<{kind}>") for name, kind in types.items()]
    for group, types in CONTAINERS.items():
        specs += [Spec(group, name, kind) for name, kind in types.items()]
    widths = {
        "half": [16],
        "truncated": [10, 31] if compact else range(10, 32),
        "quantised": [1, 13, 32] if compact else range(1, 33),
        "widening": [16],
        "narrowing": [32],
    }
    for packing, all_bits in widths.items():
        group = CHANGING if packing in ("widening", "narrowing") else f"{packing} floats"
        for bits in all_bits:
            for name, kind in {"float": "float", "double": "double", "floats": "std::vector<float>"}.items():
                specs.append(Spec(group, f"{packing}{bits}_{name}", kind, packing, bits))
    specs += [Spec("32-bit offsets", packing, "std::vector<int>", packing) for packing in ("index32", "splitindex32")]
    specs.append(Spec(CHANGING, "alternating_offsets", "std::vector<int>", "alternating_offsets"))
    specs.append(Spec("untyped collections and records", "untyped", "std::vector<std::pair<int,float>>", "untyped"))
    return [*specs, Spec("objects in streamer mode", "streamed", "Point", "streamer")]


def few(group: str, prefix: str = "", types: dict[str, str] = FEW) -> list[Spec]:
    return [Spec(group, prefix + name, kind) for name, kind in types.items()]


def add(writer, specs: list[Spec]) -> None:
    for spec in specs:
        if not ROOT.matrix.drawers.count(spec.type):
            ROOT.gInterpreter.ProcessLine(f'matrix::drawers["{spec.type}"] = matrix::DrawAt<{spec.type}>;')
        writer.Add(spec.name, spec.type, spec.packing, spec.bits)


def write(
    path: Path, specs, clusters, *, late=(), compression=505, page_bytes=64, checksums=True, key_bytes=0
) -> dict[str, str]:
    """Gives each field's group. `late` holds the fields to add in the middle of each cluster."""
    groups = {spec.name: spec.group for batch in (specs, *late) for spec in batch}
    writer = ROOT.matrix.Writer()
    add(writer, specs)
    if "points" in groups:
        for name, arguments in PROJECTIONS.items():
            writer.Project(name, *arguments)
            groups[name] = "projected and cardinality fields"
    writer.Open(str(path), compression, page_bytes, checksums, key_bytes)
    for number, entries in enumerate(clusters):
        writer.Fill(entries // 2)
        if number < len(late):
            add(writer, late[number])
        writer.Fill(entries - entries // 2)
        writer.EndCluster(number % 2 == 1)
    writer.Close()
    return groups


def merge(path: Path, sources: list[Path]) -> None:
    merger = ROOT.TFileMerger(False, False)
    merger.SetMergeOptions(ROOT.TString("rntuple.MergingMode=Union"))
    merger.OutputFile(str(path), "RECREATE", 505)
    for source in sources:
        merger.AddFile(str(source), False)
    if not merger.Merge():
        raise RuntimeError(f"ROOT could not merge {path}")


def record(path: Path, groups: dict[str, str]) -> None:
    """Stores ROOT's reading of the file beside it."""
    fields = {
        name: {"group": group, "entries": json.loads(str(ROOT.matrix.Read(str(path), name)))}
        for name, group in groups.items()
    }
    path.with_suffix(".json.xz").write_bytes(lzma.compress(json.dumps(fields, separators=(",", ":")).encode()))


def write_late_fields(folder: Path, clusters: list[int]) -> None:
    def with_late_fields(path: Path, group: str, types: dict[str, str]) -> dict[str, str]:
        late = [few(group, "soon_", types), [], few(group, "late_", types)]
        return write(path, few(group), clusters, late=late)

    record(folder / "late.root", with_late_fields(folder / "late.root", "late fields", LATE))
    with tempfile.TemporaryDirectory() as scratch:
        first, second, narrow = (Path(scratch) / f"{name}.root" for name in ("first", "second", "narrow"))
        group = "late fields in merged files"
        # ROOT cannot read a late array that it has merged.
        types = {name: kind for name, kind in LATE.items() if name != "array"}
        groups = with_late_fields(first, group, types)
        with_late_fields(second, group, types)
        write(narrow, few(group), clusters[:2])
        for name, sources in {"merged": [first, second], "merged_union": [narrow, first, narrow]}.items():
            merge(folder / f"{name}.root", sources)
            record(folder / f"{name}.root", groups)


def write_merged_encodings(path: Path, clusters: list[int]) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        sources = {Path(scratch) / f"{name}.root": COMPRESSIONS[name] for name in ("zlib", "none", "lz4")}
        for source, setting in sources.items():
            groups = write(source, few("merged files of different compressions"), clusters, compression=setting)
        merge(path, list(sources))
    record(path, groups)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--compact", action="store_true", help="the small set that the tests keep")
    arguments = parser.parse_args()
    folder, compact = arguments.folder, arguments.compact
    folder.mkdir(parents=True, exist_ok=True)
    for library in ("libTree", "libROOTNTuple", "libROOTVecOps"):
        ROOT.gSystem.Load(library)
    if not ROOT.gInterpreter.Declare(Path(__file__).with_name("rntuples.hxx").read_text()):
        raise RuntimeError("rntuples.hxx does not compile")
    ROOT.matrix.generator.seed(1)

    def case(name: str, specs: list[Spec], clusters: list[int], **options) -> None:
        record(folder / f"{name}.root", write(folder / f"{name}.root", specs, clusters, **options))

    clusters = [11, 1, 9, 4] if compact else [150, 1, 90, 33, 70]
    case("types", every_type(compact), clusters)
    # Without compression ROOT neither splits bytes nor uses zigzag and delta coding.
    case("types_unsplit", every_type(compact), [9, 3] if compact else clusters, compression=0, checksums=False)
    for name, setting in COMPRESSIONS.items():
        specs = few("no compression, zlib, LZMA, LZ4, Zstandard", types={"flags": "std::vector<bool>"})
        case(name, specs, [400 if compact else 5000], compression=setting, page_bytes=4096)
    if not compact:
        case("large", few("pages and clusters of the default size"), [150_000, 20_000], page_bytes=1 << 20)
    spread = "records spread over several keys"
    case("spread_pages", few(spread, types={"double": "double"}), [300], page_bytes=4096, key_bytes=1024)
    case("spread_header", few(spread), [3], key_bytes=128)
    case("empty", few("no entries"), [])
    write_late_fields(folder, clusters)
    write_merged_encodings(folder / "merged_encodings.root", clusters[:2])


if __name__ == "__main__":
    main()
