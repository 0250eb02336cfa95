import csv
import io
from dataclasses import replace
from pathlib import Path

import pytest

from effcorr import DataError, Result, Row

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


LONG = [
    Row("-net", "5-10", None, "nominal", "C1", 1234.5678901234567, 0.00012345678901234, None, -0.1 / 3, 1e-7 / 3, 6963),
    Row("-net", "5%", "a=1, b=2", "nominal", "C2", 2 / 3, 1e-9 / 7, 0.5, 1.125, 1 / 7, 1_200_000),
]


def saved_again(number=repr, count=str, name=str, above="", encoding="utf-8", **dialect):
    """Writes LONG as b.csv in a spreadsheet's way, and as a.json."""
    Path("a.json").write_text(Result(LONG, versions={"effcorr": "0"}).to_json())
    text = io.StringIO()
    writer = csv.writer(text, **dialect)
    writer.writerow(vars(LONG[0]))
    spell = {float: number, int: count, str: name, type(None): lambda _: ""}
    writer.writerows([spell[type(cell)](cell) for cell in vars(row).values()] for row in LONG)
    Path("b.csv").write_bytes((above + text.getvalue()).encode(encoding))


def german(number):
    return f"{number:,}".translate(str.maketrans(".,e", ",.E"))


@pytest.mark.parametrize(
    "style",
    [
        {"delimiter": ";", "number": german, "count": german, "encoding": "utf-8-sig"},
        {"delimiter": ";", "above": "sep=;\r\n"},
        {"delimiter": "\t", "encoding": "utf-16", "above": "My result\r\n\t\t\r\n"},
        {"number": german},
        {"number": "{:,}".format, "count": "{:,}".format, "quoting": csv.QUOTE_ALL},
        {"name": "'{}".format, "count": "{:.2f}".format},
    ],
)
def test_a_spreadsheets_spelling_changes_no_row(style):
    saved_again(**style)
    assert Result.load("b.csv").rows == LONG


def test_lost_digits_are_allowed_for_and_nothing_more(cli):
    saved_again(number="{:.7G}".format)
    assert "at most 7 digits" in cli("compare", "a.json", "b.csv").err
    cli("compare", "a.json", "b.csv", "--rtol", 1e-12, status=1)
    Path("b.csv").write_text(Path("b.csv").read_text().replace("1234.568", "1234.569"))
    assert cli("compare", "a.json", "b.csv", status=1).out.startswith("1 difference")


def test_names_that_a_spreadsheet_changed_are_pointed_out(cli):
    saved_again(name=lambda name: {"5-10": "10-May", "5%": "0.05"}.get(name, name))
    assert "centrality 5%, 5-10, and only b.csv has 0.05, 10-May" in cli("compare", "a.json", "b.csv", status=1).err


@pytest.mark.parametrize(
    ("style", "message"),
    [
        ({"delimiter": ";", "number": lambda _: "1,125"}, "decimal mark or a thousands separator"),
        ({"number": lambda number: "1.234.567" if number > 1000 else repr(number)}, 'line 2, value: "1.234.567"'),
        ({"count": german}, "must be a whole number|is not a number"),
        ({"number": lambda _: "####"}, "is not a number"),
        ({"name": "{}é".format, "encoding": "cp1252"}, "CSV UTF-8"),
    ],
)
def test_a_cell_in_doubt_is_not_guessed(style, message):
    saved_again(**style)
    with pytest.raises(DataError, match=message):
        Result.load("b.csv")
