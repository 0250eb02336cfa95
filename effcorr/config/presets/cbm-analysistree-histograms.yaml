# The usual quality plots for CBM's AnalysisTree. The ranges suit Au+Au.
# Those of tracks are filled before the cuts, so they serve analyses with and without the TOF.

include: [cbm-analysistree]

histograms:
  vertex_z: {of: all_events, axes: [{by: vz, bins: 100, range: [-1, 1]}]}
  vertex_xy: {of: all_events, axes: [{by: vx, bins: 50, range: [-1, 1]}, {by: vy, bins: 50, range: [-1, 1]}]}
  multiplicity: {axes: [{by: multiplicity, bins: 800, range: [-0.5, 799.5]}]}
  pileup:
    of: all_events
    axes: [{by: count(isfinite(m2)), bins: 150, range: [-0.5, 599.5]}, {by: multiplicity, bins: 200, range: [-0.5, 799.5]}]

  hits: {of: all_tracks, axes: [{by: hits, bins: 16, range: [-0.5, 15.5]}]}
  vertex_chi2: {of: all_tracks, axes: [{by: vertex_chi2, bins: 100, range: [0, 20]}]}
  m2:
    of: all_tracks
    axes: [{by: matched(charge * p), bins: 120, range: [-12, 12]}, {by: m2, bins: 100, range: [-0.5, 2]}]
  eta_pt: {of: all_tracks, axes: [{by: eta, bins: 50, range: [0, 5]}, {by: pt, bins: 60, range: [0, 3]}]}
