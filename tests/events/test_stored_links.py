"""What a tree says beside its branches. fixtures/make_stored_links.py wrote the files, and prints what ROOT reads."""

import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import ROOT_FILES, exact_cumulants, save_config, write_columns

import effcorr
from effcorr.errors import BadFileError, ConfigError, DataError
from effcorr.sums import statefile

LINKS = str(ROOT_FILES / "stored_links.root")
CHAIN = str(ROOT_FILES / "stored_chain.root")


def counting(count, file=LINKS, **keys):
    species = {"p": {"count": count, "efficiency": 1}}
    return {"input": {"files": [file]} | keys, "species": species, "observables": {"n": {"p": 1}}}


def mean(config):
    return effcorr.run(config).get("C1").value


def hinted(text, key):
    """The YAML that follows `key` in a hint."""
    start = text.index(f"{key}: ")
    line = text[start:].splitlines()[0]
    return yaml.safe_load(line[: max(line.rfind("}"), line.rfind("]")) + 1])


def assert_refused(config, words):
    with pytest.raises(DataError, match=words) as caught:
        effcorr.run(config)
    assert not isinstance(caught.value, BadFileError)  # or it could be skipped


@pytest.mark.parametrize("friend", ["indexed", "by_formula"])
def test_a_friend_in_another_order_than_its_index_is_refused(friend):
    assert_refused(counting("cent", tree="events", friends=[friend]), "stored index of run, event.*input.related")


def test_a_friend_in_the_order_of_its_index_is_read():
    assert (
        mean(counting("cent == 10 * (3 * events.run + events.event - 3)", tree="events", friends=["indexed_in_order"]))
        == 1
    )


def test_an_index_of_branches_that_the_tree_lacks_is_ignored_as_in_root():
    assert mean(counting("cent * (`pi` == 0)", tree="twins", friends=["indexed"])) == pytest.approx(40 / 6)


@pytest.mark.parametrize(
    "keys",
    [
        {"tree": "events", "friends": ["reshuffled"]},
        {"tree": "reshuffled", "friends": ["events"]},
        {"tree": "events", "friends": ["reshuffled_in_runs"]},  # its index does not tell the events of a run apart
        {"tree": "twins", "events": {"tree": "events", "index": "pi", "friends": ["reshuffled"]}},
        {"tree": "twins", "events": {"tree": "reshuffled", "index": "pi"}},
        {"tree": "twins", "related": {"r": {"tree": "reshuffled", "row": "pi"}}},
        {"tree": "reshuffled", "related": {"r": {"tree": "twins", "index": "pi"}}},
        {"tree": "reshuffled", "event_id": ["run"], "repeated_ids": "separate"},
    ],
)
def test_a_reshuffled_tree_is_not_paired_by_entry_number(keys):
    assert_refused(counting("1", **keys), "kEntriesReshuffled")


def test_a_reshuffled_tree_is_read_where_its_order_does_not_matter():
    assert mean(counting("cent", tree="reshuffled")) == pytest.approx(25)
    related = {"r": {"tree": "reshuffled", "match": "event"}}
    assert mean(counting("sum(r.cent, r.run == run) == n", tree="events", related=related)) == 1


@pytest.mark.parametrize("name", ["x", "list.y", "split.z"])
def test_the_first_of_one_name_is_read_with_a_warning(name):
    result = effcorr.run(counting(name, tree="twins"))
    assert result.get("C1").value == pytest.approx(2.5)
    assert any(f"Several branches are called twins.{name}." in warning for warning in result.warnings)


def test_a_repeated_name_that_is_not_used_gives_no_warning():
    result = effcorr.run(counting("`pi`", tree="twins"))
    assert result.get("C1").value == pytest.approx(2.5)
    assert not any("Several" in warning or "backticks" in warning for warning in result.warnings)


def as_an_earlier_release_wrote(path):
    content = path.read_bytes()[:-32]
    magic, version, size = statefile._PREFIX.unpack_from(content)
    start = statefile._PREFIX.size
    header = json.loads(content[start : start + size])
    del header["findings"]["repeated_branches"], header["findings"]["took_last_branch"]
    text = json.dumps(header).encode()
    content = statefile._PREFIX.pack(magic, version, len(text)) + text + content[start + size :]
    path.write_bytes(content + hashlib.sha256(content).digest())


@pytest.mark.parametrize(("name", "status"), [("x", 3), ("list.y", 3), ("`pi`", 0)])
def test_states_that_read_the_last_branch_do_not_mix(cli, name, status):
    save_config("c.yaml", counting(name, tree="twins"))
    for shard in (0, 1):
        cli("run", "c.yaml", "--shard", f"{shard}/2", "-o", f"{shard}.state")
    cli("merge", "0.state", "1.state")
    as_an_earlier_release_wrote(Path("0.state"))
    assert ("took the last" in cli("merge", "0.state", "1.state", status=status).err) == bool(status)


