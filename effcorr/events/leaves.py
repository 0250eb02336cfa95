"""What a TTree branch of numbers holds in each entry, worked out from its leaves and its class's description."""

import functools
import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from effcorr.events.coding import Coding, coding_of
from effcorr.events.members import MemberError
from effcorr.files.libraries import ak

#: by the class of a leaf, without "TLeaf"
LEAF_KINDS = {
    "O": "bool", "B": "int8", "S": "int16", "I": "int32", "L": "int64", "G": "int64", "F": "float32", "D": "float64",
    "D32": "Double32_t", "F16": "Float16_t",
}  # fmt: skip
#: by ROOT's code for the type of a member; 20 more is a fixed array, and 40 more an array with a counter
MEMBER_KINDS = {
    1: "int8", 2: "int16", 3: "int32", 4: "int64", 5: "float32", 6: "uint32", 8: "float64", 9: "Double32_t",
    11: "uint8", 12: "uint16", 13: "uint32", 14: "uint64", 15: "uint32", 16: "int64", 17: "uint64", 18: "bool",
    19: "Float16_t",
}  # fmt: skip
_KINDS_BY_CPP_NAME = {
    name: kind
    for kind, names in {
        "bool": "bool,Bool_t",
        "int8": "char,signed char,Char_t,int8_t",
        "uint8": "unsigned char,UChar_t,uint8_t",
        "int16": "short,Short_t,int16_t",
        "uint16": "unsigned short,UShort_t,uint16_t",
        "int32": "int,Int_t,int32_t",
        "uint32": "unsigned int,unsigned,UInt_t,uint32_t",
        "int64": "long,long long,Long_t,Long64_t,int64_t",
        "uint64": "unsigned long,unsigned long long,ULong_t,ULong64_t,uint64_t",
        "float32": "float,Float_t",
        "float64": "double,Double_t",
        "Double32_t": "Double32_t",
        "Float16_t": "Float16_t",
    }.items()
    for name in names.split(",")
}
_CONTAINER = re.compile(r"(?:std::|ROOT::(?:VecOps::)?)?(?:vector|RVec|list|deque|(?:unordered_)?(?:multi)?set)<(.*)>")
#: the fType of a member of a split TClonesArray, and of a split container
IN_COLLECTION = (31, 41)
_PACKED = ("Double32_t", "Float16_t")
_TOBJECT_BITS = 15
#: of a container: its size in bytes and its version, and then the number of its items
_VERSION_BYTES = 6
_COUNT_BYTES = 4


@dataclass(frozen=True)
class Leaf:
    """Each entry holds `header` bytes, then `depth` levels of lists of arrays of `shape`."""

    name: str
    #: None for a C string
    coding: Coding | None
    shape: tuple[int, ...] = ()
    depth: int = 0
    header: int = 0
    #: uproot's leaf that holds the length of the list
    counter: Any = None
    #: the text that holds the range of packed numbers
    title: str = ""
    #: TObject::fBits, which is followed by two more bytes if a TRef points to the object
    is_object_bits: bool = False

    @property
    def item_bytes(self) -> int:
        """Of one array of `shape`."""
        return math.prod(self.shape) * (self.coding.stored.itemsize if self.coding else 1)

    def empty_array(self) -> Any:
        """An awkward array of this type, with no entries."""
        if self.coding is None:
            return ak.Array([""])[:0]
        layout = ak.contents.NumpyArray(np.zeros((0, *self.shape), self.coding.wanted)).to_RegularArray()
        for _ in range(self.depth):
            layout = ak.contents.ListOffsetArray(ak.index.Index64(np.zeros(1, np.int64)), layout)
        return ak.Array(layout)


def leaves_of(branch: Any) -> list[Leaf]:
    """Nothing for a branch of objects or of anything else that is not made of numbers."""
    leaves = branch.member("fLeaves")
    if branch.classname == "TBranchElement":
        member = None
        if len(leaves) == 1:
            member = _member(branch, leaves[0])
        if not member:
            return []
        return [member]
    known = {f"TLeaf{code}" for code in (*LEAF_KINDS, "C")}
    if not all(leaf.classname in known for leaf in leaves):
        return []
    return [_listed(leaf) for leaf in leaves]


def plain_listed(class_name: str, is_unsigned: bool, is_list: bool) -> Leaf | None:
    """For a TLeaf of length 1 in a TBranch. This and the next two give None unless it holds unpacked numbers."""
    return _plain(_listed_kind(class_name, is_unsigned), int(is_list))


def plain_member(code: int, is_list: bool) -> Leaf | None:
    """For a TLeafElement of length 1, by its fType."""
    return None if code == _TOBJECT_BITS else _plain(MEMBER_KINDS.get(code), int(is_list))


def plain_vector(code: int, class_name: str | None) -> Leaf | None:
    """For a branch that holds a whole container."""
    depth, inner = unwrap(class_name or "")
    return _plain(number_kind(inner), 1, _VERSION_BYTES + _COUNT_BYTES) if depth == 1 and not 0 < code < 60 else None


