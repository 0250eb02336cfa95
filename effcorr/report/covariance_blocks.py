"""The entries of a result's `covariance`: choosing among them, and their JSON form."""

import json
import math
from collections.abc import Sequence
from typing import Any

Block = dict[str, Any]


def blocks_among(blocks: Sequence[Block], quantities: Sequence[str]) -> list[Block]:
    """What the blocks say of these quantities alone."""
    kept = []
    for block in blocks:
        if block["between"] == "scan":
            if block["quantity"] in quantities:
                kept.append(block)
            continue
        places = [place for place, name in enumerate(block["names"]) if name in quantities]
        if places:
            matrix = [[block["matrix"][row][column] for column in places] for row in places]
            kept.append(block | {"names": [block["names"][place] for place in places], "matrix": matrix})
    return kept


def blocks_json(blocks: Sequence[Block]) -> str:
    """A JSON list with a block on each line. Indenting would give every number a line of its own."""
    lines = (f"\n  {json.dumps(block, allow_nan=False, separators=(',', ':'))}" for block in blocks)
    return f"[{','.join(lines)}\n ]"


def check_blocks(blocks: Sequence[Block]) -> None:
    """Raise ValueError, KeyError or TypeError unless what a file holds has the form that effcorr writes."""
    for block in blocks:
        place = [block[key] for key in ("observable", "centrality", "scan", "quantity")]
        size = len(block["names"])
        is_square = [len(line) for line in block["matrix"]] == [size] * size
        is_finite = all(number is None or math.isfinite(number) for line in block["matrix"] for number in line)
        if not (is_square and is_finite):
            raise ValueError(f"the covariance of {', '.join(filter(None, place))} is no {size} by {size} matrix")
        if block["between"] not in ("quantity", "scan"):
            raise ValueError(f"a covariance is between {block['between']!r}, and not quantity or scan")
