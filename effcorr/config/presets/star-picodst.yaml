# STAR's picoDst. Made from the public class definitions (StPicoEvent), and tried on toy files only.
# It makes no cuts. Units are GeV, cm, ns and kG.

input:
  tree: PicoDst
  one_per_event: [Event]

define:
  run: Event.mRunId
  event: Event.mEventId
  field: Event.mBField
  vx: Event.mPrimaryVertexX
  vy: Event.mPrimaryVertexY
  vz: Event.mPrimaryVertexZ
  vz_vpd: Event.mVzVpd
  refmult: Event.mRefMultPos + Event.mRefMultNeg
  tof_matches: Event.mNBTOFMatch
  triggered(id): id in Event.mTriggerIds

  # The primary momentum. It is zero for a track that was not fitted to the vertex, whose eta is then NaN.
  px: Track.mPMomentumX
  py: Track.mPMomentumY
  pz: Track.mPMomentumZ
  pt: hypot(px, py)
  p: hypot(pt, pz)
  eta: asinh(pz / pt)
  phi: atan2(py, px)
  primary: p > 0

  # The number of hits carries the charge as its sign.
  charge: sign(Track.mNHitsFit)
  hits_fit: abs(Track.mNHitsFit)
  hits_max: Track.mNHitsMax
  hits_dedx: Track.mNHitsDedx

  # In thousandths. A missing one is -32.768, as from STAR's getters.
  nsigma_pion: float32(Track.mNSigmaPion / 1000)
  nsigma_kaon: float32(Track.mNSigmaKaon / 1000)
  nsigma_proton: float32(Track.mNSigmaProton / 1000)

  # The global track's helix. Seen from its origin, the vertex lies `ahead` and to the `left`; a positive bend turns left.
  global_pt: hypot(Track.mGMomentumX, Track.mGMomentumY)
  helix_slope: Track.mGMomentumZ / global_pt
  helix_bend: -2.99792458e-4 * field * charge / global_pt
  helix_ahead: ((vx - Track.mOriginX) * Track.mGMomentumX + (vy - Track.mOriginY) * Track.mGMomentumY) / global_pt
  helix_left: ((vy - Track.mOriginY) * Track.mGMomentumX - (vx - Track.mOriginX) * Track.mGMomentumY) / global_pt
  # from the circle's centre to the vertex, in radii
  helix_reach: hypot(helix_bend * helix_ahead, 1 - helix_bend * helix_left)
  helix_arc: where(helix_bend == 0, helix_ahead, atan2(helix_bend * helix_ahead, 1 - helix_bend * helix_left) / helix_bend)

  # dca_xy is positive if the vertex is left of the track. dca_z is the track's height above the vertex at that point.
  dca_xy: (2 * helix_left - helix_bend * (sq(helix_ahead) + sq(helix_left))) / (1 + helix_reach)
  dca_z: Track.mOriginZ + helix_slope * helix_arc - vz
  # The least distance in space, to second order in the step along the helix from that point.
  dca: sqrt(sq(dca_xy) + sq(dca_z) * helix_reach / (helix_reach + sq(helix_slope)))

  # The barrel TOF. Without has_tof, beta and m2 are NaN or meaningless.
  tof_row: Track.mBTofPidTraitsIndex
  has_tof: tof_row >= 0 and BTofPidTraits.mBTofMatchFlag[tof_row] > 0 and BTofPidTraits.mBTofBeta[tof_row] > 0
  tof_y_local: float32(BTofPidTraits.mBTofYLocal[tof_row] / 1000)
  beta: float32(BTofPidTraits.mBTofBeta[tof_row] / 20000)
  m2: sq(p / beta) - sq(p)
