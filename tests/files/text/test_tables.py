"""Maps, overlays and results are read alike, however a spreadsheet saved them."""

from pathlib import Path

import pytest

from effcorr.errors import ConfigError
from effcorr.files.text.tables import read_cells, read_number
from effcorr.maps.readers.text_table import read_table_map
from effcorr.report.plots.published import number_in, read_table

TABLE = "pt_low,pt_high,value\n0,0.5,0.25\n0.5,2,-1.125\n"


def map_values(text):
    return read_table_map("t.csv", text, None, None).values.tolist()


def overlay_values(text):
    Path("t.csv").write_text(text)
    return [number_in(cell.value) for cell in read_table(Path("t.csv")).dependent[-1].cells]


def result_values(text):
    return [row["value"] for row in read_cells(text, [], ["pt_low", "pt_high", "value"])]


READERS = [map_values, overlay_values, result_values]


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        TABLE.replace(",", ";"),
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace(",", "\t").replace(".", ","),
        TABLE.replace(",", " | "),
        TABLE.replace(",", ",\t"),
        TABLE.replace("-", "\u2212").replace("0.25", '"2.5E-01"'),
        "sep=;\n" + TABLE.replace(",", ";"),
        "My table,,\n,,\n" + TABLE.replace("\n", "\n\n,,\n"),
    ],
)
def test_all_readers_find_the_same_values(read, text):
    assert read(text) == [0.25, -1.125]


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE.replace(",", ";").replace("0.25", "0,25"), 'line 2.*"0,25".* one decimal mark'),
        (TABLE.replace("0.25", "0,25"), "line 2: 4 values under 3 columns. With decimal commas"),
        (TABLE.replace(",-1.125", ""), "line 3: 2 values under 3 columns"),
        (TABLE.replace("0.25", "#DIV/0!"), '"#DIV/0!".* is not a number'),
        (TABLE.replace("0.25", "0_5"), '"0_5".* is not a number'),
    ],
)
def test_all_readers_refuse_the_same_faults(read, text, message):
    with pytest.raises((ValueError, ConfigError), match=message):
        read(text)


def test_only_a_map_is_known_to_have_no_thousands():
    text = "pt_low;pt_high;value\n0;2;1,125\n"
    assert map_values(text) == [1.125]
    for read in (overlay_values, result_values):
        with pytest.raises((ValueError, ConfigError), match="decimal mark or a thousands separator"):
            read(text)


@pytest.mark.parametrize(("cell", "number"), [(",5", 0.5), ("1_000", 1000), ("-.inf", -float("inf")), ("5,", 5)])
def test_spellings_of_a_number(cell, number):
    assert read_number(cell, ",") == number


def test_a_name_keeps_its_spaces_and_line_breaks_unless_the_columns_are_aligned():
    assert read_cells('name,value\n a ,1\n"b\nc",2\n', ["name"], []) == [{"name": " a "}, {"name": "b\nc"}]
    assert read_cells("name , value\n a , 1\n", ["name"], []) == [{"name": "a"}]


def test_a_stray_quote_in_a_map_hides_no_row():
    assert map_values('pt_low,pt_high,eff,note\n0,1,0.25,"\n1,2,0.5,"\n') == [0.25, 0.5]


def test_a_spreadsheet_error_in_a_map_is_not_a_comment():
    assert map_values(TABLE + "# 2,3,0.5\n") == [0.25, -1.125]
    with pytest.raises(ConfigError, match='line 4: "#REF!" under pt_low is not a number'):
        map_values(TABLE + "#REF!,3,0.5\n")


def test_a_first_row_is_not_taken_for_the_header_of_an_overlay():
    assert overlay_values("x,\n1,2\n3,4\n") == [2, 4]
    with pytest.raises(ConfigError, match="it needs a header"):
        overlay_values(",\n1,2\n3,4\n")
