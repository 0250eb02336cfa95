"""Writes sound files of unusual kinds with real ROOT, and beside them what ROOT reads back.

    python -m conformance.write_files FOLDER

files.json holds a list of cases: a row of the table in the docs, the `input` of a config, and the values of each name
in each entry. All these files are small, so --compact changes nothing.
"""

import json
import os
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import ROOT

CODE = r"""
struct Labelled {
  int n; std::map<std::string, int> counts; std::map<std::string, double> weights; float x;
};
struct Pointing { int n; std::map<std::string, double> *weights = new std::map<std::string, double>; float x; };

struct Events {
  TTree *t = new TTree("t", "");
  int id, n; float x[4]; std::vector<float> v;
  Events() { t->Branch("id", &id); t->Branch("n", &n); t->Branch("x", x, "x[n]/F"); t->Branch("v", &v); }
  void fill(int count) {
    for (int i = 0; i < count; i++) {
      id = i; n = i % 5; v.clear();
      for (int k = 0; k < n; k++) { x[k] = i + k / 4.; v.push_back(i - k / 4.); }
      t->Fill();
    }
  }
};

void compressed(const char *path, int setting) {
  TFile file(path, "recreate", "", setting); Events events; events.fill(40); file.Write();
}
void circular(const char *path, bool flush) {
  TFile file(path, "recreate"); Events events; events.t->SetCircular(20); events.fill(73);
  if (flush) events.t->Write(); else file.WriteTObject(events.t);
}
void elsewhere(const char *path, const char *other) {
  auto *second = new TFile(other, "recreate"); TFile file(path, "recreate"); Events events;
  events.t->GetBranch("x")->SetFile(second); events.t->GetBranch("v")->SetFile(second);
  events.fill(40); file.Write(); second->Close();
}
// A copy of a file that is still open is what a killed job leaves.
void recovered(const char *path, const char *option, int later) {
  TFile file("running.root", "recreate"); Events events; events.fill(40); events.t->AutoSave(option);
  if (later) { events.fill(later); events.t->FlushBaskets(); }
  file.Flush(); gSystem->CopyFile("running.root", path, true); gSystem->Unlink("running.root");
  TFile again(path, "update"); if (later) again.Write();
}
void duplicates(const char *path) {
  TFile file(path, "recreate"); Events events; int second = -1; events.t->Branch("id", &second);
  events.fill(40); file.Write();
}
void befriended(const char *path, bool indexed) {
  TFile file(path, "recreate"); Events events; events.fill(40);
  TTree other("other", ""); int id; float w; other.Branch("id", &id); other.Branch("w", &w);
  for (int i = 0; i < 40; i++) { id = i * 7 % 40; w = id / 2.; other.Fill(); }
  if (indexed) other.BuildIndex("id"); else other.SetBit(TTree::kEntriesReshuffled);
  file.Write();
}
void labelled(const char *path) {
  TFile file(path, "recreate"); Labelled object; Pointing pointing; TTree t("t", "");
  t.Branch("whole", &object, 32000, 0); t.Branch("split.", &object, 32000, 99);
  t.Branch("pointing", &pointing, 32000, 0); t.Branch("weights", &object.weights, 32000, 0);
  for (int i = 0; i < 30; i++) {
    object.n = pointing.n = i; object.x = pointing.x = i / 4.;
    object.counts[Form("key %d", i % 3)] = i; object.weights[Form("name %d", i % 4)] = i / 2.;
    *pointing.weights = object.weights;
    t.Fill();
  }
  file.Write();
}
std::vector<double> entry_values(TTree &t, const char *name, int entry) {
  t.LoadTree(entry);
  TTreeFormula formula("", name, &t); std::vector<double> values;
  for (int k = 0, n = formula.GetNdata(); k < n; k++) values.push_back(formula.EvalInstance(k));
  return values;
}
"""
NAMES = ("id", "x", "v")


def case(group: str, path: str, names: tuple[str, ...] = NAMES, friend: str | None = None) -> dict[str, Any]:
    """The values are None where ROOT refuses the friend."""
    settings: dict[str, Any] = {"files": [path], "tree": "t"}
    with ROOT.TFile.Open(path) as file:
        tree = file.Get("t")
        if friend:
            settings["friends"] = [friend]
            if file.Get(friend).TestBit(ROOT.TTree.kEntriesReshuffled):
                return {"group": group, "input": settings, "values": dict.fromkeys(names)}
            tree.AddFriend(friend)
        entries = range(tree.GetEntries())
        values = {name: [list(ROOT.entry_values(tree, name, entry)) for entry in entries] for name in names}
    return {"group": group, "input": settings, "values": values}


def cases() -> Iterator[dict[str, Any]]:
    ROOT.compressed("old_compression.root", 301)
    yield case("the compression of the oldest files", "old_compression.root")
    for name, flush in {"circular.root": True, "circular_unflushed.root": False}.items():
        ROOT.circular(name, flush)
        yield case("circular trees", name)
    ROOT.elsewhere("elsewhere.root", "baskets.root")
    yield case("trees with some baskets in another file", "elsewhere.root")
    for number, (option, later) in enumerate([("SaveSelf", 0), ("", 0), ("", 20), ("SaveSelf", 20)]):
        ROOT.recovered(f"recovered_{number}.root", option, later)
        yield case("files that ROOT recovered", f"recovered_{number}.root")
    ROOT.labelled("string_keys.root")
    names = ("whole.x", "split.x", "pointing.x")
    yield case("classes that hold maps with string keys", "string_keys.root", names)
    ROOT.duplicates("duplicates.root")
    yield case("two branches of one name", "duplicates.root")
    ROOT.befriended("indexed.root", True)
    yield case("friends with an index", "indexed.root", ("w",), "other")
    ROOT.befriended("reshuffled.root", False)
    yield case("reshuffled friends", "reshuffled.root", ("w",), "other")
    with zipfile.ZipFile("archive.zip", "w") as archive:
        archive.write("duplicates.root", "first.root")
        archive.write("circular.root", "second.root")
    yield case("members of a zip archive", "archive.zip#second.root")


def main(folder: Path) -> None:
    os.chdir(folder)  # a ROOT file stores the name that it was opened by
    ROOT.gErrorIgnoreLevel = ROOT.kError
    if not ROOT.gInterpreter.Declare(CODE):
        raise SystemExit("the C++ did not compile")
    Path("files.json").write_text(json.dumps(list(cases())) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
