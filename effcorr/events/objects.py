"""Branches of whole objects, which uproot takes apart. Those that it would misread are refused beforehand."""

from collections.abc import Iterator
from typing import Any

import awkward as ak
import numpy as np
import uproot

from effcorr.errors import reason
from effcorr.events.baskets import Basket
from effcorr.events.leaves import MEMBER_KINDS, in_collection, number_kind, streamer_element, unwrap
from effcorr.events.members import MemberError

REMEDY = "Write the branch with split level 99, or copy the numbers to plain branches with RDataFrame's Snapshot."
#: these write themselves, so a container holds them one after the other, and not member by member
_SELF_WRITING = ("TLorentzVector", "TVector3", "TVector2", "TString", "string", "TRef")
#: uproot has its own code for these
_BUILT_IN = ("TObject", "TString", "string", "TRef", "TRefArray", *(f"TArray{code}" for code in "CSILFD"), "TArrayL64")
_MEMBER_WISE = 0x40


def empty_objects(branch: Any, first_basket: Basket | None) -> Any:
    """An awkward array of the branch's type, with no entries. Raises MemberError unless it can be read right."""
    obstacle = next(_obstacles(branch, first_basket), None)
    if obstacle:
        raise MemberError(f"{obstacle} is not supported. {REMEDY}")
    try:
        return ak.Array(branch.interpretation.awkward_form(branch.file).length_zero_array())
    except MemoryError:
        raise
    except Exception as error:
        raise MemberError(f"its type is not supported ({reason(error):.80}). {REMEDY}") from error


def read_objects(branch: Any, baskets: dict[int, Basket]) -> Any:
    """The entries of consecutive baskets, given by their numbers, as an awkward array."""
    library, options = uproot.interpretation.library.Awkward(), {"ak_add_doc": False}
    interpretation, arrays = branch.interpretation, {}
    for place, (number, basket) in enumerate(baskets.items()):
        starts = None if basket.starts is None else basket.starts.astype(np.int32)
        key = _Key(number, basket)
        arrays[place] = interpretation.basket_array(
            basket.data, starts, key, branch, branch.context, basket.key_bytes, library, options
        )
    edges = np.cumsum([0, *(basket.entries for basket in baskets.values())]).tolist()
    return interpretation.final_array(arrays, 0, edges[-1], edges, library, branch, options)


class _Key:
    """What uproot's interpretations ask of a basket."""

    def __init__(self, number: int, basket: Basket) -> None:
        self.basket_num, self.num_entries = number, basket.entries
        self.counts = self.byte_offsets = None


def _obstacles(branch: Any, first_basket: Basket | None) -> Iterator[str]:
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
        yield from _type_obstacles(branch.file, inner, ())
    else:
        yield from _type_obstacles(branch.file, type_name, ())


def _type_obstacles(file: Any, type_name: str, enclosing: tuple[str, ...]) -> Iterator[str]:
    depth, inner = unwrap(type_name)
    kind = number_kind(inner)
    versions = file.streamers.get(inner.replace(" ", ""), {}) if kind is None else {}
    if kind in ("Double32_t", "Float16_t"):
        yield f"a {type_name} inside an unsplit object"
    elif kind or inner in _BUILT_IN:
        return
    elif inner.startswith("map<") and not enclosing:
        return
    elif depth == 1 and inner not in _SELF_WRITING:
        yield f"an unsplit {type_name}, which ROOT stores member by member,"
    elif not versions or inner in enclosing or inner in ("TClonesArray", "TObjArray", "TList"):
        yield f"an unsplit {inner}"
    else:
        for info in versions.values():
            for element in info.elements:
                yield from _element_obstacles(file, element, (*enclosing, inner))


def _element_obstacles(file: Any, element: Any, enclosing: tuple[str, ...]) -> Iterator[str]:
    code = element.member("fType")
    if element.typename == "BASE":
        yield from _type_obstacles(file, element.name, enclosing)
    elif not 0 < code < 60:
        yield from _type_obstacles(file, element.typename, enclosing)
    elif MEMBER_KINDS.get(code % 20) in ("Double32_t", "Float16_t") and (code != 9 or "," in element.title):
        yield f"an unsplit {enclosing[0]} with the packed member {element.name}"
