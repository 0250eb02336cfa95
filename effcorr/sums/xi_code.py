"""Sums the xi polynomials over each event's tracks, with one event in each lane of a vector.

Neighbours in a Grouping are in the same fine bin, so they have about as many tracks, and few lanes idle.
"""

import functools

import numpy as np

from effcorr.arrays import Array
from effcorr.jit.instructions import Instructions
from effcorr.jit.vector_code import LoadedLoop, splat
from effcorr.maths.response import xi_polynomials
from effcorr.selection.events import Grouping

_ONES = splat(1)


def xi_sums(efficiency: Array, scale: float, starts: Array, grouping: Grouping, order: int) -> Array:
    """[r - 1, event]: the sum over the event's tracks of xi_r(1 / (scale * efficiency)), which is w_r for a = 1."""
    if len(starts) != grouping.size + 1 or starts[-1] != len(efficiency):
        raise ValueError("the tracks are not those of these events")
    events = len(grouping.events)
    if not (events and len(efficiency)):
        return np.zeros((order, events))
    sums = np.empty((order, events))
    wholes = [np.ascontiguousarray(each, np.int64) for each in (grouping.events, starts, starts[-1:])]
    arrays = [*wholes, np.ascontiguousarray(efficiency, float), sums]
    _loop(order)(events, arrays, np.array([scale], float))
    return sums


@functools.cache
def _loop(order: int) -> LoadedLoop:
    code = Instructions(["events", "starts", "all_tracks", "efficiency", "sums"])
    last_event = code.add("sub i64 %count, 1")
    code.label("batch", "%first = phi i64 [0, %start], [%next_first, %summed]")
    places = [_least(code, code.add(f"add i64 %first, {lane}"), last_event) for lane in range(code.lanes)]
    bounds = [code.address("i64", "%starts", code.element("i64", "%events", place)) for place in places]
    firsts, stops = ([code.element("i64", each, end) for each in bounds] for end in (0, 1))
    _store_xi(code, _power_sums(code, firsts, stops, order))
    code.lines.append(f"%next_first = add i64 %first, {code.lanes}")
    code.branch("icmp slt i64 %next_first, %count", "batch")
    return code.compiled()


def _power_sums(code: Instructions, firsts: list[str], stops: list[str], order: int) -> list[str]:
    """Each event's sums of v^0 to v^order, where v = 1 / (scale * efficiency) - 1.

    Every lane reads as many tracks as the longest event has. Near the end of the array, it begins early to do so.
    """
    first = code.vector_of(firsts, "i64")
    counts = code.add(f"sub {code.wholes} {code.vector_of(stops, 'i64')}, {first}")
    longest = code.intrinsic("i64", f"vector.reduce.smax.v{code.lanes}i64", [(code.wholes, counts)])
    steps = code.intrinsic("i64", "smax.i64", [("i64", longest), ("i64", "1")])
    latest = code.add(f"sub i64 {code.element('i64', '%all_tracks', 0)}, {steps}")
    begins = [_least(code, each, latest) for each in firsts]
    early = code.add(f"sub {code.wholes} {first}, {code.vector_of(begins, 'i64')}")
    windows = [code.address("double", "%efficiency", begin) for begin in begins]

    exponents = range(1, order + 1)
    sums = [f"%sum{n} = phi {code.reals} [zeroinitializer, %batch], [%more{n}, %track]" for n in exponents]
    code.label("track", "%step = phi i64 [0, %batch], [%next_step, %track]", *sums)
    in_event = code.add(f"sub {code.wholes} {code.spread('%step', 'i64')}, {early}")
    efficiency = code.vector_of([code.element("double", window, "%step") for window in windows], "double")
    powers = {
        1: code.where(code.add(f"icmp ult {code.wholes} {in_event}, {counts}"), _lost_for_each_seen(code, efficiency))
    }
    for n in exponents[1:]:
        powers[n] = code.times(powers[n // 2], powers[n - n // 2])
    code.lines += [f"%more{n} = fadd contract {code.reals} %sum{n}, {powers[n]}" for n in exponents]
    code.lines.append("%next_step = add i64 %step, 1")
    code.branch(f"icmp slt i64 %next_step, {steps}", "track", "summed")
    return [code.add(f"sitofp {code.wholes} {counts} to {code.reals}"), *(f"%more{n}" for n in exponents)]


def _lost_for_each_seen(code: Instructions, efficiency: str) -> str:
    scaled = code.times(code.spread(code.element("double", "%constants", 0)), efficiency)
    inverse = code.add(f"fdiv {code.reals} {_ONES}, {scaled}")
    return code.add(f"fsub {code.reals} {inverse}, {_ONES}")


def _store_xi(code: Instructions, powers: list[str]) -> None:
    are_events = code.first_lanes(code.add("sub i64 %count, %first"))
    for row, coefficients in enumerate(xi_polynomials(len(powers) - 1)[1:]):
        xi = code.sum(
            [code.scaled(factor, power) for factor, power in zip(coefficients, powers, strict=True) if factor]
        )
        place = code.add(f"add i64 %first, {code.add(f'mul i64 %count, {row}')}")
        code.store(xi, code.address("double", "%sums", place), are_events)


def _least(code: Instructions, a: str, b: str) -> str:
    return code.intrinsic("i64", "smin.i64", [("i64", a), ("i64", b)])
