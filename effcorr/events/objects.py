"""Branches of whole objects, which uproot takes apart. Those that it would misread are refused beforehand."""

import threading
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from effcorr.errors import reason
from effcorr.events.baskets import Basket
from effcorr.events.coding import Scaled, Truncated, coding_of
from effcorr.events.leaves import MEMBER_KINDS, in_collection, number_kind, streamer_element, unwrap
from effcorr.events.members import ALL, MemberError, Step, dimensions, follow
from effcorr.files.libraries import ak, uproot

REMEDY = "Write the branch with split level 99, or copy the numbers to plain branches with RDataFrame's Snapshot."
#: these write themselves, so a container holds them one after the other, and not member by member
_SELF_WRITING = ("TLorentzVector", "TVector3", "TVector2", "TString", "string", "TRef")
#: uproot has its own code for these
_BUILT_IN = ("TObject", "TString", "string", "TRef", "TRefArray", *(f"TArray{code}" for code in "CSILFD"), "TArrayL64")
_TRIAL_ENTRIES = 20
_DOUBLE32 = 9
_MEMBER_WISE = 0x40
#: marks the first word of an object as the number of bytes that follow
_BYTE_COUNT = 0x40000000
_HEADER = np.dtype([("bytes", ">u4"), ("version", ">u2")])


def empty_objects(branch: Any, steps: Sequence[Step], first_basket: Basket | None) -> Any:
    """An awkward array of the branch's type, with no entries. Raises MemberError unless the steps read right."""
    obstacle = next(_obstacles(branch, steps, first_basket), None)
    if obstacle:
        raise MemberError(f"{obstacle} is not supported. {REMEDY}")
    try:
        if first_basket is not None:
            _interpret(branch, {0: _first_entries(first_basket)})
        return ak.Array(branch.interpretation.awkward_form(branch.file).length_zero_array())
    except MemoryError:
        raise
    except Exception as error:
        raise MemberError(f"the way its objects are stored is not supported. {REMEDY} ({reason(error):.80})") from error


def check_indices(array: Any, steps: tuple[Step, ...]) -> None:
    """uproot flattens a member of several dimensions, where a second index would pick a track or nothing."""
    if ALL in steps:  # the indices are counted against the dimensions
        return
    for place in range(1, len(steps) - 1):
        if isinstance(steps[place - 1], str) and isinstance(steps[place], int) and isinstance(steps[place + 1], int):
            sizes, _ = dimensions(follow(array, steps[:place]))
            if len(sizes) == 1 and sizes[0]:
                raise MemberError(
                    "a second index is not supported in an unsplit object. Count through all elements with one index."
                )


def _first_entries(basket: Basket) -> Basket:
    """Enough to try whether the objects can be read."""
    if basket.starts is None or basket.entries <= _TRIAL_ENTRIES:
        return basket
    starts = basket.starts[: _TRIAL_ENTRIES + 1]
    return basket._replace(size=int(starts[-1]), entries=_TRIAL_ENTRIES, starts=starts)


def read_objects(branch: Any, baskets: dict[int, Basket]) -> Any:
    """The entries of consecutive baskets, given by their numbers, as an awkward array.

    Raises NotImplementedError if uproot fails, since a sound basket of an unusual class makes it do so too.
    """
    try:
        return _interpret(branch, baskets)
    except MemoryError:
        raise
    except Exception as error:
        raise NotImplementedError(f"its objects cannot be taken apart ({reason(error):.80})") from error


def _interpret(branch: Any, baskets: dict[int, Basket]) -> Any:
    interpretation = _interpretation(branch, baskets)
    if isinstance(interpretation, uproot.AsObjects) and lacks_headers(branch):
        version = int(branch.member("fClassVersion"))
        baskets = {number: _with_headers(basket, version) for number, basket in baskets.items()}
    return apply_interpretation(interpretation, branch, baskets)


def apply_interpretation(interpretation: Any, branch: Any, baskets: dict[int, Basket]) -> Any:
    """What uproot makes of consecutive baskets, with no checks."""
    library = uproot.interpretation.library.Awkward()
    options = {"ak_add_doc": False}
    arrays = {}
    context = {**branch.context, "forth": threading.local()}
    for place, (number, basket) in enumerate(baskets.items()):
        starts = None
        if basket.starts is not None:
            starts = basket.starts.astype(np.int32)
        key = _Key(number, basket)
        arrays[place] = interpretation.basket_array(
            basket.data, starts, key, branch, context, basket.key_bytes, library, options
        )
    edges = np.cumsum([0, *(basket.entries for basket in baskets.values())]).tolist()
    return interpretation.final_array(arrays, 0, edges[-1], edges, library, branch, options)


class _Key:
    """What uproot's interpretations ask of a basket."""

    def __init__(self, number: int, basket: Basket) -> None:
        self.basket_num = number
        self.num_entries = basket.entries
        self.counts = None
        self.byte_offsets = basket.starts


def lacks_headers(branch: Any) -> bool:
    """Whether the entries are the bare members of a whole object."""
    if branch.classname != "TBranchElement" or branch.member("fID") >= 0 or branch.member("fType") != 0:
        return False
    name = str(branch.member("fClassName"))
    return not (unwrap(name)[0] or name in _BUILT_IN or name.startswith("map<"))


