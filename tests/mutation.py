"""Mutation testing of the physics: makes one small change at a time with Cosmic Ray, and sees whether a test fails.

The sample of changes is seeded, and is made in a copy of the project. Each mutant meets the tests that reach its
function, the quickest first. Read the survivors: one that can change a number needs a test.
"""

import argparse
import ast
import contextlib
import difflib
import os
import random
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import coverage
from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.plugins import get_operator, operator_names

PROJECT = Path(__file__).resolve().parent.parent
PHYSICS = ["maths", "sums", "detector", "selection", "analysis", "estimation", "maps/*.py"]
TESTS = ["maths", "sums", "detector", "selection", "analysis", "estimation", "maps", "simulation", "jobs"]
TESTS += ["expressions/evaluation/test_collections.py", "report/test_publishing.py"]
TESTS += ["test_mixed_corrections.py", "test_released.py", "test_api.py"]
#: Cosmic Ray also turns + into << or == into `is`, which nobody would write, and which nearly always crashes.
UNLIKELY = ("Bit", "Shift", "_Mod", "_Pow", "_FloorDiv", "_Is", "Invert", "UAdd", "Decorator", "Exception", "NoOp")
PYTEST = [sys.executable, "-m", "pytest", "-q", "-m", "not slow", "-p", "no:cacheprovider"]
#: These arguments only add a check or say where a warning points.
KEYWORDS_WITHOUT_NUMBERS = {"strict", "stacklevel"}
#: the most seconds of tests that one mutant meets
BUDGET = 15
#: a line that fewer tests reach may be hidden from coverage
FEW_TESTS = 3


@dataclass
class Mutant:
    path: Path
    line: int
    operator: str
    occurrence: int


def spans_without_numbers(tree):
    """Return the first and last (line, column) of the code that only raises an error, checks or declares types."""
    spans, nodes = [], []
    for node in ast.walk(tree):
        if isinstance(node, ast.Raise | ast.Assert):
            nodes.append(node)
        elif isinstance(node, ast.AnnAssign):
            nodes.append(node.annotation)
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("zip", "warnings.warn"):
            nodes += [keyword for keyword in node.keywords if keyword.arg in KEYWORDS_WITHOUT_NUMBERS]
        elif isinstance(node, ast.ClassDef | ast.FunctionDef):
            nodes += node.decorator_list
            spans.append(((node.lineno, 0), (node.body[0].lineno, 0)))
    return spans + [((node.lineno, node.col_offset), (node.end_lineno, node.end_col_offset)) for node in nodes]


def mutants_by_position(path):
    """Return a list of the possible mutants for each position in a file."""
    source = path.read_text()
    skipped = spans_without_numbers(ast.parse(source))
    nodes = list(ast_nodes(get_ast(source)))
    found = defaultdict(list)
    for name in sorted(operator_names()):
        if get_operator(name).arguments() or any(word in name for word in UNLIKELY):
            continue
        operator = get_operator(name)()
        starts = [start for node in nodes for start, _ in operator.mutation_positions(node)]
        for occurrence, start in enumerate(starts):
            if not any(first <= start < last for first, last in skipped):
                found[start].append(Mutant(path, start[0], name, occurrence))
    return [found[start] for start in sorted(found)]


def sample(packages, size, seed):
    patterns = [name if name.endswith(".py") else f"{name}/**/*.py" for name in packages]
    paths = sorted(path for pattern in patterns for path in Path("effcorr").glob(pattern))
    positions = [mutants for path in paths for mutants in mutants_by_position(path)]
    rng = random.Random(seed)
    return [rng.choice(mutants) for mutants in rng.sample(positions, min(size, len(positions)))]


def trace_tests():
    """Run the tests on the unchanged code. Return the seconds of each, and which lines each reaches."""
    tests = [path for name in TESTS if (path := Path("tests", name)).exists()]
    options = ["--cov", "--cov-context=test", "--cov-report=", "--junitxml=times.xml", "-o", "junit_family=xunit1"]
    subprocess.run([*PYTEST, "-n", "2", *options, *tests], check=True, env=os.environ | {"COVERAGE_FILE": "traced"})
    seconds = {
        (case.get("file"), case.get("name")): float(case.get("time"))
        for case in ElementTree.parse("times.xml").iter("testcase")
    }
    traced = coverage.CoverageData("traced")
    traced.read()
    tests = {context.removesuffix("|run") for context in traced.measured_contexts() if context.endswith("|run")}
    return {test: seconds.get((test.split("::")[0], test.split("::")[-1]), 1) for test in tests}, traced


