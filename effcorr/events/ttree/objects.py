"""Branches of whole objects, which uproot takes apart. Those that it would misread are refused beforehand."""

import threading
from collections.abc import Iterator, Sequence
from types import SimpleNamespace
from typing import Any

import awkward as ak
import numpy as np
import uproot

from effcorr.errors import DamageError, reason
from effcorr.events.members import ALL, MemberError, Step, dimensions, follow
from effcorr.events.ttree.baskets import BYTE_COUNT, Basket, check_containers
from effcorr.events.ttree.coding import PACKED_KINDS, Scaled, Truncated, coding_of
from effcorr.events.ttree.leaves import in_collection, member_kind, number_kind, streamer_element, unwrap

_REMEDY = "Write the branch with split level 99, or copy the numbers to plain branches with RDataFrame's Snapshot."
#: these write themselves, so a container holds them one after the other, and not member by member
_SELF_WRITING = ("TLorentzVector", "TVector3", "TVector2", "TString", "string", "TRef")
#: uproot has its own code for these
_BUILT_IN = ("TObject", "TString", "string", "TRef", "TRefArray", *(f"TArray{code}" for code in "CSILFD"), "TArrayL64")
_TRIAL_ENTRIES = 20
_DOUBLE32 = 9
_MEMBER_WISE = 0x40
_HEADER = np.dtype([("bytes", ">u4"), ("version", ">u2")])


class _CheckedCursor(uproot.source.cursor.Cursor):  # type: ignore[misc]
    """Refuses a number of items that the entry is too short for.

    uproot makes room for a container's items first. Where it takes other bytes for their number, that is gigabytes.
    """

    def field(self, chunk: Any, format: Any, context: Any, move: bool = True) -> Any:
        value = super().field(chunk, format, context, move)
        if format is uproot.containers._stl_container_size and value > len(chunk.raw_data):
            raise ValueError("a container is longer than its entry")
        return value


class _CheckedModel:
    """Reads each entry as uproot's `model` of a class or container does, but with a _CheckedCursor."""

    def __init__(self, model: Any) -> None:
        self._model = model

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def read(self, chunk: Any, cursor: Any, *arguments: Any) -> Any:
        return self._model.read(chunk, _CheckedCursor(cursor.index, cursor.origin), *arguments)


def empty_objects(branch: Any, steps: Sequence[Step], first_basket: Basket | None) -> Any:
    """Return an awkward array of the branch's type, with no entries. Raises MemberError if it would be misread."""
    unsupported = next(_unsupported_parts(branch, steps, first_basket), None)
    if unsupported:
        raise MemberError(f"{unsupported} is not supported. {_REMEDY}")
    try:
        if first_basket is not None:
            _interpret(branch, {0: _first_entries(first_basket)})
        return ak.Array(branch.interpretation.awkward_form(branch.file).length_zero_array())
    except (DamageError, MemoryError):
        raise
    except Exception as error:
        raise MemberError(
            f"the way its objects are stored is not supported. {_REMEDY} ({reason(error):.80})"
        ) from error


def check_indices(array: Any, steps: tuple[Step, ...]) -> None:
    """Refuse member[i][j]. uproot flattens such a member, so the second index would pick a track or nothing."""
    if ALL in steps:  # the indices are counted against the dimensions
        return
    for position in range(len(steps) - 2):
        member, first, second = steps[position : position + 3]
        if isinstance(member, str) and isinstance(first, int) and isinstance(second, int):
            sizes, _ = dimensions(follow(array, steps[: position + 1]))
            if len(sizes) == 1 and sizes[0]:
                raise MemberError(
                    "a second index is not supported in an unsplit object. Count through all elements with one index."
                )


def _first_entries(basket: Basket) -> Basket:
    """Return the beginning of a basket, which is enough to try whether its objects can be read."""
    if basket.starts is None or basket.entries <= _TRIAL_ENTRIES:
        return basket
    starts = basket.starts[: _TRIAL_ENTRIES + 1]
    return basket._replace(size=int(starts[-1]), entries=_TRIAL_ENTRIES, starts=starts)


def read_objects(branch: Any, baskets: dict[int, Basket]) -> Any:
    """Return the entries of consecutive baskets, given by their numbers, as an awkward array.

    Raises NotImplementedError if uproot fails, since a sound basket of an unusual class makes it do so too.
    """
    try:
        return _interpret(branch, baskets)
    except (DamageError, MemoryError):
        raise
    except Exception as error:
        raise NotImplementedError(f"its objects cannot be taken apart ({reason(error):.80})") from error


def _interpret(branch: Any, baskets: dict[int, Basket]) -> Any:
    if branch.classname == "TBranchElement" and branch.member("fID") < 0 and unwrap(branch.member("fClassName"))[0]:
        for basket in baskets.values():
            if basket.starts is not None:
                check_containers(basket)
    interpretation = branch.interpretation
    if any(stride_misleads(branch, basket) for basket in baskets.values()):
        if isinstance(interpretation, uproot.AsJagged):
            raise ValueError("their size is not that of their members")
        interpretation = uproot.interpretation.identify.interpretation_of(branch, branch.context, simplify=False)
    if isinstance(interpretation, uproot.AsObjects) and lacks_headers(branch):
        version = int(branch.member("fClassVersion"))
        baskets = {number: _with_headers(basket, version) for number, basket in baskets.items()}
    return apply_interpretation(interpretation, branch, baskets)


