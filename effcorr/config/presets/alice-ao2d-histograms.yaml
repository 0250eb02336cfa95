# The usual quality plots for ALICE's Run 3 AO2D. The ranges suit Pb-Pb.
# Those of all_events are filled before the event cuts, and those of tracks after all cuts.

include: [alice-ao2d]

histograms:
  vertex_z: {of: all_events, axes: [{by: vz, bins: 120, range: [-30, 30]}]}
  ft0_amplitude: {axes: [{by: ft0_amplitude, bins: 250, range: [0, 250000]}]}
  pileup:
    of: all_events
    axes: [{by: ft0_amplitude, bins: 125, range: [0, 250000]}, {by: count(contributor), bins: 120, range: [0, 6000]}]

  contributors_by_run: {of: all_events, axes: [{by: run}], mean: count(contributor)}
  crossed_rows_by_run: {of: all_tracks, where: contributor, axes: [{by: run}], mean: tpc_crossed_rows}
  its_clusters_by_run: {of: all_tracks, where: contributor, axes: [{by: run}], mean: its_clusters}

  crossed_rows: {of: all_tracks, axes: [{by: tpc_crossed_rows, bins: 160, range: [-0.5, 159.5]}]}
  # fCollisionTime is the time of the vertex fit, which is coarser than a TOF event time.
  beta:
    of: all_tracks
    where: has_tof
    axes: [{by: charge * p, bins: 100, range: [-5, 5]}, {by: beta(fCollisionTime), bins: 110, range: [0.1, 1.2]}]
  eta_pt: {of: tracks, axes: [{by: eta, bins: 40, range: [-1, 1]}, {by: pt, bins: 50, range: [0, 5]}]}
