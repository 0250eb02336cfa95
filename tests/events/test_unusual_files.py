"""Sound files of unusual kinds are read as in ROOT, or refused. `make conformance-fixtures` remakes the files."""

import tracemalloc

import pytest
import uproot
from helpers import PROJECT, ROOT_FILES, save_config

from conformance.compare_files import outcomes
from effcorr.events.members import MemberError
from effcorr.events.trees import open_table
from effcorr.events.ttree import first_basket_of
from effcorr.events.ttree.objects import read_objects
from effcorr.files.root import RootFile

FOLDER = PROJECT / "tests" / "fixtures" / "conformance" / "files"


def test_every_value_is_roots_or_refused():
    found = {outcome.case: outcome for outcome in outcomes(FOLDER)}
    assert [outcome for outcome in found.values() if outcome.verdict == "differs"] == []
    readable = ["circular.root:x", "elsewhere.root:id", *(f"recovered_{number}.root:v" for number in range(4))]
    assert {found[case].verdict for case in readable} == {"read"}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("old_compression.root", "its compression. Rewrite the file with hadd -f101."),
        ("elsewhere.root", "baskets are in another file"),
        ("circular_unflushed.root", "not supported"),
    ],
)
def test_a_sound_file_is_never_skipped(cli, name, message):
    files = [str(FOLDER / "circular.root"), str(FOLDER / name)]
    species = {"a": {"select": "v > 1", "efficiency": 1}}
    save_config("config.yaml", {"input": {"files": files}, "species": species, "observables": {"N": {"a": 1}}})
    error = cli("run", "config.yaml", "--skip-bad-files", status=3).err
    assert message in error
    assert "damaged" not in error


def test_no_room_is_made_for_more_keys_than_an_entry_can_hold():
    with RootFile(str(FOLDER / "string_keys.root")) as file:
        branch = file.get("t")["weights"]
        basket = first_basket_of(open_table(file, "t"), branch)
        assert basket.raw[12:16].view(">u4") == 1  # the number of keys in the first entry
        basket.raw[12] = 1
        tracemalloc.start()
        with pytest.raises(NotImplementedError, match="longer than its entry"):
            read_objects(branch, {0: basket})
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert peak < 8 * 2**24


@pytest.mark.parametrize("name", ["unsplit.n", "labels"])
def test_a_map_whose_lengths_uproot_misreads_is_refused_without_changing_uproot(name):
    with RootFile(str(ROOT_FILES / "object_wise_maps.root")) as file:
        table = open_table(file, "events")
        with pytest.raises(MemberError, match="longer than its entry"):
            table.field(name)
    functions = [value for value in vars(uproot.containers).values() if callable(value)]
    assert not [function for function in functions if function.__module__.startswith("effcorr")]


def test_each_file_is_read_with_its_own_description_of_a_class():
    for order in ("ab", "ba"):
        with RootFile(str(ROOT_FILES / f"namesake_{order}.root")) as file:
            assert open_table(file, "events").field("counts.a").whole(0, 3).values.tolist() == [1, 1, 1]
