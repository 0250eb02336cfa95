"""Tables fit a terminal, and stay as they are in a pipe."""

import os
import re
import sys
import termios

import pytest

from effcorr.report.terminal.tables import fitted_table, format_table, terminal_width, wrapped

CUT = "abs(nSigmaProton-0.123456789)<2.5e-3&&nHitsFit/nHitsPossible>0.52 and a_very_long_branch_name_indeed > 1"
HEADER = ["step", "corrected", "stat", "uncorrected"]
ROWS = [[CUT, "-1.23456e12", "0.00012", "1,234,567,890"], ["read", "7", "8", "9"]]


def numbers(text):
    return set(re.findall(r"\d[\d.,]*(?:e-?\d+)?", text))


@pytest.mark.parametrize("width", [34, 41, 60, 80, 132])
def test_a_table_fits_and_keeps_every_number_and_letter(width):
    text = fitted_table([HEADER, *ROWS], 1, width)
    assert max(map(len, text.splitlines())) <= width
    assert numbers(text) == numbers(" ".join(ROWS[0] + ROWS[1]))
    _, rule, *lines, _ = text.split("\n\n")[0].splitlines()
    first_column = "".join(line[: rule.index(" ")] for line in lines)
    assert first_column.replace(" ", "") == CUT.replace(" ", "")


def test_an_error_stays_beside_its_value():
    cells = [["quantity", "corrected", "stat", "uncorrected", "stat"], ["C1", "2.381", "0.014", "1.738", "0.010"]]
    tables = fitted_table(cells, 1, 44).split("\n\n")
    assert [table.split()[-3:] for table in tables] == [["C1", "2.381", "0.014"], ["C1", "1.738", "0.010"]]


def test_many_columns_of_text_fit():
    cells = [["a heading of words"] * 5, ["some/long/path.yaml"] * 5]
    assert max(map(len, fitted_table(cells, 5, 44).splitlines())) == 44


def test_a_number_wider_than_the_terminal_stays_whole():
    assert "1,234,567,890" in fitted_table([HEADER, *ROWS], 1, 5)
    assert wrapped("1,234,567 events", 6) == ["1,234,567", "events"]


def test_wide_characters_take_two_columns():
    assert fitted_table([["name", "n"], ["陽子" * 4, "1"]], 1, 13).splitlines()[2:] == ["陽子陽子陽  1", "子陽子"]


def test_a_pipe_gets_one_line_for_each_row_as_a_wide_terminal_does(monkeypatch):
    monkeypatch.setenv("COLUMNS", "40")
    piped = format_table(HEADER, ROWS)
    assert piped.splitlines()[2] == f"{CUT}  -1.23456e12  0.00012  1,234,567,890"
    assert piped == fitted_table([HEADER, *ROWS], 1, 500)


def test_the_width_is_the_terminals_or_that_in_columns(monkeypatch):
    monkeypatch.delenv("COLUMNS", raising=False)
    controller, device = os.openpty()
    with open(controller, "rb"), open(device, "w") as terminal, monkeypatch.context() as patch:
        termios.tcsetwinsize(device, (24, 57))
        patch.setattr(sys, "stdout", terminal)
        assert max(map(len, format_table(HEADER, ROWS).splitlines())) == 57
        patch.setenv("COLUMNS", "70")
        assert terminal_width() == 70
