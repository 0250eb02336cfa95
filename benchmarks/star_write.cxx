// Writes toy events in the layout of a STAR picoDst, and their calibrations. ROOT's interpreter loads this file,
// which gives the classes their dictionaries. Only the members' names and types are STAR's.
#pragma cling optimize(2)
#include <TClonesArray.h>
#include <TF1.h>
#include <TFile.h>
#include <TH2F.h>
#include <TRandom3.h>
#include <TTree.h>

#include <algorithm>
#include <cmath>
#include <fstream>
#include <vector>

struct StPicoEvent : TObject {
  int mRunId = 0, mEventId = 0;
  float mBField = 0, mPrimaryVertexX = 0, mPrimaryVertexY = 0, mPrimaryVertexZ = 0, mVzVpd = 0;
  unsigned short mRefMultNeg = 0, mRefMultPos = 0, mNBTOFMatch = 0, mbTofTrayMultiplicity = 0;
  unsigned int mZDCx = 0;
  std::vector<unsigned int> mTriggerIds;
  ClassDefInlineOverride(StPicoEvent, 1)
};

struct StPicoTrack : TObject {
  unsigned short mId = 0, mChi2 = 0;
  float mPMomentumX = 0, mPMomentumY = 0, mPMomentumZ = 0;
  float mGMomentumX = 0, mGMomentumY = 0, mGMomentumZ = 0;
  float mOriginX = 0, mOriginY = 0, mOriginZ = 0;
  Float16_t mDedx = 0;
  char mNHitsFit = 0;
  unsigned char mNHitsMax = 0, mNHitsDedx = 0;
  short mNSigmaPion = 0, mNSigmaProton = 0, mBTofPidTraitsIndex = -1;
  ClassDefInlineOverride(StPicoTrack, 1)
};

struct StPicoBTofPidTraits : TObject {
  short mTrackIndex = 0, mBTofCellId = 0;
  unsigned char mBTofMatchFlag = 0;
  float mBTof = 0;
  unsigned short mBTofBeta = 0;
  short mBTofYLocal = 0, mBTofZLocal = 0, mBTofHitPosX = 0, mBTofHitPosY = 0, mBTofHitPosZ = 0;
  ClassDefInlineOverride(StPicoBTofPidTraits, 1)
};

namespace toy {

constexpr double protonMass = 0.938272, kaonMass = 0.493677, pionMass = 0.13957;
constexpr double tofRadius = 212;  // cm

int runNumber(int place) { return 21001001 + 1000 * (place / 25) + 2 * (place % 25); }

double runShift(int place) { return 0.3 * std::sin(0.05 * place); }

short packed(double value) { return std::lround(std::clamp(value, -32767., 32767.)); }

template <class Row> Row &append(TClonesArray *rows) { return *new ((*rows)[rows->GetEntriesFast()]) Row; }

struct Generator {
  TRandom3 random{2718};
  TClonesArray *events = new TClonesArray("StPicoEvent");
  TClonesArray *tracks = new TClonesArray("StPicoTrack");
  TClonesArray *tofHits = new TClonesArray("StPicoBTofPidTraits");

  bool chance(double probability) { return random.Rndm() < probability; }

