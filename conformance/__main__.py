"""Has ROOT write each suite's files, compares effcorr's reading with ROOT's, and updates docs/conformance.md."""

import argparse
import importlib
import re
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

from conformance.outcome import Outcome

PROJECT = Path(__file__).resolve().parent.parent
PAGE = PROJECT / "docs" / "conformance.md"
FIXTURES = PROJECT / "tests" / "fixtures" / "conformance"
#: the heading of each suite's table on the page
HEADINGS = {"ttrees": "TTree", "rntuples": "RNTuple", "maps": "Maps", "formulas": "Formulas", "files": "Files"}


def table(outcomes: list[Outcome]) -> str:
    """In Markdown, with a row for each group."""
    groups = defaultdict(list)
    for outcome in outcomes:
        groups[outcome.group].append(outcome)
    rows = ["| what | read as in ROOT | refused | the first refusal |", "|---|--:|--:|---|"]
    for group, cases in groups.items():
        refusals = [case.detail for case in cases if case.verdict == "refused"]
        first_sentence = re.split(r"(?<=\.)\s", refusals[0])[0] if refusals else ""
        reason = " ".join(first_sentence.split()).replace("<", r"\<")
        cells = [group, str(len(cases) - len(refusals)), str(len(refusals) or ""), reason]
        rows.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return "\n".join(rows) + "\n"


def with_section(page: str, heading: str, text: str) -> str:
    """The page, with `text` in place of what stands under the heading."""
    before, found, rest = page.partition(f"\n## {heading}\n")
    if not found:
        raise ValueError(f'{PAGE} has no heading "{heading}"')
    _, next_heading, after = rest.partition("\n## ")
    return f"{before}{found}\n{text}{next_heading}{after}"


def check(suite: str, root_python: str, as_fixtures: bool) -> bool:
    """Whether nothing differs. Only then are the page or the fixtures replaced."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / suite
        folder.mkdir()
        command = [root_python, "-m", f"conformance.write_{suite}", str(folder)]
        if as_fixtures:
            command.append("--compact")
        subprocess.run(command, cwd=PROJECT, check=True)
        outcomes = list(importlib.import_module(f"conformance.compare_{suite}").outcomes(folder))
        verdicts = [outcome.verdict for outcome in outcomes]
        for outcome in outcomes:
            if outcome.verdict == "differs":
                print(f"{suite}, {outcome.case}: {outcome.detail}")
        print(f"{suite}:", ", ".join(f"{verdicts.count(each)} {each}" for each in ("read", "refused", "differs")))
        if "differs" in verdicts or "read" not in verdicts:
            return False
        if as_fixtures:
            shutil.rmtree(FIXTURES / suite, ignore_errors=True)
            shutil.copytree(folder, FIXTURES / suite)
        else:
            text = table(outcomes).replace(f"{folder}/", "")
            PAGE.write_text(with_section(PAGE.read_text(), HEADINGS[suite], text))
    return True


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m conformance", description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(HEADINGS)}; by default all")
    parser.add_argument("--root-python", required=True, help="a Python that can import ROOT")
    parser.add_argument("--fixtures", action="store_true", help="remake the compact files that the tests read")
    arguments = parser.parse_args()
    for suite in arguments.suites:
        if suite not in HEADINGS:
            parser.error(f'there is no suite "{suite}"')
    passed = [check(suite, arguments.root_python, arguments.fixtures) for suite in arguments.suites or HEADINGS]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
