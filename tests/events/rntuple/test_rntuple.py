"""RNTuples that ROOT wrote are read as ROOT read them. `make conformance-fixtures` remakes the files."""

import weakref
from pathlib import Path

import pytest
import uproot
from helpers import PROJECT, save_config

from conformance.compare_rntuples import entries_of, outcomes, readings
from effcorr.compat import branch_fault
from effcorr.errors import BadFileError, DataError
from effcorr.events import rntuple
from effcorr.events.members import MemberError
from effcorr.events.rntuple import pages
from effcorr.events.trees import open_table
from effcorr.files.root import RootFile

FOLDER = PROJECT / "tests" / "fixtures" / "conformance" / "rntuples"
REFUSED = ["string", "variant", "streamed", "int64s[0]", "int64s[1]", "uint64s[0]", "uint64s[1]"]


@pytest.fixture
def table():
    with RootFile(str(FOLDER / "types.root")) as file:
        yield open_table(file, "events")


def read_by_root(file):
    return {name: entries for _, name, entries in readings(FOLDER / file)}


def test_every_value_is_roots_or_refused():
    found = list(outcomes(FOLDER))
    assert [outcome for outcome in found if outcome.verdict == "differs"] == []
    refused = {outcome.case for outcome in found if outcome.verdict == "refused"}
    fields = {f"{file}:{name}" for file in ("types", "types_unsplit") for name in REFUSED}
    assert refused == fields | {"spread_pages", "spread_header"}
    assert len(found) > 400


@pytest.mark.parametrize("name", ["int16", "floats", "array", "array_of_vectors[1]", "tracks.hits[0]", "count32"])
def test_pieces_are_smaller_than_clusters(table, monkeypatch, name):
    monkeypatch.setattr(rntuple, "_PIECE_SIZE", 5)
    field = table.field(name)
    assert max(len(piece.values) for piece in field.pieces(0, table.entries)) <= 5
    assert entries_of(field, 2, table.entries) == read_by_root("types.root")[name][2:]


def test_only_the_pages_in_use_are_held(monkeypatch):
    decode = pages._decode
    decoded = []

    def watched(*arguments):
        page = decode(*arguments).copy()
        decoded.append(weakref.ref(page))
        return page

    monkeypatch.setattr(pages, "_decode", watched)
    monkeypatch.setattr(rntuple, "_PIECE_SIZE", 2)
    with RootFile(str(FOLDER / "types.root")) as file:
        table = open_table(file, "events")
        pieces = table.field("doubles").pieces(0, table.cluster_edges()[1])
        held = [sum(page() is not None for page in decoded) for _ in pieces]
    assert max(held) < len(decoded)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("variant", "not supported. Write"),
        ("streamed", "not supported. Write"),
        ("points", "Name one of its members: x, y, sign"),
        ("points.z", 'no member "z"'),
    ],
)
def test_a_refusal_says_what_to_do(table, name, message):
    with pytest.raises(MemberError, match=message):
        table.field(name)


def test_numbers_that_would_be_rounded_do_not_make_the_file_bad(table):
    with pytest.raises(DataError, match="not supported") as raised:
        entries_of(table.field("int64s[0]"), 0, table.entries)
    assert not isinstance(raised.value, BadFileError)


def test_a_member_of_one_track(table):
    expected = [values[0] if values else None for values in read_by_root("types.root")["points.x"]]
    assert entries_of(table.field("points[0].x"), 0, table.entries) == expected


@pytest.mark.parametrize(
    ("file", "misread", "right"),
    [
        ("types", ["char", "chars", "points.sign", "quantised13_double"], ["int8", "byte", "quantised13_float"]),
        ("types", ["widening16_float", "widening16_floats", "alternating_offsets"], ["narrowing32_float"]),
        ("late", ["soon_array"], ["soon_int", "late_int", "late_vector"]),
        ("merged", ["late_int", "late_vector"], ["int", "soon_int"]),
    ],
)
def test_what_the_first_release_misread_is_marked(file, misread, right):
    with RootFile(str(FOLDER / f"{file}.root")) as opened:
        table = open_table(opened, "events")
        assert [name for name in misread + right if branch_fault(table.field(name))] == misread


@pytest.mark.parametrize("envelope", ["header", "footer"])
def test_an_unknown_feature_is_not_supported(envelope):
    with RootFile(str(FOLDER / "none.root")) as file:
        ntuple = file.get("events")
        getattr(ntuple, envelope).feature_flag = 1
        with pytest.raises(NotImplementedError, match="newer feature"):
            rntuple.RNTupleTable(file, "events", ntuple)


def test_a_changed_byte_in_an_uncompressed_page_is_noticed(cli):
    content = bytearray((FOLDER / "none.root").read_bytes())
    with uproot.open(FOLDER / "none.root") as file:
        content[file["events"].page_link_list[0][1].pages[0].locator.offset] ^= 1
    Path("changed.root").write_bytes(content)
    config = {
        "input": {"files": ["changed.root"]},
        "species": {"a": {"select": "flags", "efficiency": 1}},
        "observables": {"N": {"a": 1}},
    }
    save_config("config.yaml", config)
    assert "checksum" in cli("run", "config.yaml", status=DataError.exit_status).err
