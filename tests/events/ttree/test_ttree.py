"""TTrees that ROOT wrote are read as ROOT read them. `make conformance-fixtures` remakes the files."""

import gzip
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from helpers import PROJECT, ROOT_FILES, cumulants, save_config

import effcorr
from conformance.compare_ttrees import outcomes
from conformance.ttree_matrix import NESTED
from effcorr.compat import branch_fault
from effcorr.errors import DataError
from effcorr.events.members import MemberError
from effcorr.events.trees import open_table
from effcorr.files.root import RootFile

FOLDER = PROJECT / "tests" / "fixtures" / "conformance" / "ttrees"
MATRIX = FOLDER / "plain_zlib.root"
RELEASED = PROJECT / "tests" / "fixtures" / "release_0_1_ttrees"
CASES = json.loads(gzip.decompress((FOLDER / "plain_zlib.json.gz").read_bytes()))


def counting(cut, *files):
    species = {"a": {"select": cut, "efficiency": 1}}
    return {"input": {"files": list(files)}, "species": species, "observables": {"N": {"a": 1}}}


def test_every_value_is_roots_or_refused():
    found = list(outcomes(FOLDER))
    assert [outcome for outcome in found if outcome.verdict == "differs"] == []
    assert sum(outcome.verdict == "read" for outcome in found) > 700
    for outcome in found:
        if outcome.verdict == "refused":
            assert outcome.case.split(":")[1].endswith(("_0", "_1")), "only what is not fully split may be refused"
            assert "is not supported" in outcome.detail
            assert "split level 99" in outcome.detail or "with one index" in outcome.detail


def test_a_sound_file_that_is_not_supported_is_not_skipped(cli):
    shutil.copy(MATRIX, "matrix.root")
    save_config("config.yaml", counting("small.pt > 1", "matrix.root:collections_99", "matrix.root:collections_0"))
    error = cli("run", "config.yaml", "--skip-bad-files", status=DataError.exit_status).err
    assert "member by member, is not supported" in error
    assert "damaged" not in error


def test_a_leaf_list_with_an_array_is_analysed():
    (entries,) = (case["values"] for case in CASES if (case["tree"], case["name"]) == ("leaf_lists", "b.y"))
    mean = np.mean([sum(value > 1 for value in entry) for entry in entries])
    result = effcorr.run(counting("b.y > 1", f"{MATRIX}:leaf_lists"))
    assert cumulants(result, 1) == pytest.approx([mean])


def test_what_the_first_release_misread_is_marked():
    before = json.loads((RELEASED / "misread.json").read_text())
    marked, readable = set(), set()
    with RootFile(str(MATRIX)) as file:
        tables = {tree: open_table(file, tree) for tree in {case["tree"] for case in CASES}}
        for case in CASES:
            if case["group"] == NESTED:  # it had no such names
                continue
            label = f"{case['tree']}:{case['name']}"
            try:
                field = tables[case["tree"]].field(case["name"])
            except MemberError:
                continue
            readable.add(label)
            if branch_fault(field):
                marked.add(label)
    assert len(marked) > 50
    assert marked - set(before["refused"]) == readable & set(before["misread"])


def test_an_old_state_merges_unless_its_branch_was_misread(cli):
    shutil.copytree(RELEASED, ".", dirs_exist_ok=True)
    for name in ("plain", "spelled"):
        cli("run", f"{name}.yaml", "--shard", "1/2", "-o", f"new_{name}.state")
    assert cumulants(effcorr.merge(["plain.state", "new_plain.state"]), 1) == pytest.approx([40 / 60])
    error = cli("merge", "spelled.state", "new_spelled.state", status=DataError.exit_status).err
    assert 'the branch "spelled": its packed numbers were unpacked by another rule' in error
    assert cumulants(effcorr.run("spelled.yaml"), 1) == pytest.approx([40 / 60])


def test_the_api_leaves_uproots_decompressor_alone():
    config = counting("pt > 1", str(ROOT_FILES / "vectors_zlib.root"))
    code = (
        "import uproot; zlib = uproot.compression._DecompressZLIB; before = zlib.library\n"
        f"import effcorr; effcorr.run({config!r}); assert zlib.library == before != 'deflate'"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("branch", ["owning", "pointing", "null"])
def test_an_unsplit_object_with_a_pointer_member(branch):
    result = effcorr.run(counting(f"{branch}.pt > 14.5", str(ROOT_FILES / "pointer_members.root")))
    assert cumulants(result, 1) == pytest.approx([sum(i % 3 for i in range(15, 30)) / 30])
