import math
import operator
from pathlib import Path

import numpy as np
import pytest
from helpers import net_config
from hypothesis import given
from hypothesis import strategies as st

from effcorr import ConfigError
from effcorr.config import load_config
from effcorr.events.chunk import Chunk, Column, ColumnType
from effcorr.expressions.evaluation import evaluate as value_of
from effcorr.expressions.evaluation.scope import ChunkScope
from effcorr.expressions.resolver import Resolver
from effcorr.expressions.typer import Typer

OFFSETS = np.array([0, 2, 2, 3])
COLUMNS = {
    "pt": Column(np.array([0.5, 2.0, 1.0], np.float32), OFFSETS),
    "q": Column(np.array([100, -128, 1], np.int8), OFFSETS),
    "code": Column(np.array([-2212, 1000020040, 2112], np.int32), OFFSETS),
    "my-branch": Column(np.array([7, 8, 9], np.uint8)),
    "run": Column(np.array([2**60 + 1, 2**60, 5])),
    "vz": Column(np.array([1.0, -2.0, 3.0])),
}


def evaluate(text, columns=COLUMNS, **define):
    expression = Resolver(load_config(net_config(define=define))).expression(text, "weight")
    typer = Typer({name: ColumnType(str(c.values.dtype), c.offsets is not None) for name, c in columns.items()})
    tracks = typer.first_collection(name for name in columns if name == "pt")
    with ChunkScope(Chunk(columns, np.arange(3), 3)) as scope:
        return value_of(scope, typer.typed(expression, tracks)).data.tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("-2 ** 2", -4),
        ("2 ** -1 + 2 ^ 3 ^ 2", 512.5),
        ("7 // 2 + -7 % 4 + 1e-1 + .5 + 0x10", 20.6),
        ("0.5 <= pt < 2", [True, False, True]),
        ("pt > 0.6 && !(q < 0) || q == 100", [True, False, True]),
        ("not pt > 0.6 and q > 0", [True, False, False]),
        ("!q == 0", [True, True, True]),
        ("TMath::Abs(q) + fabs(-1)", [101, 129, 2]),
        ("q * q * 1000", [10**7, 16384000, 1000]),
        ("-`my-branch` - 1", [-8, -9, -10]),
        ("`my-branch` > -1", [True, True, True]),
        ("q in [1, 100]", [True, False, True]),
        ("run not in (1152921504606846977, 5)", [False, True, False]),
        ("q >> 1", [50, -64, 0]),
        ("run % 2", [1, 0, 1]),
        ("run * 16", [2.0**64, 2.0**64, 80]),
        ("(`my-branch` & 8) != 0", [False, True, True]),
        ("(pt > 0.6) & (q > 0)", [False, False, True]),
        ("pt * vz", [0.5, 2, 3]),
        ("track_index", [0, 1, 0]),
        ("count(pt > 0.6) + sum(q)", [-27, 0, 2]),
        ("count(true)", [2, 0, 1]),
        ("pt / sum(pt)", [0.2, 0.8, 1]),
        ("where(q > 0, pt, -1)", [0.5, -1, 1]),
        ("min(pt, 1.5, vz) + max(0, 1)", [1.5, 2, 2]),
        ("hypot(3, 4) + TMath::Pi() - pi", 5),
        ("pdg_charge(code)", [-1, 2, 0]),
        ("pseudorapidity(3, 4, 5)", -math.log(math.tan(math.pi / 8))),
        ("rapidity(4, asinh(3), 3)", 0.5 * math.log((13 + 12) / (13 - 12))),  # pz = 12 and E = 13
    ],
)
def test_values(text, expected):
    assert evaluate(text) == pytest.approx(expected)


@given(st.floats(-3, 3), st.sampled_from(["lt", "le", "gt", "ge", "eq", "ne"]))
def test_a_float32_compares_as_its_exact_value(limit, name):
    nearest = np.float32(limit)
    values = np.array([np.nextafter(nearest, np.float32(-9)), nearest, np.nextafter(nearest, np.float32(9))])
    symbol = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}[name]
    columns, function = {"pt": Column(values, OFFSETS)}, getattr(operator, name)
    assert evaluate(f"pt {symbol} {limit!r}", columns) == [function(float(value), limit) for value in values]
    assert evaluate(f"{limit!r} {symbol} pt", columns) == [function(limit, float(value)) for value in values]


def test_inside_its_own_definition_a_name_is_the_branch():
    assert evaluate("double", pt="pt * 1000", double="2 * pt") == [1000, 4000, 2000]


