// Writes the events of a file with std::vector branches again, in the experiments' layouts.
// ROOT's interpreter runs this, since it makes the dictionaries that a TClonesArray needs.
#include <ROOT/RNTupleModel.hxx>
#include <ROOT/RNTupleWriter.hxx>
#include <TClonesArray.h>
#include <TFile.h>
#include <TTree.h>

#include "event.hxx"

struct EventRow : TObject {
  int refmult;
  float vz;
  ClassDefInlineOverride(EventRow, 1)
};

struct TrackRow : TObject {
  float pt, eta, dca;
  char charge;
  int nhits;
  ClassDefInlineOverride(TrackRow, 1)
};

namespace layouts {

constexpr int kZlib1 = 101, kZstd5 = 505;
constexpr int kEventsInFolder = 600000;  // about 100 MB, as ALICE's merger writes them

// Steps through the events of a file.
class EventCursor : public Event {
  TFile file;
  TTree *tree;
  long entry = 0;

public:
  explicit EventCursor(const char *path) : file(path), tree(file.Get<TTree>("events")) {
    eachBranch([&](const char *name, auto *address) { tree->SetBranchAddress(name, address); });
  }
  bool atEnd() const { return entry == tree->GetEntries(); }
  bool advance() { return !atEnd() && tree->GetEntry(entry++) > 0; }
  void copyHeader(EventRow &row) const { row.refmult = refmult, row.vz = vz; }
  void copyTrack(size_t n, TrackRow &row) const {
    row.pt = (*pt)[n], row.eta = (*eta)[n], row.dca = (*dca)[n], row.charge = (*charge)[n], row.nhits = (*nhits)[n];
  }
};

// Split TClonesArrays, as in STAR's picoDst.
void clones(const char *source, const char *target) {
  EventCursor event(source);
  TFile file(target, "recreate", "", kZlib1);
  TClonesArray headers("EventRow"), tracks("TrackRow");
  TTree tree("events", "");
  tree.Branch("Event", &headers, 1 << 16, 99);
  tree.Branch("Track", &tracks, 1 << 16, 99);
  while (event.advance()) {
    tracks.Clear();
    event.copyHeader(*static_cast<EventRow *>(headers.ConstructedAt(0)));
    for (size_t n = 0; n < event.pt->size(); n++) event.copyTrack(n, *static_cast<TrackRow *>(tracks.ConstructedAt(n)));
    tree.Fill();
  }
  tree.Write();
}

// Folders with a table of events and one of tracks, as in ALICE's AO2D.
void tables(const char *source, const char *target) {
  EventCursor event(source);
  TFile file(target, "recreate", "", kZstd5);
  for (int folder = 1000; !event.atEnd(); folder++) {
    file.mkdir(("DF_" + std::to_string(folder)).c_str())->cd();
    TTree collisions("O2collision", ""), tracks("O2track", "");
    TrackRow track;
    int owner;
    collisions.Branch("refmult", &event.refmult), collisions.Branch("vz", &event.vz);
    tracks.Branch("fIndexCollisions", &owner);
    tracks.Branch("pt", &track.pt), tracks.Branch("eta", &track.eta), tracks.Branch("dca", &track.dca);
    tracks.Branch("charge", &track.charge, "charge/B"), tracks.Branch("nhits", &track.nhits);
    tracks.SetBasketSize("*", 1 << 20);
    for (owner = 0; owner < kEventsInFolder && event.advance(); owner++) {
      collisions.Fill();
      for (size_t n = 0; n < event.pt->size(); n++) event.copyTrack(n, track), tracks.Fill();
    }
    collisions.Write(), tracks.Write();
  }
}

// With ROOT's defaults for compression, pages and clusters.
void ntuple(const char *source, const char *target) {
  EventCursor event(source);
  auto model = ROOT::RNTupleModel::Create();
  const auto refmult = model->MakeField<int>("refmult");
  const auto vz = model->MakeField<float>("vz");
  const auto floats = [&](const char *name) { return model->MakeField<std::vector<float>>(name); };
  const auto pt = floats("pt"), eta = floats("eta"), dca = floats("dca");
  const auto charge = model->MakeField<std::vector<std::int8_t>>("charge");
  const auto nhits = model->MakeField<std::vector<int>>("nhits");
  const auto writer = ROOT::RNTupleWriter::Recreate(std::move(model), "events", target);
  while (event.advance()) {
    *refmult = event.refmult, *vz = event.vz;
    pt->swap(*event.pt), eta->swap(*event.eta), dca->swap(*event.dca), nhits->swap(*event.nhits);
    charge->assign(event.charge->begin(), event.charge->end());
    writer->Fill();
  }
}

}  // namespace layouts