  void addTofHit(StPicoEvent &event, StPicoTrack &track, double mass, bool primary) {
    const double pt = std::hypot(track.mGMomentumX, track.mGMomentumY), p = std::hypot(pt, track.mGMomentumZ);
    const double radius = pt / (2.99792458e-4 * std::abs(event.mBField));
    if (2 * radius < 1.1 * tofRadius) return;  // it curls up before the barrel
    const double halfTurn = std::asin(tofRadius / (2 * radius)), arc = 2 * radius * halfTurn;
    const double rise = arc * track.mGMomentumZ / pt;
    if (std::abs(event.mPrimaryVertexZ + rise) > 230) return;
    const double sense = track.mNHitsFit * event.mBField < 0 ? 1 : -1;
    const double azimuth = std::atan2(track.mGMomentumY, track.mGMomentumX) + sense * halfTurn;
    const double beta = 1 / random.Gaus(std::hypot(p, mass) / p, 0.013);

    track.mBTofPidTraitsIndex = tofHits->GetEntriesFast();
    auto &hit = append<StPicoBTofPidTraits>(tofHits);
    hit.mTrackIndex = track.mId;
    hit.mBTofCellId = random.Integer(23040);
    hit.mBTofMatchFlag = chance(0.02) ? 0 : 1 + chance(0.07);
    hit.mBTof = chance(0.01) ? 0 : std::hypot(arc, rise) / (29.9792458 * beta);
    hit.mBTofBeta = primary && chance(0.96) ? std::lround(20000 * beta) : 0;
    hit.mBTofYLocal = packed(random.Gaus(0, 950));
    hit.mBTofZLocal = packed(random.Uniform(-3000, 3000));
    hit.mBTofHitPosX = packed(100 * (event.mPrimaryVertexX + tofRadius * std::cos(azimuth)));
    hit.mBTofHitPosY = packed(100 * (event.mPrimaryVertexY + tofRadius * std::sin(azimuth)));
    hit.mBTofHitPosZ = packed(100 * (event.mPrimaryVertexZ + rise));
    event.mNBTOFMatch += primary;
  }

  void addTrack(StPicoEvent &event, int runPlace, double tofShare, double zOffset) {
    auto &track = append<StPicoTrack>(tracks);
    track.mId = tracks->GetEntriesFast() - 1;
    track.mChi2 = 500 + random.Integer(1500);
    const bool primary = chance(0.6), proton = chance(0.14);
    const double mass = proton ? protonMass : chance(0.1) ? kaonMass : pionMass;
    const int charge = chance(proton ? 0.85 : 0.5) ? 1 : -1;
    const double slope = 0.14 + 0.24 * mass, pt = 0.1 + random.Exp(slope) + random.Exp(slope);
    const double eta = random.Uniform(-1.5, 1.5), pz = pt * std::sinh(eta);
    double x, y;
    random.Circle(x, y, 1);
    if (primary) {
      track.mPMomentumX = pt * x, track.mPMomentumY = pt * y, track.mPMomentumZ = pz;
      if (std::abs(eta) < 0.5) ++(charge > 0 ? event.mRefMultPos : event.mRefMultNeg);
    }
    const double refit = random.Gaus(1, 0.015);
    track.mGMomentumX = refit * pt * x, track.mGMomentumY = refit * pt * y, track.mGMomentumZ = refit * pz;

    const double spread = !primary ? 5 : chance(0.12) ? 1.2 : 0.3;
    const double sideways = random.Gaus(0, spread), forwards = random.Uniform(-0.4, 0.4);
    track.mOriginX = event.mPrimaryVertexX + forwards * x - sideways * y;
    track.mOriginY = event.mPrimaryVertexY + forwards * y + sideways * x;
    track.mOriginZ = event.mPrimaryVertexZ + forwards * pz / pt + random.Gaus(zOffset, spread);

    track.mNHitsMax = 72 - 70 * std::max(0., std::abs(eta) - 0.9) - random.Integer(8);
    const int hits = std::max(9, int(track.mNHitsMax * (1 - random.Exp(0.17))));
    track.mNHitsFit = charge * hits;
    track.mNHitsDedx = chance(0.02) ? random.Integer(7) : hits - random.Integer(4);
    const double separation = 2 + 9 / (1 + pt * pt + pz * pz), scatter = random.Gaus(runShift(runPlace), 1);
    track.mNSigmaProton = track.mNHitsDedx < 5 ? -32768 : packed(1000 * (scatter - (proton ? 0 : separation)));
    track.mNSigmaPion = packed(1000 * (scatter + (proton ? separation : 0)));
    track.mDedx = 2.6 * std::exp(0.08e-3 * track.mNSigmaPion);
    if (chance(primary ? tofShare : 0.3)) addTofHit(event, track, mass, primary);
  }

