// The baseline for star.yaml: the same selection and efficiencies, and no cumulant. It reads the working folder's
// files, and prints JSON. Tracks and TOF hits go straight into arrays, as with MakeClass, which builds no objects.
#include <TClass.h>
#include <TClonesArray.h>
#include <TError.h>
#include <TF1.h>
#include <TFile.h>
#include <TH2.h>
#include <TTree.h>
#include <TVirtualStreamerInfo.h>

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <fstream>
#include <functional>
#include <iterator>
#include <stdexcept>
#include <unordered_map>
#include <unordered_set>
#include <vector>

constexpr int maxRows = 4096;
constexpr double protonMass = 0.938272;
constexpr double shiftPtEdges[] = {0, 0.25, 0.45, 0.65, 0.85, 1.1, 1.4, 1.8, 2.5};
constexpr double shiftEtaEdges[] = {-2, -1.5, -1.25, -1, -0.8, -0.6, -0.4, -0.2, 0,
                                    0.2, 0.4, 0.6, 0.8, 1, 1.25, 1.5, 2};
constexpr double centralityEdges[] = {0, 110, 200, 1000};
constexpr double vzEdges[] = {-50, -30, -10, 10, 30, 50};
constexpr double yEdges[] = {-0.6, -0.5, -0.4, -0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6};

double sq(double x) { return x * x; }

double length(double x, double y) { return std::sqrt(x * x + y * y); }  // faster than std::hypot

template <size_t size> int binOf(double x, const double (&edges)[size]) {
  return std::upper_bound(edges, edges + size, x) - edges - 1;
}

struct Pico {
  // MakeClass cannot read the triggers' vector, so the event is an object, from which the members are copied.
  TClonesArray *events = nullptr;
  std::vector<std::function<void(const char *)>> copiers;
  int run, eventId;
  float field, vx, vy, vz;
  unsigned short refMultPos, refMultNeg, tofMatches;
  unsigned zdcRate;
  std::vector<unsigned> triggers;

  int tracks;
  float px[maxRows], py[maxRows], pz[maxRows], gx[maxRows], gy[maxRows], gz[maxRows];
  float originX[maxRows], originY[maxRows], originZ[maxRows];
  signed char signedHits[maxRows];
  unsigned char maxHits[maxRows], dedxHits[maxRows];
  short nSigma[maxRows], tofRow[maxRows];

  int tofHits;
  unsigned char matchFlag[maxRows];
  float time[maxRows];
  unsigned short beta[maxRows];
  short yLocal[maxRows], hitX[maxRows], hitY[maxRows], hitZ[maxRows];

  template <class Value> void useEventMember(TTree &tree, const char *name, Value &value) {
    tree.SetBranchStatus(Form("Event.%s", name), true);
    const int offset = TClass::GetClass("StPicoEvent")->GetStreamerInfo()->GetOffset(name);
    copiers.push_back([&value, offset](const char *row) { value = *reinterpret_cast<const Value *>(row + offset); });
  }

  void copyEvent() {
    for (const auto &copy : copiers) copy(reinterpret_cast<const char *>(events->At(0)));
  }

  void connect(TTree &tree) {
    tree.SetBranchStatus("*", false);
    auto member = [&](const char *name, auto &value) { useEventMember(tree, name, value); };
    member("mRunId", run), member("mEventId", eventId), member("mBField", field);
    member("mPrimaryVertexX", vx), member("mPrimaryVertexY", vy), member("mPrimaryVertexZ", vz);
    member("mRefMultPos", refMultPos), member("mRefMultNeg", refMultNeg);
    member("mNBTOFMatch", tofMatches), member("mZDCx", zdcRate), member("mTriggerIds", triggers);
    tree.SetBranchAddress("Event", &events);

    auto use = [&](const char *name, void *address) {
      tree.SetBranchStatus(name, true);
      tree.GetBranch(name)->SetMakeClass(true);
      tree.SetBranchAddress(name, address);
    };
    use("Track", &tracks), use("BTofPidTraits", &tofHits);
    use("Track.mPMomentumX", px), use("Track.mPMomentumY", py), use("Track.mPMomentumZ", pz);
    use("Track.mGMomentumX", gx), use("Track.mGMomentumY", gy), use("Track.mGMomentumZ", gz);
    use("Track.mOriginX", originX), use("Track.mOriginY", originY), use("Track.mOriginZ", originZ);
    use("Track.mNHitsFit", signedHits), use("Track.mNHitsMax", maxHits), use("Track.mNHitsDedx", dedxHits);
    use("Track.mNSigmaProton", nSigma), use("Track.mBTofPidTraitsIndex", tofRow);
    use("BTofPidTraits.mBTofMatchFlag", matchFlag), use("BTofPidTraits.mBTof", time);
    use("BTofPidTraits.mBTofBeta", beta), use("BTofPidTraits.mBTofYLocal", yLocal);
    use("BTofPidTraits.mBTofHitPosX", hitX), use("BTofPidTraits.mBTofHitPosY", hitY);
    use("BTofPidTraits.mBTofHitPosZ", hitZ);
  }

