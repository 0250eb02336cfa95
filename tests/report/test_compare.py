from dataclasses import replace
from pathlib import Path

import pytest

from effcorr import Result, Row

ROWS = [Row("net", "0-5%", None, "nominal", f"C{r}", 10.0 * r, 0.3, None, 7.0, 0.1, 1000) for r in (1, 2, 3)]


def changed(**fields):
    return [*ROWS[:2], replace(ROWS[2], **fields)]


@pytest.mark.parametrize(
    ("rows", "options", "status"),
    [
        (ROWS[::-1], [], 0),
        (changed(value=30 + 1e-7), [], 0),
        (changed(value=30 + 1e-5), [], 1),
        (changed(value=30.2), ["--rtol", 0.01], 0),
        (changed(value=30.4), ["--rtol", 0.01], 1),
        (changed(value=30.4), ["--atol", 0.5], 0),
        (changed(value=30.8), ["--sigma", 2], 0),  # 2 * 0.3 * sqrt(2) = 0.85
        (changed(value=30.9), ["--sigma", 2], 1),
        (changed(stat=0.4), [], 1),
        (changed(stat=0.4), ["--column", "value"], 0),
        (changed(uncorrected=7.4), ["--sigma", 2], 1),
        (changed(events=1001), [], 1),
        (changed(value=None), ["--atol", 1e9], 1),
        (changed(sys=0.0), ["--atol", 1e9], 1),
        (ROWS[:2], ["--atol", 1e9], 1),
        ([*ROWS, replace(ROWS[0], scan="x=1")], ["--atol", 1e9], 1),
    ],
)
def test_json_against_csv(cli, rows, options, status):
    Path("a.json").write_text(Result(ROWS).to_json())
    Path("b.csv").write_text(Result(rows).to_csv())
    assert ("agree" in cli("compare", "a.json", "b.csv", *options, status=status).out) == (status == 0)


def test_the_worst_rows_come_first(cli):
    Path("a.csv").write_text(Result(ROWS).to_csv())
    Path("b.csv").write_text(
        Result([replace(row, value=row.value + d) for row, d in zip(ROWS, (1, 9, 2), strict=True)]).to_csv()
    )
    lines = cli("compare", "a.csv", "b.csv", "--atol", 0.5, "--show", 2, status=1).out.splitlines()
    assert lines[0] == "3 differences; the worst 2:"
    assert [line.split()[2:] for line in lines[3:]] == [
        ["C2", "value", "20", "29", "18"],
        ["C3", "value", "30", "32", "4"],
    ]


@pytest.mark.parametrize(
    "text",
    [
        "",
        "{}",
        "a,b\n1,2\n",
        Result(ROWS).to_json()[:-40],
        Result(ROWS).to_csv()[:-20],
        Result(ROWS * 2).to_csv(),
        Result([]).to_csv(),
        Result(ROWS).to_json().replace('version": 1', 'version": 2'),
    ],
    ids=lambda text: str(len(text)),
)
def test_unreadable_results_are_errors_and_not_differences(cli, text):
    Path("a").write_text(text)
    assert cli("compare", "a", "a", status=3).err.startswith("error: ")
