"""A job parses each tree once, and never uses the trees of a file that has changed since."""

import os
import pickle

import numpy as np
import pytest
from helpers import save_config, write_columns

from effcorr.config import load_config
from effcorr.config.schema.input_keys import InputSettings
from effcorr.errors import BadFileError
from effcorr.events.chunking import Limits
from effcorr.events.filelist import InputFile
from effcorr.events.source import SourceCache
from effcorr.files.root import RootFile
from effcorr.jobs.job import prepare_job
from effcorr.jobs.run import Options, run_job

SETTINGS = InputSettings()


def values_in(source):
    (chunk,) = source.chunks(["n"], 0, source.entries, Limits())
    return chunk.columns["n"].values.tolist()


@pytest.mark.parametrize("options", [{}, {"shard": (1, 2)}], ids=str)
def test_a_job_parses_each_tree_once(monkeypatch, options):
    write_columns("folders.root", {f"DF_{folder}/t": {"n": np.arange(50) % 5} for folder in range(3)})
    paths, get = [], RootFile.get
    monkeypatch.setattr(RootFile, "get", lambda file, path: paths.append(path) or get(file, path))
    config = {
        "input": {"files": ["folders.root"], "tree": "DF_*/t"},
        "species": {"a": {"count": "n", "efficiency": 1}},
        "observables": {"N": {"a": 1}},
    }
    state = run_job(prepare_job(load_config(save_config("c.yaml", config)), **options), Options())
    assert state.events_read == (75 if options else 150)
    assert paths == ["DF_0/t", "DF_1/t", "DF_2/t"]


def test_kept_trees_serve_only_the_same_unchanged_file():
    file = InputFile(write_columns("a.root", {"t": {"n": [1, 2]}}))
    cache = SourceCache()
    first = cache.open(file, SETTINGS)
    cache.keep(first)
    with pickle.loads(pickle.dumps(cache)).open(file, SETTINGS) as in_worker:
        assert in_worker is not first
    assert cache.open(file, SETTINGS) is first
    assert values_in(first) == [1, 2]

    cache.keep(first)
    write_columns("a.root", {"t": {"n": [3, 4, 5]}})
    rewritten = cache.open(file, SETTINGS)
    assert values_in(rewritten) == [3, 4, 5]

    cache.keep(rewritten)
    with cache.open(InputFile(write_columns("b.root", {"t": {"n": [6]}})), SETTINGS) as other:
        assert values_in(other) == [6]


def test_kept_trees_do_not_serve_other_settings_or_a_file_that_is_gone():
    file = InputFile(write_columns("a.root", {"t": {"n": [1, 2]}, "u": {"n": [3]}}))
    cache = SourceCache()
    cache.keep(cache.open(file, InputSettings(tree="t")))
    source = cache.open(file, InputSettings(tree="u"))
    assert values_in(source) == [3]

    cache.keep(source)
    os.remove("a.root")
    with pytest.raises(BadFileError, match="cannot open"):
        cache.open(file, InputSettings(tree="u"))


def test_kept_trees_are_dropped_when_only_the_friend_has_changed():
    friend = InputFile(write_columns("friend.root", {"f": {"n": [1, 2]}}))
    file = InputFile(write_columns("a.root", {"t": {"x": [0, 0]}}), friends=(friend,))
    settings = InputSettings(friends=[{"tree": "f", "files": ["friend.root"]}])
    cache = SourceCache()
    first = cache.open(file, settings)
    cache.keep(first)
    write_columns("friend.root", {"f": {"n": [3, 4]}})  # with the same size and the same UUID
    with cache.open(file, settings) as source:
        assert values_in(source) == [3, 4]
        assert source.friends != first.friends
