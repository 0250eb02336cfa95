// Writes the benchmark's event files, and is the baseline that they are timed against.
//   workloads write FILE EVENTS PARTICLES POSITIVE_SHARE SEED    toy events with std::vector branches, zlib level 1
//   workloads repeat FILE SOURCE TIMES                           a longer file with the same baskets
//   workloads read FILE vectors|clones|tables|ntuple             read, cut and look up efficiencies; no cumulants
#include <ROOT/RNTupleReader.hxx>
#include <ROOT/RVec.hxx>
#include <TBranchElement.h>
#include <TBufferFile.h>
#include <TChain.h>
#include <TFile.h>
#include <TH2D.h>
#include <TTree.h>

#include <cmath>
#include <iomanip>
#include <iostream>
#include <map>
#include <memory>
#include <random>
#include <stdexcept>
#include <string>
#include <vector>

#include "event.hxx"

// Keep in step with `efficiency` in configs.py.
TH2D efficiencyMap(const char *name, double plateau) {
  TH2D map(name, "", 40, 0.2, 2.2, 20, -1, 1);
  for (int x = 1; x <= 40; x++)
    for (int y = 1; y <= 20; y++) {
      const double pt = map.GetXaxis()->GetBinCenter(x), eta = map.GetYaxis()->GetBinCenter(y);
      map.SetBinContent(x, y, plateau * (1 - std::exp(-4 * pt)) * (1 - 0.15 * eta * eta) * (pt > 0.8 ? 0.7 : 1));
    }
  return map;
}

struct Detector {
  TH2D positive = efficiencyMap("positive", 0.85), negative = efficiencyMap("negative", 0.80);
  double efficiency(int charge, double pt, double eta) const {
    const TH2D &map = charge > 0 ? positive : negative;
    return map.GetBinContent(map.GetXaxis()->FindFixBin(pt), map.GetYaxis()->FindFixBin(eta));
  }
};

void write(const char *path, long events, double particles, double positiveShare, int seed) {
  const Detector detector;
  TFile file(path, "recreate", "", 101);
  TTree tree("events", "");
  Event event;
  event.eachBranch([&](const char *name, auto *address) { tree.Branch(name, address); });
  std::mt19937_64 engine(seed);
  auto flat = [&] { return std::uniform_real_distribution<>()(engine); };
  std::normal_distribution<> normal;
  std::gamma_distribution<> spectrum(2, 0.35);
  while (events--) {
    const double size = 0.02 + std::pow(flat(), 2);
    event.refmult = std::poisson_distribution<>(600 * size)(engine);
    event.vz = 20 * normal(engine);
    event.pt->clear(), event.eta->clear(), event.dca->clear(), event.charge->clear(), event.nhits->clear();
    const int made = std::poisson_distribution<>(particles * size)(engine);
    for (int particle = 0; particle < made; particle++) {
      const float pt = spectrum(engine), eta = 2 * flat() - 1;
      const int charge = flat() < positiveShare ? 1 : -1;
      if (flat() < detector.efficiency(charge, pt, eta)) {
        event.pt->push_back(pt), event.eta->push_back(eta), event.charge->push_back(charge);
        event.dca->push_back(std::abs(0.5 * normal(engine))), event.nhits->push_back(15 + int(31 * flat()));
      }
    }
    tree.Fill();
  }
  tree.Write();
}

bool acceptsEvent(float vz) { return std::abs(vz) < 50; }

// The sum of 1 / efficiency over the tracks that pass the cuts.
struct TrackSum {
  const Detector detector;
  double total = 0;

  void add(double pt, double eta, float dca, int nhits, int charge) {
    if (0.4 < pt && pt < 2 && std::abs(eta) < 0.9 && dca < 1 && nhits > 20)
      total += 1 / detector.efficiency(charge, pt, eta);
  }
};

void readVectors(TFile &file, TrackSum &sum) {
  TTree &tree = *file.Get<TTree>("events");
  Event event;
  event.eachBranch([&](const char *name, auto *address) { tree.SetBranchAddress(name, address); });
  for (long entry = 0; tree.GetEntry(entry) > 0; entry++)
    for (size_t n = 0; acceptsEvent(event.vz) && n < event.pt->size(); n++)
      sum.add((*event.pt)[n], (*event.eta)[n], (*event.dca)[n], (*event.nhits)[n], (*event.charge)[n]);
}

