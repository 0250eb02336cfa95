"""The package as users get it, run outside the checkout."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import PROJECT, ROOT_FILES, assert_same, net_config, save_config

import effcorr


def pip(*arguments):
    subprocess.run(
        [sys.executable, "-m", "pip", *map(str, arguments), "-q", "--no-deps", "--no-build-isolation", "--no-index"],
        check=True,
    )


def installed(*arguments):
    environment = os.environ | {"PYTHONPATH": "site"}
    return subprocess.check_output(["site/bin/effcorr", *arguments], env=environment, text=True)


@pytest.mark.slow
def test_the_command_of_a_wheel_works():
    pip("wheel", PROJECT)
    pip("install", "--target", "site", *Path().glob("*.whl"))
    config = save_config("c.yaml", net_config(ROOT_FILES / "vectors_zlib.root"))
    installed("run", config, "-o", "out.json")
    assert_same(effcorr.Result.load("out.json"), effcorr.run(config))
    that_copy_ran = list(Path("site/effcorr/jit/__pycache__").glob("*.kernel"))
    assert that_copy_ran or "NUMBA_CACHE_DIR" in os.environ
    assert Path("site/effcorr/config/presets/star-picodst.yaml").exists()


@pytest.mark.skipif(not (PROJECT / ".git").exists(), reason="not a git checkout")
@pytest.mark.slow
def test_it_installs_from_git():
    pip("install", "--target", "site", f"git+{PROJECT.as_uri()}")
    assert "species" in installed("schema")
