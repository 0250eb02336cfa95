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


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_command_works(origin):
    if origin == "wheel":
        pip("wheel", PROJECT)
        pip("install", "--target", "site", *Path().glob("*.whl"))
    elif (PROJECT / ".git").exists():
        pip("install", "--target", "site", f"git+{PROJECT.as_uri()}")
    else:
        pytest.skip("not a git checkout")
    config = save_config("c.yaml", net_config(ROOT_FILES / "vectors_zlib.root"))
    subprocess.run(
        ["site/bin/effcorr", "run", config, "-o", "out.json"], env=os.environ | {"PYTHONPATH": "site"}, check=True
    )
    assert_same(effcorr.Result.load("out.json"), effcorr.run(config))
    assert (
        list(Path("site/effcorr/jit/__pycache__").glob("*.kernel")) or "NUMBA_CACHE_DIR" in os.environ
    )  # that copy ran
