"""What a TTree branch of numbers holds in each entry, worked out from its leaves and its class's description.

A `branch` or a `leaf` here is uproot's. The "kind" of a number is Double32_t, Float16_t, or numpy's name of its type.
"""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import awkward as ak
import numpy as np

from effcorr.events.members import MemberError
from effcorr.events.ttree.coding import PACKED_KINDS, Coding, coding_of

#: by the class of a leaf, without "TLeaf"
_LEAF_KINDS = {
    "O": "bool", "B": "int8", "S": "int16", "I": "int32", "L": "int64", "G": "int64", "F": "float32", "D": "float64",
    "D32": "Double32_t", "F16": "Float16_t",
}  # fmt: skip
#: by ROOT's code for the type of a member; 20 more is a fixed array, and 40 more an array with a counter
_MEMBER_KINDS = {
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
_IN_COLLECTION = (31, 41)

_TOBJECT_BITS = 15
#: A container begins with its size in bytes and its version, and then has the number of its items.
_VERSION_BYTES = 6
_COUNT_BYTES = 4


@dataclass(frozen=True)
class Leaf:
    """The form of an entry: `header_bytes` bytes, then `depth` levels of lists, whose items are arrays of `shape`."""

    name: str
    #: None for a C string
    coding: Coding | None
    shape: tuple[int, ...] = ()
    depth: int = 0
    header_bytes: int = 0
    #: uproot's leaf that holds the length of the list
    counter: Any = None
    #: the text that holds the range of packed numbers
    title: str = ""
    #: TObject::fBits, which is followed by two more bytes if a TRef points to the object
    is_object_bits: bool = False

    @property
    def item_bytes(self) -> int:
        """The size of one array of `shape` in the file."""
        return math.prod(self.shape) * (self.coding.stored.itemsize if self.coding else 1)

    @property
    def is_number_or_list(self) -> bool:
        """Whether an entry is one number, or one list of numbers."""
        return self.coding is not None and not self.shape and self.depth < 2

    def empty_array(self) -> Any:
        """Return an awkward array of this type, with no entries."""
        if self.coding is None:
            return ak.Array([""])[:0]
        layout = ak.contents.NumpyArray(np.zeros((0, *self.shape), self.coding.wanted)).to_RegularArray()
        for _ in range(self.depth):
            layout = ak.contents.ListOffsetArray(ak.index.Index64(np.zeros(1, np.int64)), layout)
        return ak.Array(layout)


def leaves_of(branch: Any) -> list[Leaf]:
    """Return the leaves of a branch of numbers. A branch of objects, or of anything else, gives an empty list."""
    leaves = branch.member("fLeaves")
    if branch.classname == "TBranchElement":
        member = None
        if len(leaves) == 1:
            member = _leaf_of_member(branch, leaves[0])
        return [member] if member else []
    known = {f"TLeaf{code}" for code in (*_LEAF_KINDS, "C")}
    if not all(leaf.classname in known for leaf in leaves):
        return []
    return [_leaf_of_tbranch(leaf) for leaf in leaves]


def in_collection(branch: Any) -> bool:
    """Return whether the branch is a member of a split TClonesArray or of a split container."""
    return branch.member("fType", none_if_missing=True) in _IN_COLLECTION


def has_offset_map(branch: Any) -> bool:
    """Return whether the branch was written with kGenerateOffsetMap."""
    features = branch.member("fIOFeatures", none_if_missing=True)
    return features is not None and bool(features.member("fIOBits"))


def is_in_other_file(branch: Any) -> bool:
    """Return whether TBranch::SetFile sent the branch's baskets to another file.

    uproot passes over the name of that file. It comes last in a TBranch, and an empty name is a byte of zero.
    """
    base = branch
    while base.classname != "TBranch":
        base = base.bases[0]
    return bool(branch.tree.chunk.raw_data[base.cursor.index + base.num_bytes - 1])


def streamer_element(branch: Any) -> Any:
    """Return the description of the member that a branch holds. None for a whole object, or if the file has none."""
    if branch.member("fID") < 0:
        return None
    versions = branch.file.streamers.get(str(branch.member("fClassName")).replace(" ", ""), {})
    name = re.sub(r"\[.*", "", branch.name).rpartition(".")[2]
    checksum = branch.member("fCheckSum")
    # The version of the class that the branch was written with comes first.
    for version in sorted(versions.values(), key=lambda version: version.member("fCheckSum") != checksum):
        for element in version.elements:
            if element.name == name:
                return element
    return None


def member_kind(code: int) -> str | None:
    """Return the kind of a member that is a number or a C array of numbers, by ROOT's code for its type, or None."""
    return _MEMBER_KINDS.get(code % 20) if 0 < code < 60 else None


def unwrap(type_name: str) -> tuple[int, str]:
    """Return how many containers are nested in a C++ type, and the type inside them.

    >>> unwrap("vector<vector<unsigned int> >")
    (2, 'unsigned int')
    """
    container = _CONTAINER.fullmatch(type_name.strip())
    if not container:
        return 0, type_name.strip()
    depth, inner = unwrap(re.sub(r",[\w: ]*[aA]llocator<.*", "", container[1]))
    return depth + 1, inner


def number_kind(type_name: str) -> str | None:
    """Return the kind of a C++ type, or None if it is no number."""
    return _KINDS_BY_CPP_NAME.get(type_name.removeprefix("std::"))


def _leaf_of_tbranch(leaf: Any) -> Leaf:
    """Return the form of one leaf of a plain TBranch, whose title is like "x[n][3]/d[0,1,12]"."""
    name = leaf.member("fName")
    title = leaf.member("fTitle")
    counter = leaf.member("fLeafCount")
    kind = _LEAF_KINDS.get(leaf.classname.removeprefix("TLeaf"))
    if kind is None:  # a TLeafC
        return Leaf(name, None)
    if kind.startswith("int") and leaf.member("fIsUnsigned"):
        kind = f"u{kind}"
    dimensions, slash, packing = title.partition("/")
    coding = coding_of(kind, packing if slash else title)  # old files have the range in place of the title
    return Leaf(name, coding, _shape(dimensions, leaf), int(counter is not None), counter=counter, title=title)


def _leaf_of_member(branch: Any, leaf: Any) -> Leaf | None:
    """Return the form of a TBranchElement's entries, or None unless they are numbers or containers of numbers."""
    if branch.parent.classname == "TBranchSTL":
        raise MemberError("a split container of pointers is not supported. Store the objects themselves.")
    code = leaf.member("fType")
    counter = leaf.member("fLeafCount")
    kind = member_kind(code)
    if kind is None:
        return _leaf_of_container(branch, leaf)
    title = ""
    if kind in PACKED_KINDS:
        element = streamer_element(branch)
        if element is None:
            raise MemberError("packed numbers are not supported in a file that does not describe their class.")
        title = element.title
    member = Leaf(branch.name, coding_of(kind, title), _shape(branch.name, leaf), title=title)
    member = replace(member, depth=int(counter is not None), counter=counter, is_object_bits=code == _TOBJECT_BITS)
    if code < 40:  # a number or a fixed array, as opposed to a pointer to an array with a counter
        return member
    if in_collection(branch):
        raise MemberError("an array with a counter in each object of a collection is not supported. Use a std::vector.")
    return replace(member, depth=1, header_bytes=1)


def _leaf_of_container(branch: Any, leaf: Any) -> Leaf | None:
    """Return the form of entries such as std::vector<float>, or None for any other class."""
    type_name = str(branch.member("fClassName"))
    if branch.member("fID") >= 0:
        element = streamer_element(branch)
        if element is None or element.member("fArrayLength"):
            return None
        type_name = element.typename
    depth, inner = unwrap(type_name)
    kind = number_kind(inner)
    most_depth = 1 if in_collection(branch) else 2
    if kind is None or not 0 < depth <= most_depth:
        return None
    if in_collection(branch):  # the objects' containers follow one another, under one header
        return Leaf(branch.name, coding_of(kind), depth=2, header_bytes=_VERSION_BYTES)
    return Leaf(branch.name, coding_of(kind), depth=depth, header_bytes=_VERSION_BYTES + _COUNT_BYTES)


def _shape(title: str, leaf: Any) -> tuple[int, ...]:
    """Return the fixed dimensions that the title names, or a flat shape if they do not fit the leaf's length."""
    shape = tuple(int(size) for size in re.findall(r"\[\s*(\d+)\s*\]", title))
    length = int(leaf.member("fLen"))
    if math.prod(shape) == length:
        return shape
    if length > 1:
        return (length,)
    return ()