  bool fired(unsigned trigger) const { return std::count(triggers.begin(), triggers.end(), trigger); }

  double velocity(int row, double radius) const {
    if (row < 0) return -1;
    if (beta[row] / 20000. >= 1e-4) return beta[row] / 20000.;
    if (time[row] <= 0) return -1;
    const double chord = length(hitX[row] / 100. - vx, hitY[row] / 100. - vy);
    return length(2 * radius * std::asin(chord / (2 * radius)), hitZ[row] / 100. - vz) / (29.9792458 * time[row]);
  }

  bool cleanHit(int row) const { return matchFlag[row] > 0 && std::abs(float(yLocal[row] / 1000.)) < 1.8; }
};

std::vector<int> readRuns(const char *path) {
  std::ifstream file(path);
  return {std::istream_iterator<int>(file), {}};
}

struct Calibrations {
  TFile file{"calibrations.root"};
  std::unordered_set<int> badRuns;
  std::unordered_map<int, TH1 *> shifts;
  TH1 *vzScale = get<TH1>("vz_scale");
  TH2 *pid[2];
  TF1 *tpc[2][3][5][12];
  TH1 *tof[2][3][5][12];

  template <class Object> Object *get(const char *name) {
    auto *object = file.Get<Object>(name);
    if (!object) throw std::runtime_error(Form("calibrations.root has no %s", name));
    return object;
  }

  Calibrations() {
    for (int run : readRuns("bad_runs.txt")) badRuns.insert(run);
    int place = 0;
    for (int run : readRuns("runs.txt")) shifts[run] = get<TH1>(Form("shift_%d", place++));
    for (int species = 0; species < 2; species++) {
      const char *name = species ? "antiproton" : "proton";
      pid[species] = get<TH2>(Form("pid_%s", name));
      for (int c = 0; c < 3; c++)
        for (int v = 0; v < 5; v++)
          for (int y = 0; y < 12; y++) {
            tpc[species][c][v][y] = get<TF1>(Form("tpc_%s_%d_%d_%d", name, c, v, y));
            tof[species][c][v][y] = get<TH1>(Form("tof_%s_%d_%d_%d", name, c, v, y));
          }
    }
  }
};

struct Candidate {
  double pt, y;
  bool negative, needsTof, upperHalfOnly;
};

// What one pass over an event's tracks gives.
struct TrackSummary {
  int primaries = 0, timed = 0, light = 0;
  double sumDcaXy = 0, sumOriginZ = 0;
  std::vector<Candidate> protons;
};

void addTrack(const Pico &pico, int n, const TH1 &shifts, TrackSummary &summary) {
  if (pico.px[n] == 0 && pico.py[n] == 0 && pico.pz[n] == 0) return;
  const double helixPt = length(pico.gx[n], pico.gy[n]), radius = helixPt / (2.99792458e-4 * std::abs(pico.field));
  const double sense = pico.signedHits[n] * pico.field < 0 ? 1 : -1;
  const double gapX = double(pico.vx) - pico.originX[n], gapY = double(pico.vy) - pico.originY[n];
  const double originZ = double(pico.originZ[n]) - pico.vz;
  const double along = (gapX * pico.gx[n] + gapY * pico.gy[n]) / helixPt;
  const double inward = sense * (gapY * pico.gx[n] - gapX * pico.gy[n]) / helixPt;
  const double centreDistance = length(along, radius - inward), dcaXy = sense * (radius - centreDistance);
  summary.primaries++, summary.sumDcaXy += dcaXy, summary.sumOriginZ += originZ;

  const int hits = std::abs(pico.signedHits[n]);
  if (hits <= 10) return;
  const double slope = pico.gz[n] / helixPt, closestZ = originZ + slope * radius * std::atan2(along, radius - inward);
  const double dca = std::sqrt(sq(dcaXy) + sq(closestZ) / (1 + sq(slope) * radius / centreDistance));
  if (dca > 3) return;

  const double pt = length(pico.px[n], pico.py[n]), pz = pico.pz[n], p2 = sq(pt) + sq(pz), eta = std::asinh(pz / pt);
  const double beta = pico.velocity(pico.tofRow[n], radius);
  const double mass2 = beta > 0 && pico.cleanHit(pico.tofRow[n]) ? p2 * (1 / sq(beta) - 1) : -999;
  double nSigma = pico.nSigma[n] / 1000.;
  if (pt < 2.5 && std::abs(eta) < 2)
    nSigma -= shifts.GetBinContent(1 + 8 * binOf(eta, shiftEtaEdges) + binOf(pt, shiftPtEdges));
  summary.timed += std::abs(eta) < 0.5 && beta > 0.1;
  summary.light += std::abs(eta) < 1 && nSigma < -3 && mass2 < 0.4 && (pico.dedxHits[n] > 5 || mass2 > -990);

  if (std::abs(nSigma) >= 2 || pt <= 0.4 || pt >= 2 || dca >= 1) return;
  if (hits <= 20 || pico.dedxHits[n] < 5 || float(double(hits) / pico.maxHits[n]) < 0.52) return;
  const double y = std::asinh(pz / length(pt, protonMass));
  if (std::abs(y) >= 0.6) return;
  const bool negative = pico.signedHits[n] < 0, forward = std::abs(y) >= 0.5;
  const bool needsTof = pt > (!forward ? 0.8 : negative ? 1.0 : 1.1);
  const bool upperHalfOnly = forward && !needsTof && pt > (negative ? 0.7 : 0.9);
  if (upperHalfOnly && nSigma < 0) return;
  if (needsTof && !(0.6 < mass2 && mass2 < 1.2)) return;
  summary.protons.push_back({pt, y, negative, needsTof, upperHalfOnly});
}

