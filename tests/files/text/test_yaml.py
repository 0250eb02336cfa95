import math
from pathlib import Path

import pytest

from effcorr import ConfigError
from effcorr.files.text.yaml import parse_yaml, read_yaml

TEXT = "a:\n  b: [1e-3, 2]  # µ\n  c:\n    - x: 1\n      y: two\n"


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("latin-1"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("  ", "\t").encode(),
        TEXT.replace(": ", ":\t").encode(),
        TEXT.replace(" ", "\xa0").encode(),
        f"---\n\n{TEXT}\n...\n".encode(),
    ],
)
def test_as_editors_save_it(content):
    Path("a.yaml").write_bytes(content)
    assert read_yaml(Path("a.yaml")).data == {"a": {"b": [0.001, 2], "c": [{"x": 1, "y": "two"}]}}


def test_scalars_follow_yaml_1_2_and_keys_stay_text():
    data = parse_yaml("0_5: [010, 1:30, no, inf, -.Inf, '7', TRUE, ~]\n1.50: 1E3", "t").data
    assert data == {"0_5": [10, "1:30", "no", math.inf, -math.inf, "7", True, None], "1.50": 1000}


def test_long_rows_of_numbers_wherever_they_stand():
    numbers = [n / 8 if n % 2 else n for n in range(100)]
    assert parse_yaml(f"é: {numbers}\nb: &x\n - {numbers}\nc: *x", "t").data == {
        "é": numbers,
        "b": [numbers],
        "c": [numbers],
    }
    assert parse_yaml(f"a: run in {numbers}\n# {numbers}\nb: {numbers}", "t").data == {
        "a": f"run in {numbers}",
        "b": numbers,
    }


def test_merge_keys():
    assert parse_yaml("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}", "t").data["b"] == {"x": 1, "y": 3}


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 40))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a:\n  b: 1\n  b: 2", r'line 3: duplicate key "a.b" \(first on line 2\)'),
        ("a:\n  b: 1\n\tc: 2", "line 3: the indentation mixes tabs and spaces"),
        ("a:\n  - ! x > 1", 'line 2: YAML takes a leading "!"'),
        ("a: !!python/object:os.system x", "for a tag"),
        ("a: @list.txt", "put quotes"),
        ("a: 1\n---\nb: 2", "second YAML document"),
        ("a: &a [*a]", "needs a complete value marked &a"),
        ("a: \udce9", "not UTF-8"),
        ("[" * 100 + "]" * 100, "limit of 50"),
        (BOMB, "aliases expand beyond the limit"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_faults(text, message):
    with pytest.raises(ConfigError, match=message):
        parse_yaml(text, "t")


@pytest.mark.parametrize("text", ["[1,003]", "[5, 22,031,042]", "[" + "1001, " * 50 + "1,003]"])
def test_thousands_set_apart_in_a_list(text):
    with pytest.raises(ConfigError, match="thousands set apart"):
        parse_yaml(f"bad: {text}", "c.yaml")


def test_lists_without_spaces():
    assert parse_yaml("[1, 003,50,100,0.5,010]", "c.yaml").data == [1, 3, 50, 100, 0.5, 10]