@functools.cache
def _plain(kind: str | None, depth: int, header: int = 0) -> Leaf | None:
    return None if kind is None or kind in _PACKED else Leaf("", coding_of(kind), depth=depth, header=header)


def _listed_kind(class_name: str, is_unsigned: bool) -> str | None:
    kind = LEAF_KINDS.get(class_name.removeprefix("TLeaf"))
    return f"u{kind}" if kind and kind.startswith("int") and is_unsigned else kind


def in_collection(branch: Any) -> bool:
    """Whether the branch is a member of a split TClonesArray or of a split container."""
    return branch.member("fType", none_if_missing=True) in IN_COLLECTION


def has_offset_map(branch: Any) -> bool:
    """Whether the branch was written with kGenerateOffsetMap."""
    features = branch.member("fIOFeatures", none_if_missing=True)
    return features is not None and bool(features.member("fIOBits"))


def streamer_element(branch: Any) -> Any:
    """The description of the member that a branch holds. None for a whole object, or if the file has none."""
    if branch.member("fID") < 0:
        return None
    versions = branch.file.streamers.get(str(branch.member("fClassName")).replace(" ", ""), {})
    name = re.sub(r"\[.*", "", branch.name).rpartition(".")[2]
    same_first = sorted(versions.values(), key=lambda info: info.member("fCheckSum") != branch.member("fCheckSum"))
    return next((element for info in same_first for element in info.elements if element.name == name), None)


def unwrap(type_name: str) -> tuple[int, str]:
    """How many containers are nested, and the type inside them.

    >>> unwrap("vector<vector<unsigned int> >")
    (2, 'unsigned int')
    """
    container = _CONTAINER.fullmatch(type_name.strip())
    if not container:
        return 0, type_name.strip()
    depth, inner = unwrap(re.sub(r",[\w: ]*[aA]llocator<.*", "", container[1]))
    return depth + 1, inner


def number_kind(type_name: str) -> str | None:
    """What `coding_of` takes for a C++ type. None if it is no number."""
    return _KINDS_BY_CPP_NAME.get(type_name.removeprefix("std::"))


def _listed(leaf: Any) -> Leaf:
    name = leaf.member("fName")
    title = leaf.member("fTitle")
    counter = leaf.member("fLeafCount")
    kind = _listed_kind(leaf.classname, leaf.member("fIsUnsigned"))
    if kind is None:  # a TLeafC
        return Leaf(name, None)
    dimensions, slash, packing = title.partition("/")
    coding = coding_of(kind, packing if slash else title)  # old files have the range in place of the title
    return Leaf(name, coding, _shape(dimensions, leaf), int(counter is not None), counter=counter, title=title)


def _member(branch: Any, leaf: Any) -> Leaf | None:
    if branch.parent.classname == "TBranchSTL":
        raise MemberError("a split container of pointers is not supported. Store the objects themselves.")
    code = leaf.member("fType")
    counter = leaf.member("fLeafCount")
    kind = None
    if 0 < code < 60:
        kind = MEMBER_KINDS.get(code % 20)
    if kind is None:
        return _container(branch, leaf)
    title = ""
    if kind in _PACKED:
        element = streamer_element(branch)
        if element is None:
            raise MemberError("packed numbers are not supported in a file that does not describe their class.")
        title = element.title
    member = Leaf(branch.name, coding_of(kind, title), _shape(branch.name, leaf), title=title)
    member = replace(member, depth=int(counter is not None), counter=counter, is_object_bits=code == _TOBJECT_BITS)
    if code < 40:
        return member
    if in_collection(branch):
        raise MemberError("an array with a counter in each object of a collection is not supported. Use a std::vector.")
    return replace(member, depth=1, header=1)


def _container(branch: Any, leaf: Any) -> Leaf | None:
    type_name = str(branch.member("fClassName"))
    if branch.member("fID") >= 0:
        element = streamer_element(branch)
        if element is None or element.member("fArrayLength"):
            return None
        type_name = element.typename
    depth, inner = unwrap(type_name)
    kind = number_kind(inner)
    if kind is None or not 0 < depth <= 2 - in_collection(branch):
        return None
    if in_collection(branch):  # the objects' containers follow one another, under one header
        return Leaf(branch.name, coding_of(kind), depth=2, header=_VERSION_BYTES)
    return Leaf(branch.name, coding_of(kind), depth=depth, header=_VERSION_BYTES + _COUNT_BYTES)


def _shape(title: str, leaf: Any) -> tuple[int, ...]:
    shape = tuple(int(size) for size in re.findall(r"\[\s*(\d+)\s*\]", title))
    length = int(leaf.member("fLen"))
    if math.prod(shape) == length:
        return shape
    if length > 1:
        return (length,)
    return ()
