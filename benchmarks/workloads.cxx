// Writes the benchmark's event files, and is the baseline that they are timed against.
//   workloads write FILE EVENTS PARTICLES POSITIVE_SHARE SEED    toy events with std::vector branches, zlib level 1
//   workloads repeat FILE SOURCE TIMES                           a longer file with the same baskets
//   workloads read FILE                                          read, cut and look up efficiencies; no cumulants
#include <TChain.h>
#include <TFile.h>
#include <TH2D.h>
#include <TTree.h>

#include <cmath>
#include <iostream>
#include <random>
#include <string>
#include <vector>

// Keep in step with `efficiency` in inputs.py.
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

struct Event {
  int refmult = 0;
  float vz = 0;
  std::vector<float> *pt = new std::vector<float>, *eta = new std::vector<float>, *dca = new std::vector<float>;
  std::vector<char> *charge = new std::vector<char>;
  std::vector<int> *nhits = new std::vector<int>;

  template <class Action> void eachBranch(Action act) {
    act("refmult", &refmult), act("vz", &vz), act("pt", &pt), act("eta", &eta), act("dca", &dca);
    act("charge", &charge), act("nhits", &nhits);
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

double read(const char *path) {
  const Detector detector;
  TFile file(path);
  TTree &tree = *file.Get<TTree>("events");
  Event event;
  event.eachBranch([&](const char *name, auto *address) { tree.SetBranchAddress(name, address); });
  double total = 0;
  for (long entry = 0; tree.GetEntry(entry) > 0; entry++)
    for (size_t track = 0; std::abs(event.vz) < 50 && track < event.pt->size(); track++) {
      const double pt = (*event.pt)[track], eta = (*event.eta)[track];
      if (0.4 < pt && pt < 2 && std::abs(eta) < 0.9 && (*event.dca)[track] < 1 && (*event.nhits)[track] > 20)
        total += 1 / detector.efficiency((*event.charge)[track], pt, eta);
    }
  return total;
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
    std::cout << read(words[2]) << '\n';
  }
}
