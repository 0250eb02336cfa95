"""Writes a matrix of TTrees with real ROOT, and beside each file what ROOT reads back from it.

    python -m conformance.write_ttrees FOLDER [--compact]

NAME.json.gz holds a list of cases: the tree, a row of the table in the docs, a name as a config would write it, and its
values for each entry. They come from plain C++ on the objects that TTree::GetEntry fills. ROOT cannot read all that
it writes with kGenerateOffsetMap, so there the values are those of a twin file that was written without it.
"""

import argparse
import gzip
import json
import os
import tempfile
from pathlib import Path

import ROOT

from conformance.ttree_matrix import DECLARATIONS, Tree, trees

COMPRESSIONS = {"zlib": 101, "none": 0, "lzma": 207, "lz4": 404, "zstd": 505}
#: how the baskets are stored: as usual, with kGenerateOffsetMap, or the last of them inside the tree's own record
STORAGES = ("plain", "offset_map", "embedded")

TOOLS = r"""
TRandom3 dice;
int count() { return dice.Integer(4); }
template <class T> std::enable_if_t<std::is_arithmetic_v<T>> fill(T &x) {
  if constexpr (std::is_same_v<T, bool>) x = dice.Integer(2);
  else if constexpr (std::is_integral_v<T>) x = T((ULong64_t(dice.Integer(~0u)) << 32) + dice.Integer(~0u));
  else x = dice.Uniform(-4, 7);
}
void fill(TVector3 &v) { v.SetXYZ(dice.Gaus(), dice.Gaus(), dice.Gaus()); }
void fill(TLorentzVector &v) { v.SetXYZT(dice.Gaus(), dice.Gaus(), dice.Gaus(), 9); }
void fill(std::vector<bool> &v) { v.resize(count()); for (auto &&x : v) x = dice.Integer(2); }
void fill(std::set<int> &v) { v.clear(); for (int n = count(); n--;) v.insert(dice.Integer(99)); }
template <class T> auto fill(T &object) -> decltype(object.Fill()) { object.Fill(); }
template <class T> void fill(ROOT::RVec<T> &v) { v.resize(count()); for (auto &x : v) fill(x); }
template <class T> void fill(std::vector<T> &v) { v.resize(count()); for (auto &x : v) fill(x); }
template <class T, size_t N> void fill(T (&v)[N]) { for (auto &x : v) fill(x); }
template <class T> void fillClones(TClonesArray &clones) {
  clones.Delete();
  for (int k = 0, n = count(); k < n; k++) fill(*new (clones[k]) T);
}
template <class T> std::string text(T x) {
  if constexpr (!std::is_floating_point_v<T>) return std::to_string(x);
  else if (std::isinf(x)) return x > 0 ? "Infinity" : "-Infinity";
  else return std::isnan(x) ? "NaN" : Form("%.17e", double(x));
}
template <class V> double pick(const V &v, size_t place) { return place < v.size() ? double(v[place]) : NAN; }
template <class F> std::string eachRow(int n, F item) {
  std::string all; for (int j = 0; j < n; j++) all += (j ? "," : "") + item(j); return "[" + all + "]"; }
#define EACH(n, value) [&] { \
  std::string all; for (int k = 0; k < int(n); k++) all += (k ? "," : "") + text(value); return "[" + all + "]"; }()
"""


def code_of(tree: Tree) -> str:
    """A namespace with a function that writes the tree, and one that reads it back into fresh variables."""
    values = "\n".join(f"out.push_back({case.value});" for case in tree.cases)
    return f"""
    namespace {tree.name} {{
    struct Variables {{
      {tree.variables}
      void book(TTree &t) {{ {tree.book} }}
      void next() {{ {tree.fill} }}
      void attach(TTree &t) {{ {tree.attach} }}
      void show(std::vector<std::string> &out) {{ {values} }}
    }};
    void write(TFile &file, int entries, std::string storage) {{
      Variables variables;
      TTree t("{tree.name}", "");
      ROOT::TIOFeatures features;
      if (storage == "offset_map") features.Set(ROOT::Experimental::EIOFeatures::kGenerateOffsetMap);
      t.SetIOFeatures(features);
      variables.book(t);
      for (int i = 0; i < entries; i++) {{
        variables.next(); t.Fill();
        if (i == entries / 3) t.FlushBaskets();
      }}
      if (storage == "embedded") file.WriteTObject(&t); else t.Write();
    }}
    std::vector<std::string> read(TFile &file) {{
      auto &variables = *new Variables();
      auto &t = *file.Get<TTree>("{tree.name}");
      variables.attach(t);
      std::vector<std::string> out;
      for (int i = 0; i < t.GetEntries(); i++) {{ t.GetEntry(i); variables.show(out); }}
      return out;
    }}
    }}"""