bool goodVertex(const Pico &pico) {
  const bool found = std::max({std::abs(pico.vx), std::abs(pico.vy), std::abs(pico.vz)}) >= 1e-5;
  return found && std::abs(pico.vz) < 50 && length(pico.vx + 0.15, pico.vy - 0.25) < 1;
}

bool enoughTofMatches(const Pico &pico, int refMult) {
  const double matches = pico.tofMatches;
  if (matches <= 1) return false;
  if (std::abs(pico.vz) < 30) return refMult <= 15.5 + 1.25 * matches - sq(matches) / 2048;
  return refMult <= 17.5 + 1.25 * matches - sq(matches) / 1024;
}

bool goodMeanDca(const TrackSummary &summary, int refMult) {
  const double limit = 0.04 + 1 / std::sqrt(refMult), meanXy = summary.sumDcaXy / summary.primaries;
  return std::abs(summary.sumOriginZ / summary.primaries) <= limit && -0.8 * limit <= meanXy && meanXy <= limit;
}

int refMult3(const Pico &pico, int lightTracks, const TH1 &vzScale) {
  const double rate = pico.zdcRate;
  const double luminosity = pico.fired(810010) ? 280 / (280 - 0.004 * rate) : 275 / (275 - 0.006 * rate);
  const double dither = (25173LL * pico.eventId + pico.run) % 32768 / 32768.;
  return (int(lightTracks * luminosity) + dither) * vzScale.GetBinContent(vzScale.FindFixBin(pico.vz));
}

double efficiency(const Calibrations &maps, const Candidate &track, int centrality, int vz) {
  const int species = track.negative, y = binOf(track.y, yEdges);
  double product = maps.tpc[species][centrality][vz][y]->Eval(track.pt);
  if (track.needsTof) product *= maps.tof[species][centrality][vz][y]->Interpolate(track.pt);
  product *= maps.pid[species]->GetBinContent(maps.pid[species]->FindFixBin(track.y, track.pt));
  if (track.upperHalfOnly) product *= 0.5;
  return std::min(product, 1.);
}

int main() {
  gErrorIgnoreLevel = kError;  // the classes need no dictionary here
  const Calibrations maps;
  TFile file("events.picoDst.root");
  TTree &tree = *file.Get<TTree>("PicoDst");
  static Pico pico;
  pico.connect(tree);
  TBranch *header = tree.GetBranch("Event"), *tracks = tree.GetBranch("Track"), *tof = tree.GetBranch("BTofPidTraits");

  long passed[5] = {}, protons = 0;
  double total = 0;
  for (long entry = 0; entry < tree.GetEntries(); entry++) {
    tree.LoadTree(entry);
    header->GetEntry(entry);
    pico.copyEvent();
    if (maps.badRuns.count(pico.run)) continue;
    passed[0]++;
    if (!goodVertex(pico)) continue;
    passed[1]++;
    if (!pico.fired(810010) && !pico.fired(810020)) continue;
    passed[2]++;
    const int refMult = pico.refMultPos + pico.refMultNeg;
    if (!enoughTofMatches(pico, refMult)) continue;

    tracks->GetEntry(entry), tof->GetEntry(entry);
    const TH1 &shifts = *maps.shifts.at(pico.run);
    TrackSummary summary;
    for (int n = 0; n < pico.tracks; n++) addTrack(pico, n, shifts, summary);
    if (summary.timed <= 1 || refMult > 12.25 + 2.5 * summary.timed) continue;
    passed[3]++;
    if (!goodMeanDca(summary, refMult)) continue;
    passed[4]++;

    const int centrality = binOf(refMult3(pico, summary.light, *maps.vzScale), centralityEdges);
    const int vz = binOf(pico.vz, vzEdges);
    for (const Candidate &track : summary.protons) total += 1 / efficiency(maps, track, centrality, vz);
    protons += summary.protons.size();
  }
  std::printf("{\"events_after_each_cut\": [%ld, %ld, %ld, %ld, %ld], ", passed[0], passed[1], passed[2], passed[3],
              passed[4]);
  std::printf("\"tracks\": %ld, \"sum_of_inverse_efficiencies\": %.17g}\n", protons, total);
}