def uses_of_definition(path, statement):
    """Return each (path, line) that names the function or constant that this statement of a module defines."""
    if isinstance(statement, ast.FunctionDef):
        names = {statement.name}
    elif isinstance(statement, ast.Assign | ast.AnnAssign):
        targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        names = {node.id for target in targets for node in ast.walk(target) if isinstance(node, ast.Name)}
    else:
        return []
    uses = []
    for user in [path] if all(name.startswith("_") for name in names) else Path("effcorr").rglob("*.py"):
        if any(name in user.read_text() for name in names):
            nodes = ast.walk(ast.parse(user.read_text()))
            uses += [(user, node.lineno) for node in nodes if isinstance(node, ast.Name) and node.id in names]
    return uses


def tests_reaching(path, line, traced):
    """Return the tests that reach a line.

    Coverage sees neither into compiled kernels, nor which tests use a constant or a cached result. So for a decorated
    function, and where it sees hardly a test, those that reach the uses of the function or constant count too.
    """
    reaching, waiting, visited = set(), [(path, line)], set()
    while waiting:
        if (position := waiting.pop()) in visited:
            continue
        visited.add(position)
        path, line = position
        contexts = traced.contexts_by_lineno(str(path.resolve())).get(line, [])
        seen = {context.removesuffix("|run") for context in contexts if context.endswith("|run")}
        reaching |= seen
        statement = next(node for node in ast.parse(path.read_text()).body if node.end_lineno >= line)
        if len(seen) < FEW_TESTS or getattr(statement, "decorator_list", None):
            waiting += uses_of_definition(path, statement)
    return reaching


def tests_for(mutant, seconds, traced):
    """Return the quickest tests that reach the mutant's line, and those of its package if hardly any is seen to."""
    reaching = tests_reaching(mutant.path, mutant.line, traced)
    package = {test for test in seconds if test.startswith(f"tests/{mutant.path.parts[1]}/")}
    # The package's tests are the likeliest to notice, but a slow one must not use up the budget.
    tests = sorted(reaching, key=lambda test: (seconds[test] / (4 if test in package else 1), test))
    # A condition that nearly all tests pass one way needs those that go the other, to the lines just below it.
    contexts = traced.contexts_by_lineno(str(mutant.path.resolve()))
    first = []
    for line in range(mutant.line + 1, mutant.line + 6):
        below = set(contexts.get(line, []))
        first += [test for test in tests if f"{test}|run" in below][:1]
    tests = list(dict.fromkeys(first + tests))
    if len(reaching) < FEW_TESTS:
        tests += sorted(package - reaching, key=lambda test: (seconds[test], test))
    spent = 0
    return [test for test in tests if (spent := spent + seconds[test]) - seconds[test] < BUDGET]


def survives(mutant, tests):
    """Return the changed lines if the tests pass with them, and otherwise None."""
    source = mutant.path.read_text()
    mutated = mutate_code(source, get_operator(mutant.operator)(), mutant.occurrence)
    mutant.path.write_text(mutated)
    try:
        run = subprocess.run([*PYTEST, "-x", *tests], capture_output=True, timeout=10 * BUDGET)
    except subprocess.TimeoutExpired:
        return None
    finally:
        mutant.path.write_text(source)
        shutil.rmtree(mutant.path.parent / "__pycache__", ignore_errors=True)
    if b"ERROR: not found" in run.stderr:  # which must not count as a mutant's death
        sys.exit(run.stderr.decode())
    if run.returncode:
        return None
    return "\n".join(line for line in difflib.ndiff(source.splitlines(), mutated.splitlines()) if line[0] in "+-")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("packages", nargs="*", default=PHYSICS, help="folders or files of effcorr")
    parser.add_argument("--size", type=int, default=100, help="the number of mutants")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as copy, contextlib.chdir(copy):
        shutil.copytree(PROJECT, copy, dirs_exist_ok=True, ignore=shutil.ignore_patterns(".*", "work", "__pycache__"))
        os.environ["PYTHONPATH"] = copy
        mutants = sample(arguments.packages, arguments.size, arguments.seed)
        seconds, traced = trace_tests()
        survivors = 0
        for mutant in mutants:
            if change := survives(mutant, tests_for(mutant, seconds, traced)):
                survivors += 1
                print(f"{mutant.path}:{mutant.line} survives\n{change}\n", flush=True)
    print(f"{len(mutants) - survivors} of {len(mutants)} mutants die.")


if __name__ == "__main__":
    main()