def test_a_constant_that_hides_a_branch_gives_a_warning(cli):
    result = effcorr.run(counting("floor(pi)", tree="twins"))
    assert result.get("C1").value == pytest.approx(3)
    assert any("pi is taken for the constant" in warning for warning in result.warnings)
    assert not any("constant" in warning for warning in effcorr.run(counting("floor(pi)", tree="events")).warnings)
    assert "`pi`:int32" in cli("inspect", f"{LINKS}:twins").out


@pytest.mark.parametrize(("name", "key", "expected"), [("twice", "define", 50), ("cent", "friends", 25)])
def test_the_hint_about_a_stored_alias_or_friend_works(cli, name, key, expected):
    config = counting(name, tree="linked")
    with pytest.raises(ConfigError) as caught:
        effcorr.run(config)
    addition = hinted(str(caught.value), key)
    assert hinted(cli("inspect", f"{LINKS}:linked").out, key) == addition
    (config if key == "define" else config["input"]).update(addition)
    assert mean(config) == pytest.approx(expected)


@pytest.mark.parametrize("keys", [{}, {"tree": "chain"}])
def test_the_hint_about_a_stored_chain_works(cli, keys):
    with pytest.raises(DataError, match="TChain") as caught:
        effcorr.run(counting("n", CHAIN, **keys))
    addition = hinted(str(caught.value), "input")
    assert hinted(cli("inspect", CHAIN).out, "input") == addition
    shutil.copy(LINKS, ".")
    assert mean(counting("n") | addition) == pytest.approx(25)


@pytest.mark.parametrize("keys", [{}, {"tree": "chain"}])
def test_a_stored_chain_is_not_skipped_as_a_bad_file(keys):
    with pytest.raises(DataError, match="TChain") as caught:
        effcorr.run(counting("n", CHAIN, **keys))
    assert not isinstance(caught.value, BadFileError)


def test_a_file_that_lacks_the_tree_is_bad_even_if_it_has_another_chain():
    with pytest.raises(BadFileError, match='has no tree "events"'):
        effcorr.run(counting("n", CHAIN, tree="events"))


class TestSecondTableOfTracks:
    #: for each folder: its events, and the event of each proton and of each lambda
    FOLDERS = ((4, [0, 0, 3], [3, -1, 0, 3, 1, -2]), (0, [], [-1]), (3, [1, -1], [0, 2, 2, 2]), (2, [1], []))

    def config(self, folders=FOLDERS):
        trees = {}
        for number, (events, protons, lambdas) in enumerate(folders):
            trees[f"DF_{number}/events"] = {"vz": np.zeros(events)}
            for name, index in (("protons", protons), ("lambdas", lambdas)):
                trees[f"DF_{number}/{name}"] = {"of": np.array(index, np.int32), "pt": np.array(index, float)}
        keys = {"tree": "DF_*/protons", "events": {"tree": "events", "index": "of"}}
        keys["related"] = {"lam": {"tree": "lambdas", "index": "of"}}
        return {
            "input": {"files": [write_columns("tables.root", trees)]} | keys,
            "species": {"p": {"select": "pt >= 0", "efficiency": 1}, "L": {"select": "lam.pt != 1", "efficiency": 1}},
            "observables": {"both": {"p": 1, "L": 1}},
        }

    @pytest.mark.parametrize(("shards", "flags"), [(1, []), (3, ["--chunk-size", 1]), (1, ["-j", 2])])
    def test_rows_join_their_events(self, cli, shards, flags):
        save_config("c.yaml", self.config())
        for shard in range(shards):
            cli("run", "c.yaml", "--shard", f"{shard}/{shards}", "-o", f"{shard}.state", *flags)
        result = effcorr.merge([f"{shard}.state" for shard in range(shards)])
        expected = exact_cumulants([3, 0, 0, 3, 1, 1, 3, 0, 1], 4)
        assert [result.get(f"C{order}").value for order in range(1, 5)] == pytest.approx(expected)
        flows = [statefile.read_state(Path(f"{shard}.state")).cutflows[0].collections for shard in range(shards)]
        assert [sum(flow[name].unassigned for flow in flows) for name in ("protons", "lam")] == [1, 3]

    def test_the_events_need_no_branch(self):
        self.config()
        related = {"lam": {"tree": "lambdas", "index": "of"}}
        config = counting("count(lam.pt >= 0)", "tables.root", tree="DF_*/events", related=related)
        assert mean(config) == pytest.approx(8 / 9)

    def test_an_index_past_the_events_is_an_error(self):
        with pytest.raises(BadFileError, match="lambdas, entry 1: the index of is 2, but DF_0/events has only 2"):
            effcorr.run(self.config([(2, [0], [1, 2])]))
