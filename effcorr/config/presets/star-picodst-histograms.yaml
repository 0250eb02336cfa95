# The usual quality plots for STAR's picoDst. The ranges suit Au+Au in the collider mode.
# Those of all_events are filled before the event cuts, and those of tracks after all cuts.

include: [star-picodst]

histograms:
  vertex_z: {of: all_events, axes: [{by: vz, bins: 200, range: [-200, 200]}]}
  vertex_xy: {of: all_events, axes: [{by: vx, bins: 60, range: [-3, 3]}, {by: vy, bins: 60, range: [-3, 3]}]}
  refmult: {axes: [{by: refmult, bins: 800, range: [-0.5, 799.5]}]}
  pileup:
    of: all_events
    axes: [{by: tof_matches, bins: 200, range: [-0.5, 799.5]}, {by: refmult, bins: 200, range: [-0.5, 799.5]}]

  refmult_by_run: {of: all_events, axes: [{by: run}], mean: refmult}
  dca_by_run: {of: all_tracks, where: primary, axes: [{by: run}], mean: dca}
  hits_by_run: {of: all_tracks, where: primary, axes: [{by: run}], mean: hits_fit}

  nsigma_proton:
    of: all_tracks
    where: primary
    axes: [{by: charge * p, bins: 120, range: [-3, 3]}, {by: nsigma_proton, bins: 100, range: [-15, 10]}]
  m2:
    of: all_tracks
    where: primary and has_tof
    axes: [{by: charge * p, bins: 120, range: [-3, 3]}, {by: m2, bins: 100, range: [-0.4, 1.6]}]
  eta_phi: {of: tracks, axes: [{by: eta, bins: 40, range: [-2, 2]}, {by: phi, bins: 48, range: [-3.1416, 3.1416]}]}