// ROOT's quickest way: no objects are built, and TObject's own members are not read.
void readClones(TFile &file, TrackSum &sum) {
  TTree &tree = *file.Get<TTree>("events");
  tree.SetMakeClass(true);
  for (const char *unused : {"*.fBits", "*.fUniqueID"}) tree.SetBranchStatus(unused, false);
  const size_t most = static_cast<TBranchElement *>(tree.GetBranch("Track"))->GetMaximum();
  std::vector<float> pt(most), eta(most), dca(most);
  std::vector<char> charge(most);
  std::vector<int> nhits(most);
  int headers, tracks, refmult;
  float vz;
  const std::pair<const char *, void *> addresses[] = {
      {"Event", &headers},       {"Event.refmult", &refmult},     {"Event.vz", &vz},
      {"Track", &tracks},        {"Track.pt", pt.data()},         {"Track.eta", eta.data()},
      {"Track.dca", dca.data()}, {"Track.charge", charge.data()}, {"Track.nhits", nhits.data()}};
  for (const auto &[name, address] : addresses) tree.SetBranchAddress(name, address);
  for (long entry = 0; tree.GetEntry(entry) > 0; entry++)
    for (int n = 0; acceptsEvent(vz) && n < tracks; n++) sum.add(pt[n], eta[n], dca[n], nhits[n], charge[n]);
}

// All values of a branch, a basket at a time through the bulk interface, which is how O2 reads.
template <class Number> struct WholeBranch : std::vector<Number> {
  WholeBranch(TTree &tree, const char *name) {
    auto &bulk = tree.GetBranch(name)->GetBulkRead();
    TBufferFile basket(TBuffer::kWrite, 1 << 20);
    this->reserve(tree.GetEntries());
    for (long entry = 0; entry < tree.GetEntries(); entry = this->size()) {
      const int found = bulk.GetBulkEntries(entry, basket);
      if (found < 1) throw std::runtime_error(std::string("cannot read ") + name);
      const auto *numbers = reinterpret_cast<const Number *>(basket.GetCurrent());
      this->insert(this->end(), numbers, numbers + found);
    }
  }
};

void readTables(TFile &file, TrackSum &sum) {
  for (const TObject *key : *file.GetListOfKeys()) {
    TDirectory &folder = *file.GetDirectory(key->GetName());
    const std::unique_ptr<TTree> events(folder.Get<TTree>("O2collision")), tracks(folder.Get<TTree>("O2track"));
    const WholeBranch<int> refmult(*events, "refmult"), owner(*tracks, "fIndexCollisions"), nhits(*tracks, "nhits");
    const WholeBranch<float> vz(*events, "vz"), pt(*tracks, "pt"), eta(*tracks, "eta"), dca(*tracks, "dca");
    const WholeBranch<char> charge(*tracks, "charge");
    for (size_t n = 0; n < owner.size(); n++)
      if (acceptsEvent(vz[owner[n]])) sum.add(pt[n], eta[n], dca[n], nhits[n], charge[n]);
  }
}

void readNTuple(TFile &file, TrackSum &sum) {
  ROOT::RNTupleReadOptions oneThread;
  oneThread.SetClusterCache(ROOT::RNTupleReadOptions::EClusterCache::kOff);
  const auto ntuple = ROOT::RNTupleReader::Open("events", file.GetName(), oneThread);
  auto refmult = ntuple->GetView<int>("refmult");
  auto vz = ntuple->GetView<float>("vz");
  auto pts = ntuple->GetView<ROOT::RVecF>("pt"), etas = ntuple->GetView<ROOT::RVecF>("eta");
  auto dcas = ntuple->GetView<ROOT::RVecF>("dca");
  auto hits = ntuple->GetView<ROOT::RVecI>("nhits");
  auto charges = ntuple->GetView<ROOT::RVec<std::int8_t>>("charge");
  for (const auto entry : ntuple->GetEntryRange()) {
    refmult(entry);  // read, as in the other layouts
    if (!acceptsEvent(vz(entry))) continue;
    const auto &pt = pts(entry), &eta = etas(entry), &dca = dcas(entry);
    const auto &nhits = hits(entry);
    const auto &charge = charges(entry);
    for (size_t n = 0; n < pt.size(); n++) sum.add(pt[n], eta[n], dca[n], nhits[n], charge[n]);
  }
}

double read(const char *path, const std::string &layout) {
  const std::map<std::string, void (*)(TFile &, TrackSum &)> readers = {
      {"vectors", readVectors}, {"clones", readClones}, {"tables", readTables}, {"ntuple", readNTuple}};
  TrackSum sum;
  TFile file(path);
  readers.at(layout)(file, sum);
  return sum.total;
}

int main(int count, char **words) {
  const std::vector<std::string> args(words, words + count);
  if (args.at(1) == "write") {
    write(words[2], std::stol(args.at(3)), std::stod(args.at(4)), std::stod(args.at(5)), std::stoi(args.at(6)));
  } else if (args.at(1) == "repeat") {
    TChain chain("events");
    for (int copy = 0; copy < std::stoi(args.at(4)); copy++) chain.Add(words[3]);
    chain.Merge(new TFile(words[2], "recreate", "", 101), 0, "fast");
  } else {
    std::cout << std::setprecision(15) << read(words[2], args.at(3)) << '\n';
  }
}
