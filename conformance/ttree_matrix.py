"""The trees that write_ttrees.py writes, as pieces of C++."""

from dataclasses import dataclass, field
from typing import NamedTuple

LEAF_TYPES = {
    "O": "bool", "B": "char", "b": "unsigned char", "S": "short", "s": "unsigned short", "I": "int",
    "i": "unsigned int", "L": "Long64_t", "l": "ULong64_t", "G": "long", "g": "unsigned long", "F": "float",
    "D": "double",
}  # fmt: skip
RANGES = (
    "", "[-4,8]", "[-4,8,16]", "[-4, 8, 2]", "[-4,8,32]", "[-4,8,40]", "[0,0]", "[0,0,2]", "[0,0,10]", "[0,0,14]",
    "[0,0,15]", "[0,0,16]", "[-pi,pi,12]", "[0,2pi,12]", "[-2*pi,twopi,12]", "[-pi/2,PI/4,12]",
    "[-TMath::Pi(),TMath::Pi(),12]", "[0,TMath::TwoPi(),12]", "[-pi/3,3*pi,12]", "[-4.f,+.8e1,12]", "[-1/2,2*4,12]",
    "[low,8,12]", "[-4,8,bits]", "[3,1,8]", "[5,1]", "[-4,0x8,012]",
)  # fmt: skip
#: only the comment of a class member can hold these
COMMENTS = ("in [GeV] [-4,8,12]", "[cm] [s] [-4,8,12]", "from [-4,8,12] or [0,1,4]", "[GeV]")
PACKED_TYPES = {"d": "Double32_t", "f": "Float16_t"}
NESTED = "nested arrays, whole and with `[:]`"
PACKED = "Double32_t and Float16_t"


class Case(NamedTuple):
    group: str
    #: as in a config
    name: str
    #: C++ that gives one entry's JSON
    value: str


@dataclass
class Tree:
    name: str
    variables: str = ""
    book: str = ""
    fill: str = ""
    attach: str = ""
    cases: list[Case] = field(default_factory=list)

    def add_leaves(self, name: str, declaration: str, leaves: str, fill: str = "") -> None:
        self.variables += f"{declaration};\n"
        self.book += f't.Branch("{name}", (void *)&{name}, "{leaves}", 400);\n'
        self.fill += fill or f"fill({name});\n"
        self.attach += f't.GetBranch("{name}")->SetAddress(&{name});\n'

    def add_object(self, name: str, kind: str, split: int = 99, arguments: str = "", fill: str = "") -> None:
        self.variables += f"{kind} *{name} = new {kind}({arguments});\n"
        self.book += f't.Branch("{name}", &{name}, 2000, {split});\n'
        self.fill += fill or f"fill(*{name});\n"
        self.attach += f't.SetBranchAddress("{name}", &{name});\n'

    def one(self, group: str, name: str, value: str = "") -> None:
        self.cases.append(Case(group, name, f"text({value or name})"))

    def each(self, group: str, name: str, count: str, value: str) -> None:
        """`value` is that of item k."""
        self.cases.append(Case(group, name, f"EACH({count}, ({value}))"))

    def nested(self, name: str, rows: str, size: str, value: str) -> None:
        """All the forms of a nested array. `size` is that of row j, and `value` its element k."""
        group = NESTED
        row = f"EACH({size}, ({value}))"
        self.cases.append(Case(group, name, f"eachRow({rows}, [&](int j) {{ return {row}; }})"))
        second_row = f'[&](int j) {{ return j < int({rows}) ? {row} : std::string("[]"); }}(1)'
        self.cases.append(Case(group, f"{name}[1][:]", second_row))
        element = f"k < int({size}) ? text({value}) : text(NAN)"
        self.cases.append(
            Case(group, f"{name}[:][1]", f"eachRow({rows}, [&](int j) {{ int k = 1; return {element}; }})")
        )


class Member(NamedTuple):
    kind: str
    name: str
    shape: str = ""
    comment: str = ""


def _class(name: str, members: list[Member], base: str = "", more: str = "") -> str:
    lines = [f"{kind} {member}{shape}{{}}; //{comment}" for kind, member, shape, comment in members]
    fills = "".join(f"fill({member.name});" for member in members)
    head = f"struct {name} : {base} {{ ClassDefOverride({name}, 1);\npublic:" if base else f"struct {name} {{"
    return "\n".join([head, *lines, f"void Fill() {{ {fills} {more} }}", "};\n"])