def apply_interpretation(interpretation: Any, branch: Any, baskets: dict[int, Basket]) -> Any:
    """Return the awkward array that one of uproot's interpretations makes of consecutive baskets, right or wrong."""
    library = uproot.interpretation.library.Awkward()
    if isinstance(interpretation, uproot.AsObjects):
        interpretation = uproot.AsObjects(_CheckedModel(interpretation.model), branch)
    options = {"ak_add_doc": False}
    arrays = {}
    context = {**branch.context, "forth": threading.local()}
    for index, (number, basket) in enumerate(baskets.items()):
        starts = None
        if basket.starts is not None:
            starts = basket.starts.astype(np.int32)
        # These are the attributes that uproot's interpretations ask of a basket.
        key = SimpleNamespace(basket_num=number, num_entries=basket.entries, counts=None, byte_offsets=basket.starts)
        arrays[index] = interpretation.basket_array(
            basket.data, starts, key, branch, context, basket.key_bytes, library, options
        )
    edges = np.cumsum([0, *(basket.entries for basket in baskets.values())]).tolist()
    return interpretation.final_array(arrays, 0, edges[-1], edges, library, branch, options)


def lacks_headers(branch: Any) -> bool:
    """Return whether the entries are the members of a whole object, without the object's size and version."""
    if branch.classname != "TBranchElement" or branch.member("fID") >= 0 or branch.member("fType") != 0:
        return False
    name = str(branch.member("fClassName"))
    return not (unwrap(name)[0] or name in _BUILT_IN or name.startswith("map<"))


def _with_headers(basket: Basket, version: int) -> Basket:
    """Return the basket with a header before each entry, or uproot would guess from a value whether there is one."""
    assert basket.starts is not None
    headers = np.empty(basket.entries, _HEADER)
    headers["bytes"] = BYTE_COUNT | (np.diff(basket.starts) + 2)
    headers["version"] = version
    raw = np.insert(basket.data, np.repeat(basket.starts[:-1], _HEADER.itemsize), headers.view(np.uint8))
    starts = basket.starts + _HEADER.itemsize * np.arange(basket.entries + 1)
    return basket._replace(raw=raw, size=len(raw), starts=starts)


def stride_misleads(branch: Any, basket: Basket) -> bool:
    """Return whether uproot would cut the objects in this basket at the wrong bytes.

    For objects of plain members it works out a fixed size, which is wrong if they carry a checksum or a TRef.
    """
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
        expected = stride if is_nested else sizes[0]  # uproot rightly skips bytes that come before all members
        return bool((sizes != expected).any())
    sizes = sizes - interpretation.header_bytes
    if (sizes % stride).any():
        return True
    if not sizes.any():
        return False
    # An object begins with the number of its further bytes.
    first = basket.starts[sizes.argmax()] + interpretation.header_bytes
    stated = basket.data[first : first + 4].view(">u4")[0]
    return bool(stated != BYTE_COUNT | (stride - 4))


def _unsupported_parts(branch: Any, steps: Sequence[Step], first_basket: Basket | None) -> Iterator[str]:
    """Yield a phrase for each part of the branch's class that uproot would misread."""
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
    is_object_wise = first_basket is not None and first_basket.size > 4 and not first_basket.data[4] & _MEMBER_WISE
    if depth and in_collection(branch):
        yield f"a {type_name} in each object of a collection"
    elif depth == 1 and is_object_wise:
        yield from _unsupported_in_type(branch.file, steps, inner, ())
    else:
        yield from _unsupported_in_type(branch.file, steps, type_name, ())


def _unsupported_in_type(file: Any, steps: Sequence[Step], type_name: str, enclosing: tuple[str, ...]) -> Iterator[str]:
    """Yield the same for a C++ type that lies within the classes `enclosing`, outermost first."""
    depth, inner = unwrap(type_name)
    kind = number_kind(inner)
    versions = {}
    if kind is None:
        versions = file.streamers.get(inner.replace(" ", ""), {})
    if kind in PACKED_KINDS:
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
                yield from _unsupported_in_member(file, steps, element, (*enclosing, inner))


def _unsupported_in_member(file: Any, steps: Sequence[Step], element: Any, enclosing: tuple[str, ...]) -> Iterator[str]:
    code = element.member("fType")
    if element.typename == "BASE":
        yield from _unsupported_in_type(file, steps, element.name, enclosing)
    elif not 0 < code < 60:
        # What a pointer leads to states its own length, so a misreading of it cannot shift the other members unseen.
        if element.name in steps or not element.typename.endswith("*"):
            yield from _unsupported_in_type(file, steps, element.typename.removesuffix("*"), enclosing)
    elif member_kind(code) in PACKED_KINDS and _packing_is_misread(element, steps):
        yield f"an unsplit {enclosing[0]} with the packed member {element.name}"


def _packing_is_misread(element: Any, steps: Sequence[Step]) -> bool:
    """Return whether a packed member spoils what the steps lead to.

    uproot takes a Double32_t for a float. With a range it is as long as one, so the other members are right.
    """
    if element.member("fType") != _DOUBLE32:
        return True
    coding = coding_of("Double32_t", element.title)
    return isinstance(coding, Truncated) or (isinstance(coding, Scaled) and element.name in steps)