def _with_headers(basket: Basket, version: int) -> Basket:
    """uproot would guess from the first member's value whether there is a header."""
    assert basket.starts is not None
    headers = np.empty(basket.entries, _HEADER)
    headers["bytes"] = _BYTE_COUNT | (np.diff(basket.starts) + 2)
    headers["version"] = version
    raw = np.insert(basket.data, np.repeat(basket.starts[:-1], _HEADER.itemsize), headers.view(np.uint8))
    starts = basket.starts + _HEADER.itemsize * np.arange(basket.entries + 1)
    return basket._replace(raw=raw, size=len(raw), starts=starts)


def stride_misleads(branch: Any, basket: Basket) -> bool:
    """uproot cuts objects of plain members by a size that it works out, which a checksum or a TRef upsets."""
    interpretation = branch.interpretation
    is_list = isinstance(interpretation, uproot.AsJagged)
    objects = interpretation
    if is_list:
        objects = interpretation.content
    if not isinstance(objects, uproot.AsStridedObjects) or basket.starts is None:
        return False
    stride = objects.from_dtype.itemsize
    sizes = np.diff(basket.starts)
    if not is_list:
        is_nested = any("/" in name for name in objects.from_dtype.names)
        # Bytes that come before all members are skipped rightly.
        return bool((sizes != (stride if is_nested else sizes[0])).any())
    sizes = sizes - interpretation.header_bytes
    if (sizes % stride).any():
        return True
    first = basket.starts[sizes.argmax()] + interpretation.header_bytes
    return bool(sizes.any() and basket.data[first : first + 4].view(">u4")[0] != _BYTE_COUNT | (stride - 4))


def _interpretation(branch: Any, baskets: dict[int, Basket]) -> Any:
    if not any(stride_misleads(branch, basket) for basket in baskets.values()):
        return branch.interpretation
    if isinstance(branch.interpretation, uproot.AsJagged):
        raise ValueError("their size is not that of their members")
    return uproot.interpretation.identify.interpretation_of(branch, branch.context, simplify=False)


def _obstacles(branch: Any, steps: Sequence[Step], first_basket: Basket | None) -> Iterator[str]:
    if not branch.has_member("fClassName"):
        return
    type_name = str(branch.member("fClassName"))
    if branch.classname == "TBranchElement" and branch.member("fID") >= 0:
        element = streamer_element(branch)
        if element is None:
            yield "a member of a class that the file does not describe"
            return
        type_name = element.name if element.typename == "BASE" else element.typename
    depth, inner = unwrap(type_name)
    if depth and in_collection(branch):
        yield f"a {type_name} in each object of a collection"
    elif depth == 1 and first_basket is not None and first_basket.size > 4 and not first_basket.data[4] & _MEMBER_WISE:
        yield from _type_obstacles(branch.file, steps, inner, ())
    else:
        yield from _type_obstacles(branch.file, steps, type_name, ())


def _type_obstacles(file: Any, steps: Sequence[Step], type_name: str, enclosing: tuple[str, ...]) -> Iterator[str]:
    depth, inner = unwrap(type_name)
    kind = number_kind(inner)
    versions = {}
    if kind is None:
        versions = file.streamers.get(inner.replace(" ", ""), {})
    if kind in ("Double32_t", "Float16_t"):
        yield f"a {type_name} inside an unsplit object"
    elif kind or inner in _BUILT_IN or (inner.startswith("map<") and not enclosing):
        return
    elif depth == 1 and inner not in _SELF_WRITING:
        yield f"an unsplit {type_name}, which ROOT stores member by member,"
    elif not versions or inner in enclosing or inner in ("TClonesArray", "TObjArray", "TList"):
        yield f"an unsplit {inner}"
    else:
        for info in versions.values():
            for element in info.elements:
                yield from _element_obstacles(file, steps, element, (*enclosing, inner))


def _element_obstacles(file: Any, steps: Sequence[Step], element: Any, enclosing: tuple[str, ...]) -> Iterator[str]:
    code = element.member("fType")
    if element.typename == "BASE":
        yield from _type_obstacles(file, steps, element.name, enclosing)
    elif not 0 < code < 60:
        # What a pointer leads to states its own length, so a misreading of it cannot shift the other members unseen.
        if element.name in steps or not element.typename.endswith("*"):
            yield from _type_obstacles(file, steps, element.typename.removesuffix("*"), enclosing)
    elif MEMBER_KINDS.get(code % 20) in ("Double32_t", "Float16_t") and _packing_upsets(element, steps):
        yield f"an unsplit {enclosing[0]} with the packed member {element.name}"


def _packing_upsets(element: Any, steps: Sequence[Step]) -> bool:
    """uproot takes a Double32_t for a float. With a range it is as long as one, so the other members are right."""
    if element.member("fType") != _DOUBLE32:
        return True
    coding = coding_of("Double32_t", element.title)
    return isinstance(coding, Truncated) or (isinstance(coding, Scaled) and element.name in steps)