def compile_matrix(matrix: list[Tree]) -> None:
    """Classes need a real dictionary, or ROOT would store them otherwise than an experiment's."""
    headers = "TFile TTree TRandom3 TClonesArray TLorentzVector TVector3 TLeaf".split()  # noqa: SIM905
    includes = [*(f"{name}.h" for name in headers), "ROOT/RVec.hxx", "ROOT/TIOFeatures.hxx", "set"]
    source = Path(tempfile.mkdtemp()) / "matrix.cxx"
    code = "".join(f"#include <{name}>\n" for name in includes) + TOOLS + DECLARATIONS
    source.write_text(f"#ifndef MATRIX\n#define MATRIX\n{code}#endif\n")
    for library in ("libTree", "libPhysics", "libROOTVecOps"):
        ROOT.gSystem.Load(library)
    ROOT.gSystem.SetFlagsOpt("-O0")
    if not ROOT.gSystem.CompileMacro(str(source), "kOs"):
        raise SystemExit("the classes did not compile")
    if not ROOT.gInterpreter.Declare(f'#include "{source}"\n' + "\n".join(map(code_of, matrix))):
        raise SystemExit("the trees did not compile")


def write_trees(path: str, matrix: list[Tree], compression: int, storage: str, entries: int) -> None:
    ROOT.dice.SetSeed(1 + compression)
    file = ROOT.TFile(path, "recreate", "", compression)
    for tree in matrix:
        getattr(ROOT, tree.name).write(file, entries, storage)
    file.Close()


def write_file(name: str, matrix: list[Tree], compression: int, storage: str, entries: int) -> None:
    path = f"{name}.root"
    write_trees(path, matrix, compression, storage, entries)
    if storage == "offset_map":  # ROOT garbles some of these when it reads them, so it reads a twin without the map
        path = str(Path(tempfile.mkdtemp()) / "twin.root")
        write_trees(path, matrix, compression, "plain", entries)
    file, cases = ROOT.TFile(path), []
    for tree in matrix:
        texts = [str(text) for text in getattr(ROOT, tree.name).read(file)]
        for place, case in enumerate(tree.cases):
            values = [json.loads(text) for text in texts[place :: len(tree.cases)]]
            cases.append({"tree": tree.name, "group": case.group, "name": case.name, "values": values})
    file.Close()
    Path(f"{name}.json.gz").write_bytes(gzip.compress(json.dumps(cases).encode(), mtime=0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--compact", action="store_true", help="the small set that the tests keep")
    arguments = parser.parse_args()
    folder = arguments.folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    matrix = trees()
    compile_matrix(matrix)
    write_files(folder, matrix, arguments.compact)


def write_files(folder: Path, matrix: list[Tree], compact: bool) -> None:
    os.chdir(folder)  # a ROOT file stores the name that it was opened by
    ROOT.gErrorIgnoreLevel = ROOT.kBreak  # the odd ranges draw hundreds of complaints
    if compact:
        write_file("plain_zlib", matrix, COMPRESSIONS["zlib"], "plain", 7)
        few = [tree for tree in matrix if tree.name in ("leaf_lists", "containers", "event_99", "objects_0")]
        write_file("offset_map_zstd", few, COMPRESSIONS["zstd"], "offset_map", 7)
        return
    for name, compression in COMPRESSIONS.items():
        for storage in STORAGES if name in ("zlib", "none") else STORAGES[:1]:
            write_file(f"{storage}_{name}", matrix, compression, storage, 60)


if __name__ == "__main__":
    main()
