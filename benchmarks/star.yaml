# STAR's net-proton selection, with constants for the events of star_write.cxx. Keep in step with star_loop.cxx.

input:
  files: [events.picoDst.root]
  tree: PicoDst
  one_per_event: [Event]

define:
  runs: "@runs.txt"
  bad_runs: "@bad_runs.txt"
  run: Event.mRunId
  vx: Event.mPrimaryVertexX
  vy: Event.mPrimaryVertexY
  vz: Event.mPrimaryVertexZ
  refmult: Event.mRefMultPos + Event.mRefMultNeg
  tof_matches: Event.mNBTOFMatch
  main_trigger: 810010 in Event.mTriggerIds

  pt: hypot(Track.mPMomentumX, Track.mPMomentumY)
  p: hypot(pt, Track.mPMomentumZ)
  eta: asinh(Track.mPMomentumZ / pt)
  y: asinh(Track.mPMomentumZ / hypot(pt, 0.938272))
  primary: p > 0
  positive: Track.mNHitsFit > 0
  fit_hits: abs(Track.mNHitsFit)

  # The vertex as seen from the global track's origin: along its direction, and towards the centre of its circle.
  helix_pt: hypot(Track.mGMomentumX, Track.mGMomentumY)
  radius: helix_pt / (2.99792458e-4 * abs(Event.mBField))
  sense: where(Track.mNHitsFit * Event.mBField < 0, 1, -1)
  slope: Track.mGMomentumZ / helix_pt
  gap_x: vx - Track.mOriginX
  gap_y: vy - Track.mOriginY
  origin_z: Track.mOriginZ - vz
  along: (gap_x * Track.mGMomentumX + gap_y * Track.mGMomentumY) / helix_pt
  inward: sense * (gap_y * Track.mGMomentumX - gap_x * Track.mGMomentumY) / helix_pt
  centre_distance: hypot(along, radius - inward)
  dca_xy: sense * (radius - centre_distance)
  closest_z: origin_z + slope * radius * atan2(along, radius - inward)
  dca: sqrt(sq(dca_xy) + sq(closest_z) / (1 + sq(slope) * radius / centre_distance))

  tof: Track.mBTofPidTraitsIndex
  chord: hypot(BTofPidTraits.mBTofHitPosX[tof] / 100 - vx, BTofPidTraits.mBTofHitPosY[tof] / 100 - vy)
  flight_path: hypot(2 * radius * asin(chord / (2 * radius)), BTofPidTraits.mBTofHitPosZ[tof] / 100 - vz)
  flight_time: BTofPidTraits.mBTof[tof]
  beta_from_path: where(flight_time > 0, flight_path / (29.9792458 * flight_time), -1)
  beta_in_file: BTofPidTraits.mBTofBeta[tof] / 20000
  beta: where(tof < 0, -1, where(beta_in_file >= 1e-4, beta_in_file, beta_from_path))
  clean_hit: BTofPidTraits.mBTofMatchFlag[tof] > 0 and abs(float32(BTofPidTraits.mBTofYLocal[tof] / 1000)) < 1.8
  mass2: where(beta > 0 and clean_hit, sq(p) * (1 / sq(beta) - 1), -999)

  shift_pt_edges: [0, 0.25, 0.45, 0.65, 0.85, 1.1, 1.4, 1.8, 2.5]
  shift_eta_edges: [-2, -1.5, -1.25, -1, -0.8, -0.6, -0.4, -0.2, 0, 0.2, 0.4, 0.6, 0.8, 1, 1.25, 1.5, 2]
  shift:
    map: calibrations.root:shift_{place}
    axes: ["8 * bin_of(eta, shift_eta_edges) + bin_of(pt, shift_pt_edges)"]
    pick: {place: {by: run, place_in: runs}}
  nsigma: Track.mNSigmaProton / 1000 - where(pt < 2.5 and abs(eta) < 2, shift, 0)

  countable: primary and fit_hits > 10 and dca <= 3
  timed_tracks: count(countable and abs(eta) < 0.5 and beta > 0.1)
  mean_dca_limit: 0.04 + 1 / sqrt(refmult)

  light_tracks: >-
    count(countable and abs(eta) < 1 and nsigma < -3 and mass2 < 0.4 and (Track.mNHitsDedx > 5 or mass2 > -990))
  luminosity_factor(intercept, gradient): intercept / (intercept + gradient * Event.mZDCx)
  luminosity: where(main_trigger, luminosity_factor(280, -0.004), luminosity_factor(275, -0.006))
  dither: (25173 * Event.mEventId + run) % 32768 / 32768 # stands for `random`, and is as easy in C++
  vz_scale: {map: "calibrations.root:vz_scale", axes: [vz]}
  refmult3: int((int(light_tracks * luminosity) + dither) * vz_scale)

  needs_tof: pt > where(abs(y) < 0.5, 0.8, where(positive, 1.1, 1.0))
  upper_half_only: abs(y) >= 0.5 and not needs_tof and pt > where(positive, 0.9, 0.7)