_NUMBERS = [Member(kind, f"n{place}") for place, kind in enumerate(LEAF_TYPES.values())]
_SPELLINGS = [
    Member(kind, f"{code}{place}", "", text)
    for code, kind in PACKED_TYPES.items()
    for place, text in enumerate(RANGES + COMMENTS)
]
_PACKED_ARRAYS = [
    Member(kind, f"{code}a{place}", "[3]", text)
    for code, kind in PACKED_TYPES.items()
    for place, text in enumerate(("", "[-4,8,16]", "[0,0,10]", "[0,0,16]"))
]
_VECTORS = [
    Member(f"std::vector<{kind}>", f"v{place}")
    for place, kind in enumerate(("unsigned int", "bool", "short", "Long64_t", "Double32_t", "Float16_t"))
]
_OTHERS = [Member("float", "row", "[3]"), Member("short", "grid", "[2][3]"), Member("TVector3", "p")]
_SMALL = [Member("float", "pt"), Member("short", "q")]
_TRACK = [*_NUMBERS, *_SPELLINGS[:3], *_PACKED_ARRAYS, *_VECTORS, *_OTHERS, Member("Small", "part")]
_CLASSES = (
    "Small",
    "Spellings",
    "Track",
    "Hit",
    "Plain",
    "Ranged",
    "Coarse",
    "Half",
    "Nest",
    "Marked",
    "Holder",
    "Event",
    "Derived",
)
_LINKED = (
    *_CLASSES, "vector<Small>", "vector<Spellings>", "vector<Track>", "vector<Derived>", "vector<TLorentzVector>",
    "vector<TVector3>", "vector<Double32_t>", "vector<Float16_t>", "vector<vector<int> >", "vector<vector<short> >",
    "vector<vector<bool> >",
)  # fmt: skip

DECLARATIONS = "".join(
    [
        _class("Small", _SMALL),
        _class("Spellings", _SPELLINGS),
        _class("Track", _TRACK),
        _class("Hit", _TRACK, "TObject", "SetBit(kIsReferenced, dice.Integer(2));"),
        _class("Plain", [*_NUMBERS, *_OTHERS, *_VECTORS[:4], Member("Small", "part")]),
        _class("Ranged", [Member("Double32_t", "x", "", "[-4,8,16]"), *_SMALL]),
        _class("Coarse", [Member("Double32_t", "x"), *_SMALL]),
        _class("Half", [Member("Float16_t", "x"), *_SMALL]),
        _class("Nest", [Member("float", "vz"), Member("Small", "part")]),
        _class("Marked", [*_SMALL, _VECTORS[0]], "TObject"),
        _class("Holder", [Member("std::vector<Small>", "tracks"), Member("float", "vz")]),
        """
        struct Derived : Track { float own = 0; void Fill() { Track::Fill(); fill(own); } };
        struct Event : Track {
          int n = 0;
          float *counted = new float[4]; //[n]
          Double32_t *packed = new Double32_t[4]; //[n][-4,8,12]
          Float16_t *half = new Float16_t[4]; //[n]
          std::vector<Small> tracks;
          std::vector<std::vector<int>> lists;
          void Fill() {
            Track::Fill(); fill(tracks); fill(lists); n = count();
            for (int k = 0; k < n; k++) { fill(counted[k]); fill(packed[k]); fill(half[k]); }
          }
        };
        #ifdef __ROOTCLING__
        """,
        *(f"#pragma link C++ class {name}+;\n" for name in _LINKED),
        "#endif\n",
    ]
)


def trees() -> list[Tree]:
    matrix = [_leaves(), _packed_leaves(), _leaf_lists(), _containers(), _spellings()]
    for split in (0, 1, 99):
        matrix += [_collections(split), _event(split), _objects(split)]
    return matrix


def _add_shapes(tree: Tree, group: str, name: str, kind: str, code: str) -> None:
    """A leaf as a number, a fixed array and a counted array."""
    tree.add_leaves(name, f"{kind} {name}", f"{name}/{code}")
    tree.one(group, name)
    for suffix, size in (("fixed", "3"), ("counted", "n")):
        array = f"{name}_{suffix}"
        tree.add_leaves(array, f"{kind} {array}[3]", f"{array}[{size}]/{code}")
        tree.each(group, array, size, f"{array}[k]")


def _counted_tree(name: str) -> Tree:
    tree = Tree(name)
    tree.add_leaves("n", "int n", "n/I", "n = count();")
    return tree


def _leaves() -> Tree:
    tree = _counted_tree("leaves")
    for code, kind in LEAF_TYPES.items():
        _add_shapes(tree, "numbers and C arrays", f"x{code}", kind, code)
    return tree


