"""Decides which of the announced ranges of a remote file are fetched, and how long they are kept.

A lane is the ranges of one column, in the order of reading. All lanes of a plan are cut into the same number of stages,
so that a stage holds about the same events in each. Its ranges then lie close together, and are fetched together. But
each lane keeps its own place, since a reader may take one column far ahead of the others, or go through it twice.
"""

import bisect
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from effcorr.files.fetcher import Delivery
from effcorr.files.ranges import Range

#: of all lanes together
STAGE_BYTES = 2 << 20
#: how many stages are asked for before they are needed
_STAGES_AHEAD = 8
#: A lane is fetched along with one that leads it by up to so many stages. This bounds the memory.
_MOST_STAGES_AHEAD = 16
#: what a lane keeps of that which has been read, as the offsets of a collection are read for each of its members
_BYTES_BEHIND = 1 << 20


@dataclass
class _Leg:
    """The ranges of one lane in one stage."""

    stage: int
    #: the lane's bytes before this leg
    begin: int
    ranges: list[Range] = field(default_factory=list)
    delivery: Delivery | None = None
    #: cut from the delivery, which also holds the bytes of other lanes
    kept: dict[int, bytes] | None = None

    def read(self, whole: Range) -> bytes:
        if self.kept is None:
            assert self.delivery is not None
            self.kept = {start: self.delivery.read(start, count) for start, count in self.ranges}
            self.delivery = None
        return self.kept[whole[0]]


class _Lane:
    def __init__(self, ranges: Sequence[Range], stages: int) -> None:
        total = sum(count for _, count in ranges)
        self.legs: list[_Leg] = []
        before = 0
        for start, count in ranges:
            stage = before * stages // total
            if not self.legs or self.legs[-1].stage != stage:
                self.legs.append(_Leg(stage, before))
            self.legs[-1].ranges.append((start, count))
            before += count
        self.place = 0
        #: the numbers of the legs that have been asked for, and not dropped since
        self.held: set[int] = set()

    def move_to(self, place: int) -> None:
        self.place = place
        for number in list(self.held):
            if not self._is_near(number):
                self.held.remove(number)
                self.legs[number].delivery = None
                self.legs[number].kept = None

    def claim(self, first_stage: int, last_stage: int) -> list[_Leg]:
        """The legs in these stages that are still to be asked for, and near enough to be held."""
        claimed = []
        for number in range(self.place, len(self.legs)):
            leg = self.legs[number]
            if leg.stage > last_stage or not self._is_near(number):
                break
            if leg.stage >= first_stage and number not in self.held:
                self.held.add(number)
                claimed.append(leg)
        return claimed

    def _is_near(self, number: int) -> bool:
        leg, current = self.legs[number], self.legs[self.place]
        if abs(number - self.place) <= 1:  # one large basket can last for many stages
            return True
        if number < self.place:
            return current.begin - leg.begin <= _BYTES_BEHIND
        return leg.stage <= current.stage + _MOST_STAGES_AHEAD


class Plan:
    """Nothing is fetched until one of its ranges is read."""

    def __init__(self, lanes: Iterable[Sequence[Range]], fetch: Callable[[Sequence[Range]], Delivery]) -> None:
        self._fetch = fetch
        distinct = _without_repeats(lanes)
        stages = sum(count for lane in distinct for _, count in lane) // STAGE_BYTES + 1
        self._lanes = [_Lane(ranges, stages) for ranges in distinct]
        self._by_start = {
            each[0]: (each, lane, number)
            for lane in self._lanes
            for number, leg in enumerate(lane.legs)
            for each in leg.ranges
        }
        self._starts = sorted(self._by_start)

    def covers(self, start: int, count: int) -> bool:
        """Whether these bytes are within one of its ranges."""
        if not self._starts or start < self._starts[0]:
            return False
        (first, length), _, _ = self._last_from(start)
        return start + count <= first + length

    def read(self, start: int, count: int) -> bytes:
        """Bytes that it covers."""
        whole, lane, number = self._last_from(start)
        leg = lane.legs[number]
        if number != lane.place or leg.kept is None:
            lane.move_to(number)
            self._ask_from(leg.stage)
        skipped = start - whole[0]
        return leg.read(whole)[skipped : skipped + count]

    def _last_from(self, start: int) -> tuple[Range, _Lane, int]:
        return self._by_start[self._starts[bisect.bisect_right(self._starts, start) - 1]]

    def _ask_from(self, stage: int) -> None:
        by_stage: dict[int, list[_Leg]] = {}
        for lane in self._lanes:
            for leg in lane.claim(stage, stage + _STAGES_AHEAD):
                by_stage.setdefault(leg.stage, []).append(leg)
        for _, legs in sorted(by_stage.items()):
            delivery = self._fetch([each for leg in legs for each in leg.ranges])
            for leg in legs:
                leg.delivery = delivery


def _without_repeats(lanes: Iterable[Sequence[Range]]) -> list[list[Range]]:
    """Several columns can come from one branch. Its ranges stay with the first of them."""
    seen = set()
    distinct = []
    for lane in lanes:
        fresh = []
        for start, count in lane:
            if start not in seen:
                seen.add(start)
                fresh.append((start, count))
        if fresh:
            distinct.append(fresh)
    return distinct
