"""Compares what effcorr reads from the files of write_files.py with ROOT's own reading."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from conformance.lists import as_lists
from conformance.outcome import Outcome
from effcorr.config.schema.input_keys import InputSettings
from effcorr.errors import BadFileError, EffcorrError
from effcorr.events.chunking import Limits
from effcorr.events.filelist import input_files
from effcorr.events.source import EventSource


def outcomes(folder: Path) -> Iterator[Outcome]:
    """Yield an outcome for each name of each file."""
    for case in json.loads((folder / "files.json").read_text()):
        for name, expected in case["values"].items():
            label = f"{case['input']['files'][0]}:{name}"
            try:
                found = _read(folder, case["input"], name)
            except BadFileError as error:  # --skip-bad-files would drop a sound file
                yield Outcome(case["group"], label, "differs", str(error))
            except EffcorrError as error:
                yield Outcome(case["group"], label, "refused", str(error))
            else:
                if found == expected:
                    yield Outcome(case["group"], label, "read")
                else:
                    yield Outcome(case["group"], label, "differs", f"{found}, but ROOT reads {expected}")


def _read(folder: Path, settings: dict[str, Any], name: str) -> list[list[float]]:
    """Return a list of values for each entry."""
    (file,) = input_files(settings["files"], folder, settings["tree"])
    with EventSource(file, InputSettings.model_validate(settings)) as source:
        chunks = source.chunks([name], 0, source.entries, Limits())
        return [np.ravel(entry).tolist() for chunk in chunks for entry in as_lists(chunk.columns[name])]