def _packed_leaves() -> Tree:
    tree = _counted_tree("packed_leaves")
    for code, kind in PACKED_TYPES.items():
        for place, text in enumerate(RANGES):
            if "/" not in text and ":" not in text:  # these divide a leaf list
                _add_shapes(tree, f"{PACKED} leaves", f"{code}{place}", kind, code + text)
    return tree


def _leaf_lists() -> Tree:
    tree, group = _counted_tree("leaf_lists"), "leaf lists"
    tree.add_leaves(
        "a", "struct { double x; float y[3]; short z; } a", "x/D:y[3]/F:z/S", "fill(a.x); fill(a.y); fill(a.z);"
    )
    tree.add_leaves("b", "struct { int m; float z, y[3]; } b", "m/I:z/F:y[m]/F", "b.m = count(); fill(b.z); fill(b.y);")
    tree.add_leaves("c", "struct { float x[3], y[3]; } c", "x[3]/F:y[3]", "fill(c.x); fill(c.y);")
    tree.add_leaves("d", "struct { float z, y[3]; } d", "z/F:y[n]/F", "fill(d.z); fill(d.y);")
    tree.add_leaves(
        "e",
        "struct { double x; float z, y[3]; } e",
        "x/d[-4,8,12]:z/f:y[3]/f[0,0,9]",
        "fill(e.x); fill(e.z); fill(e.y);",
    )
    tree.add_leaves(
        "f", "struct { float z; char s[8]; } f", "z/F:s/C", 'fill(f.z); strcpy(f.s, count() ? "abc" : "a");'
    )
    tree.add_leaves("by_m", "float by_m[3]", "by_m[m]/F")
    for name in ("a.x", "a.z", "b.m", "b.z", "d.z", "e.x", "e.z", "f.z", "a.y[1]"):
        tree.one(group, name)
    for name, count in {
        "a.y": "3",
        "b.y": "b.m",
        "c.x": "3",
        "c.y": "3",
        "d.y": "n",
        "e.y": "3",
        "by_m": "b.m",
    }.items():
        tree.each(group, name, count, f"{name}[k]")
    group = "arrays of two dimensions"
    for name, kind, code in (("m", "float", "F"), ("h", "Float16_t", "f[0,0,9]"), ("r", "Double32_t", "d[-4,8,9]")):
        tree.add_leaves(f"{name}23", f"{kind} {name}23[2][3]", f"{name}23[2][3]/{code}")
        tree.add_leaves(f"{name}n2", f"{kind} {name}n2[3][2]", f"{name}n2[n][2]/{code}")
        tree.one(group, f"{name}23[1][2]")
        tree.each(group, f"{name}23[1]", "3", f"{name}23[1][k]")
        tree.each(group, f"{name}n2[1]", "n", f"{name}n2[k][1]")
        tree.nested(f"{name}23", "2", "3", f"{name}23[j][k]")
        tree.nested(f"{name}n2", "n", "2", f"{name}n2[j][k]")
    return tree


def _containers() -> Tree:
    tree, group = Tree("containers"), "std::vector, RVec and std::set of numbers"
    kinds = [f"std::vector<{kind}>" for kind in (*LEAF_TYPES.values(), *PACKED_TYPES.values())]
    for place, kind in enumerate([*kinds, "ROOT::RVec<float>", "ROOT::RVec<int>", "std::set<int>"]):
        name = f"v{place}"
        tree.add_object(name, kind)
        if "32_t" in kind or "16_t" in kind:  # C++ alone would take it for the plain type
            tree.book = tree.book.replace(f'"{name}", &', f'"{name}", "{kind}", (void *)&')
            tree.attach = tree.attach.replace(f'"{name}", &', f'"{name}", (void *)&')
        tree.each(group, name, f"{name}->size()", f"+*std::next({name}->begin(), k)")
    tree.one(group, "v11[1]", "pick(*v11, 1)")
    for kind in ("int", "short", "bool"):
        name = f"nested_{kind}"
        tree.add_object(name, f"std::vector<std::vector<{kind}>>")
        tree.each("vectors of vectors", f"{name}[1]", f"{name}->size()", f"pick({name}->at(k), 1)")
        tree.nested(name, f"{name}->size()", f"{name}->at(j).size()", f"+{name}->at(j)[k]")
    return tree


def _add_members(tree: Tree, group: str, name: str, members: list[Member], item: str, count: str = "") -> None:
    """`item` is the object, or with `count` the k-th of a collection."""
    picks = {"[3]": "[1]", "[2][3]": "[1][2]", "": ""}
    inner = {"TVector3": (".fY", ".Y()"), "Small": (".q", ".q"), "TLorentzVector": (".fP.fZ", ".Z()")}
    for member in members:
        ours, theirs = inner.get(member.kind, (picks[member.shape],) * 2)
        value = f"{item}.{member.name}{theirs}"
        if member in _VECTORS:
            ours, value = "[1]", f"pick({value}, 1)"
        if count:
            tree.each(group, f"{name}.{member.name}{ours}", count, value)
        else:
            tree.one(group, f"{name}.{member.name}{ours}", value)


