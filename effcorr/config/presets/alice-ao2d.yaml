# ALICE's Run 3 AO2D. Made from the public class definitions (the O2 data model), and tried on toy files only.
# It makes no cuts. Units are GeV, cm, ns and kG.

input:
  tree: DF_*/O2track_iu
  friends: ["O2trackextra_00?"]         # the last digit is the table's version
  events: {tree: "O2collision_00?", index: fIndexCollisions}
  related:
    crossing: {tree: "O2bc_00?", row: fIndexBCs}
    ft0: {tree: O2ft0, match: fIndexBCs}

define:
  run: crossing.fRunNumber
  vx: fPosX
  vy: fPosY
  vz: fPosZ
  # The FT0 signals of the collision's own bunch crossing. Neighbouring crossings are not searched.
  ft0_amplitude: sum(ft0.fAmplitudeA) + sum(ft0.fAmplitudeC)
  tvx: any((ft0.fTriggerMask & 16) != 0)

  # At the track's innermost update, without the energy lost before it.
  charge: sign(fSigned1Pt)
  pt: 1 / abs(fSigned1Pt)
  pz: pt * fTgl
  p: hypot(pt, pz)
  eta: asinh(fTgl)

  contributor: (fFlags & 2) != 0
  tpc_clusters: fTPCNClsFindable - fTPCNClsFindableMinusFound
  tpc_crossed_rows: fTPCNClsFindable - fTPCNClsFindableMinusCrossedRows
  its_size(layer): (fITSClusterSizes >> (4 * layer)) & 15
  its_hit(layer): its_size(layer) > 0
  its_clusters: its_hit(0) + its_hit(1) + its_hit(2) + its_hit(3) + its_hit(4) + its_hit(5) + its_hit(6)

  # A helix without material. Seen from the track, the vertex lies `ahead` and to the `left`; a positive bend turns left.
  # The file does not hold the field, so give it with its sign: dca_xy(-5).
  helix_dx: vx * cos(fAlpha) + vy * sin(fAlpha) - fX
  helix_dy: vy * cos(fAlpha) - vx * sin(fAlpha) - fY
  helix_ahead: helix_dx * sqrt(1 - sq(fSnp)) + helix_dy * fSnp
  helix_left: helix_dy * sqrt(1 - sq(fSnp)) - helix_dx * fSnp
  helix_bend(field): -2.99792458e-4 * field * fSigned1Pt
  helix_offset(bend): >-
    (bend * (sq(helix_ahead) + sq(helix_left)) - 2 * helix_left) / (1 + hypot(bend * helix_ahead, 1 - bend * helix_left))
  helix_arc(bend): where(bend == 0, helix_ahead, atan2(bend * helix_ahead, 1 - bend * helix_left) / bend)

  # dca_xy is positive if the track passes left of the vertex. dca_z is its height above the vertex at that point.
  dca_xy(field): helix_offset(helix_bend(field))
  dca_z(field): fZ + fTgl * helix_arc(helix_bend(field)) - vz

  # The file holds the TOF time less the flight time of the particle that tracking assumed. NaN if that was helium.
  has_tof: fTOFChi2 >= 0 and fTOFExpMom > 0
  tracking_masses: [0.000510999, 0.1056584, 0.1395704, 0.493677, 0.9382721, 1.8756129, 2.8089211]
  tracking_mass: tracking_masses[where((fFlags >> 28) < 7, fFlags >> 28, -1)]
  tof_time: fTrackTime + fLength * hypot(1, tracking_mass / fTOFExpMom) / 29.9792458
  # `start` is the collision's time after its bunch crossing, such as fCollisionTime.
  beta(start): fLength / (29.9792458 * (tof_time - start))
  m2(start): sq(p / beta(start)) - sq(p)
