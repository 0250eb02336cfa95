# Four systematic sources at each point of a rapidity scan, from one reading of the data.

input:
  files: [../sample_data/centrality.root]
  tree: events

define:
  y: rapidity(pt, eta, 0.938272)
  y_max: 0.5
  vz_max: 50
  dca_max: 1.0
  nhits_min: 17
  scale: 1.0
  # The maps know nothing of the two quality cuts, so the share of true tracks that pass them is a further factor.
  quality: (1 - exp(-dca_max / 0.3)) * (46 - nhits_min) / 31

select:
  events: [abs(vz) < vz_max]
  tracks: [0.4 < pt < 2.0, abs(y) < y_max, dca < dca_max, nhits >= nhits_min]

species:
  proton:
    select: charge > 0
    efficiency: ["../sample_data/maps.yaml:positive", {value: quality * scale}]
  antiproton:
    select: charge < 0
    efficiency: ["../sample_data/maps.yaml:negative", {value: quality * scale}]

observables:
  net_proton: {proton: 1, antiproton: -1}

centrality:
  by: refmult
  percentiles: [0, 20, 40, 80]

estimator: unbiased

systematics:                                # source -> variations; each is a set of overrides, as with --set
  dca: [{define.dca_max: 0.75}, {define.dca_max: 1.25}]
  nhits: [{define.nhits_min: 15}, {define.nhits_min: 20}]
  vertex: [{define.vz_max: 35}]
  efficiency: [{define.scale: 0.95}, {define.scale: 1.05}]
systematic_rule: {default: barlow, efficiency: rms}     # Barlow's rule needs samples that differ

scan:
  define.y_max: [0.1, 0.2, 0.3, 0.4, 0.5]

output: [../results/systematics.json, ../results/systematics.csv]