def _spellings() -> Tree:
    tree, group = Tree("spellings"), f"{PACKED} members of split classes"
    tree.add_object("one", "Spellings")
    tree.add_object("many", "std::vector<Spellings>")
    _add_members(tree, group, "one", _SPELLINGS, "(*one)")
    _add_members(tree, group, "many", _SPELLINGS, "many->at(k)", "many->size()")
    return tree


def _collections(split: int) -> Tree:
    tree = Tree(f"collections_{split}")
    word = "split" if split else "unsplit"
    tree.add_object("hits", "TClonesArray", split, '"Hit"', "fillClones<Hit>(*hits);")
    hit, hits = "(*(Hit *)hits->At(k))", "hits->GetEntriesFast()"
    _add_members(tree, f"{word} TClonesArray", "hits", _TRACK, hit, hits)
    tree.add_object("tracks", "std::vector<Derived>", split)
    _add_members(tree, f"{word} vectors of objects", "tracks", _TRACK, "tracks->at(k)", "tracks->size()")
    tree.add_object("small", "std::vector<Small>", split)
    _add_members(tree, f"{word} vectors of objects", "small", _SMALL, "small->at(k)", "small->size()")
    if split:
        for name, count, item in (
            ("hits", hits, hit.replace("(k)", "(j)")),
            ("tracks", "tracks->size()", "tracks->at(j)"),
        ):
            tree.nested(f"{name}.row", count, "3", f"{item}.row[k]")
            tree.nested(f"{name}.v2", count, f"{item}.v2.size()", f"{item}.v2[k]")
            tree.each(NESTED, f"{name}.grid[:][1][2]", count, f"{item.replace('(j)', '(k)')}.grid[1][2]")
    return tree


def _event(split: int) -> Tree:
    tree = Tree(f"event_{split}")
    group = {0: "unsplit objects", 1: "objects at split level 1", 99: "split objects"}[split]
    tree.add_object("event", "Event", split)
    base = "event.Track" if split == 1 else "event"  # at level 1, a base class is one branch
    _add_members(tree, group, base, _TRACK, "(*event)")
    _add_members(tree, group, "event.tracks", _SMALL, "event->tracks[k]", "event->tracks.size()")
    for name in ("counted", "packed", "half"):
        tree.each(group, f"event.{name}", "event->n", f"event->{name}[k]")
    tree.each(group, "event.lists[1]", "event->lists.size()", "pick(event->lists[k], 1)")
    tree.nested("event.lists", "event->lists.size()", "event->lists[j].size()", "event->lists[j][k]")
    return tree


def _objects(split: int) -> Tree:
    tree = Tree(f"objects_{split}")
    group = {0: "unsplit objects", 1: "objects at split level 1", 99: "split objects"}[split]
    tree.add_object("plain", "Plain", split)
    _add_members(tree, group, "plain", [*_NUMBERS, *_OTHERS, *_VECTORS[:4], Member("Small", "part")], "(*plain)")
    for kind in ("Small", "Ranged", "Coarse", "Half"):
        name = kind.lower()
        tree.add_object(name, kind, split)
        members = _SMALL if kind == "Small" else [Member("", "x"), *_SMALL]
        _add_members(tree, group, name, members, f"(*{name})")
    tree.add_object("nest", "Nest", split)
    _add_members(tree, group, "nest", [Member("float", "vz"), Member("Small", "part")], "(*nest)")
    tree.add_object("marked", "Marked", split)
    _add_members(tree, group, "marked", [*_SMALL, _VECTORS[0]], "(*marked)")
    tree.add_object("holder", "Holder", split)
    tree.one(group, "holder.vz", "holder->vz")
    _add_members(tree, group, "holder.tracks", _SMALL, "holder->tracks[k]", "holder->tracks.size()")
    group = "TLorentzVector and TVector3"
    tree.add_object("p4", "TLorentzVector", split)
    tree.one(group, "p4.fP.fZ", "p4->Z()")
    tree.add_object("p4s", "std::vector<TLorentzVector>", split)
    tree.each(group, "p4s.fP.fZ", "p4s->size()", "p4s->at(k).Z()")
    tree.add_object("p3s", "std::vector<TVector3>", split)
    tree.each(group, "p3s.fY", "p3s->size()", "p3s->at(k).Y()")
    return tree