select:
  events:
    run: run not in bad_runs
    vertex: max(abs(vx), abs(vy), abs(vz)) >= 1e-5 and abs(vz) < 50 and hypot(vx + 0.15, vy - 0.25) < 1
    trigger: main_trigger or 810020 in Event.mTriggerIds
    pile-up: >-
      tof_matches > 1 and timed_tracks > 1 and refmult <= 12.25 + 2.5 * timed_tracks and
      refmult <= where(abs(vz) < 30, 15.5 + 1.25 * tof_matches - tof_matches^2 / 2048,
      17.5 + 1.25 * tof_matches - tof_matches^2 / 1024)
    mean DCA: >-
      abs(mean(origin_z, primary)) <= mean_dca_limit and
      -0.8 * mean_dca_limit <= mean(dca_xy, primary) <= mean_dca_limit
  tracks:
    acceptance: primary and 0.4 < pt < 2 and abs(y) < 0.6
    quality: fit_hits > 20 and Track.mNHitsDedx >= 5 and float32(fit_hits / Track.mNHitsMax) >= 0.52
    DCA: dca < 1
    TPC: abs(nsigma) < 2 and (nsigma >= 0 or not upper_half_only)
    TOF: not needs_tof or 0.6 < mass2 < 1.2

species:
  proton:
    select: positive
    efficiency:
      - map: calibrations.root:tpc_proton_{c}_{v}_{y}
        axes: [pt]
        pick: &cells
          c: {by: refmult3, bins: {"0": [0, 110], "1": [110, 200], "2": [200, 1000]}}
          v: {by: vz, bins: {"0": [-50, -30], "1": [-30, -10], "2": [-10, 10], "3": [10, 30], "4": [30, 50]}}
          y:
            by: y
            bins: {"0": [-0.6, -0.5], "1": [-0.5, -0.4], "2": [-0.4, -0.3], "3": [-0.3, -0.2], "4": [-0.2, -0.1],
                   "5": [-0.1, 0], "6": [0, 0.1], "7": [0.1, 0.2], "8": [0.2, 0.3], "9": [0.3, 0.4],
                   "10": [0.4, 0.5], "11": [0.5, 0.6]}
      - map: calibrations.root:tof_proton_{c}_{v}_{y}
        axes: [pt]
        pick: *cells
        interpolate: [pt]
        where: needs_tof
      - {map: "calibrations.root:pid_proton", axes: [y, pt]}
      - {value: 0.5, where: upper_half_only}
  antiproton:
    select: not positive
    efficiency:
      - map: calibrations.root:tpc_antiproton_{c}_{v}_{y}
        axes: [pt]
        pick: *cells
      - map: calibrations.root:tof_antiproton_{c}_{v}_{y}
        axes: [pt]
        pick: *cells
        interpolate: [pt]
        where: needs_tof
      - {map: "calibrations.root:pid_antiproton", axes: [y, pt]}
      - {value: 0.5, where: upper_half_only}

efficiency_policy: {above_one: clip}

observables:
  net: {proton: 1, antiproton: -1}

centrality:
  by: refmult3
  classes: {central: [200, 1000], middle: [110, 200], peripheral: [0, 110]}
  weight: where(bin < 60, 1 + 5 / (bin + 1), 1)