def test_a_run_list_from_a_file():
    Path("bad.txt").write_bytes(b"\xef\xbb\xbf# bad runs\r\n\r\n5  # noisy\r\n1152921504606846977, 7\r\n")
    assert (
        evaluate("run in bad", bad="@bad.txt") == evaluate("run in bad", bad={"file": "bad.txt"}) == [True, False, True]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__(os)", "no function"),
        ("hypto(1, 2)", 'Did you mean "hypot"'),
        ("abs(1, 2)", "takes 1 argument"),
        ("pt = 1", "write =="),
        ("pt > 0,4", "decimals with a point"),
        ("hypot(pt", "YAML splits at commas"),
        ("pt > 1 & q > 0", "ambiguous"),
        ("(pt & 1) > 0", "whole numbers"),
        ("pt in vz", "list of numbers"),
        ("[1, 2]", "only stand after"),
        ("1 / 0", "works out to inf"),
        ("count(vz > 0)", "needs a per-track branch"),
        ("a", "circle: a -> b -> a"),
        ("(" * 200 + "1" + ")" * 200, "limit of 100"),
        ("+".join(["pt"] * 1000), "limit of 150"),
        ("1" + " " * 100_000, "limit of 100,000"),
        ("f40(pt)", "50,000 terms"),
    ],
    ids=lambda value: value[:20],
)
def test_faults(text, message):
    doubling = {f"f{n}(x)": f"f{n - 1}(x + 1) + f{n - 1}(x * 2)" for n in range(1, 41)} | {"f0(x)": "x"}
    with pytest.raises(ConfigError, match=message):
        evaluate(text, a="b", b="a", **doubling)


BIG = [2**64 - 1, 2**63 + 1, 7]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("mask % 2", [1, 1, 1]),
        ("mask % 10", [n % 10 for n in BIG]),
        ("mask % -10", [n % -10 for n in BIG]),
        ("fmod(mask, -10)", [n % 10 for n in BIG]),
        ("mask // 3", [n // 3 for n in BIG]),
        ("mask - 6", [n - 6 for n in BIG]),
        ("abs(mask) - max(mask, 9) + 2", [2, 2, 0]),
        ("floor(mask) % 4", [3, 1, 3]),
        ("where(vz > 0, mask, 0)", [BIG[0], 0, 7]),
        ("mask in [18446744073709551615, 9223372036854775808]", [True, False, False]),
        ("mask in [-1, 7]", [False, False, True]),
        ("mask == 2**63 + 1", [False, True, False]),
        ("mask > 1 << 63", [True, True, False]),
        ("run * 8 + 1", [2**63 + 9, 2**63 + 1, 41]),
        ("-run - 1", [-(2**60) - 2, -(2**60) - 1, -6]),
        ("fmod(code, 10)", [-2, 0, 2]),
        ("sign(0)", 0),
    ],
)
def test_whole_numbers_are_exact_to_64_bits(text, expected):
    assert evaluate(text, COLUMNS | {"mask": Column(np.array(BIG, np.uint64))}) == expected


def test_one_division_by_zero_leaves_the_others_exact():
    assert evaluate("run % (`my-branch` - 9 + 3 * (vz < 2))")[:2] == [0, 0]
    first, second, third = evaluate("run % where(vz > 2, 0, 10)")
    assert (first, second, math.isnan(third)) == ((2**60 + 1) % 10, 2**60 % 10, True)


def test_the_stated_limits_can_be_reached():
    assert evaluate("(" * 100 + "vz" + ")" * 100) == [1, -2, 3]
    assert evaluate("1 + (" * 100 + "vz" + ")" * 100) == [101, 98, 103]
    chain = {f"d{n}": f"d{n - 1} + 1" for n in range(149, 0, -1)}
    assert evaluate("d149", d0="vz", **chain) == [150, 147, 152]
    with pytest.raises(ConfigError, match="limit of 100"):
        evaluate("(" * 101 + "vz" + ")" * 101)


@pytest.mark.parametrize(
    "line", ["1,003", "12,345", "22,031,042", "122,031", "1 003", "5; 1,003", "7,1,003", "1,003,1,004"]
)
def test_thousands_set_apart_in_a_run_list(line):
    Path("bad.txt").write_text(f"4\n{line}\n")
    with pytest.raises(ConfigError, match=r"line 2: .* thousands"):
        evaluate("run in bad", bad="@bad.txt")


@pytest.mark.parametrize("line", ["5,7", "101,102,5", "5, 103", "1001,1003,5", "5 103", "005 007"])
def test_plain_lists_on_one_line(line):
    Path("bad.txt").write_text(line)
    assert evaluate("run in bad", bad="@bad.txt") == [False, False, True]
