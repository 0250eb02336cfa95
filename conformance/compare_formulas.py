"""Compares effcorr's values of each TF1 and TF2 with those of ROOT's Eval."""

import gzip
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from conformance.outcome import Outcome
from effcorr.errors import ConfigError
from effcorr.files.root import RootFile
from effcorr.maps.readers.root_map import RootObjects, read_root_map


def outcomes(folder: Path) -> Iterator[Outcome]:
    """Yield the outcome of the comparison for each function that `write_formulas` left in the folder."""
    expected = json.loads(gzip.decompress((folder / "formulas.json.gz").read_bytes()))
    coordinates = [np.array(expected["x"]), np.array(expected["y"])]
    with RootFile(str(folder / "formulas.root")) as file:
        objects = RootObjects(file)
        for case in expected["cases"]:
            group, text = case["group"], case["text"]
            try:
                curve = read_root_map(objects, case["name"])
                values = curve.at(coordinates[: len(curve.axes)])
            except ConfigError as error:
                verdict = "refused" if "not supported" in str(error) else "differs"
                yield Outcome(group, text, verdict, str(error).partition(": ")[2])
                continue
            # The last digits of exp, pow and the like depend on the maths library.
            if np.allclose(values, case["values"], rtol=1e-12, atol=1e-14, equal_nan=True):
                yield Outcome(group, text, "read")
            else:
                yield Outcome(group, text, "differs", f"{values.tolist()}, but ROOT has {case['values']}")