  // A few per cent of the events fail each cut.
  void makeEvent(int number, int runPlace, double meanTracks) {
    events->Delete(), tracks->Clear(), tofHits->Clear();
    auto &event = append<StPicoEvent>(events);
    event.mRunId = runNumber(runPlace);
    event.mEventId = 97 * number + random.Integer(97);
    event.mBField = runPlace / 250 % 2 ? 4.9845 : -4.9845;
    event.mZDCx = 300 + random.Integer(2000);
    if (chance(0.995)) {
      event.mPrimaryVertexX = random.Gaus(-0.15, 0.3);
      event.mPrimaryVertexY = random.Gaus(0.25, 0.3);
      event.mPrimaryVertexZ = random.Gaus(0, 22);
    }
    event.mVzVpd = random.Gaus(event.mPrimaryVertexZ, 3);
    for (unsigned trigger : {810010, 810020, 810030, 810040})
      if (chance(0.85)) event.mTriggerIds.push_back(trigger);
    const double tofShare = chance(0.03) ? 0.25 : 0.7;  // TOF is too fast to see a second collision
    const double zOffset = chance(0.02) ? 0.5 : 0;
    for (int left = random.Poisson(meanTracks * random.Uniform(0.2, 1.8)); left > 0; left--)
      addTrack(event, runPlace, tofShare, zOffset);
    event.mbTofTrayMultiplicity = random.Poisson(2.5 * tofHits->GetEntriesFast());
  }
};

void writeEvents(const char *path, int events, int runs, double meanTracks) {
  TFile file(path, "recreate", "", 101);
  TTree tree("PicoDst", "");
  Generator generator;
  const int basketBytes = 1 << 18, fullySplit = 99;
  tree.Branch("Event", &generator.events, basketBytes, fullySplit);
  tree.Branch("Track", &generator.tracks, basketBytes, fullySplit);
  tree.Branch("BTofPidTraits", &generator.tofHits, basketBytes, fullySplit);
  for (int number = 0; number < events; number++) {
    generator.makeEvent(number, long(number) * runs / events, meanTracks);
    tree.Fill();
  }
  tree.Write();
}

void writeFilled(TH1 &&histogram, TRandom &random, double low, double high) {
  for (int cell = 0; cell < histogram.GetNcells(); cell++)
    if (!histogram.IsBinUnderflow(cell) && !histogram.IsBinOverflow(cell))
      histogram.SetBinContent(cell, random.Uniform(low, high));
  histogram.Write();
}

// Into the working folder. Keep the numbers of bins in step with star.yaml and star_loop.cxx.
void writeCalibrations(int runs) {
  TRandom3 random(314);
  TFile file("calibrations.root", "recreate", "", 101);
  std::ofstream allRuns("runs.txt"), badRuns("bad_runs.txt");
  for (int place = 0; place < runs; place++) {
    allRuns << runNumber(place) << '\n';
    if (place % 40 == 7) badRuns << runNumber(place) << '\n';
    const double shift = runShift(place);
    writeFilled(TH1F(Form("shift_%d", place), "", 128, -0.5, 127.5), random, shift - 0.1, shift + 0.1);
  }
  writeFilled(TH1D("vz_scale", "", 100, -50, 50), random, 0.98, 1.06);
  for (const char *species : {"proton", "antiproton"}) {
    writeFilled(TH2F(Form("pid_%s", species), "", 12, -0.6, 0.6, 16, 0.4, 2), random, 0.94, 0.97);
    for (int centrality = 0; centrality < 3; centrality++)
      for (int vz = 0; vz < 5; vz++)
        for (int y = 0; y < 12; y++) {
          const TString cell = Form("%s_%d_%d_%d", species, centrality, vz, y);
          TF1 tracking("tpc_" + cell, "[0] * exp(-pow([1] / x, [2]))", 0.2, 2.2);
          tracking.SetParameters(random.Uniform(0.8, 0.92), random.Uniform(0.17, 0.23), random.Uniform(2.5, 3.5));
          tracking.Write();
          writeFilled(TH1D("tof_" + cell, "", 20, 0.2, 2.2), random, 0.6, 0.7);
        }
  }
}

}  // namespace toy
