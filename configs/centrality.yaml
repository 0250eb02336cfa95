# Net-proton and proton cumulants in centrality classes, with the bin width correction.

input:
  files: [../sample_data/centrality.root]
  tree: events

select:
  events: [abs(vz) < 50]
  tracks: [0.4 < pt < 2.0, abs(eta) < 1.0]

species:
  proton: {select: charge > 0, efficiency: "../sample_data/maps.yaml:positive"}
  antiproton: {select: charge < 0, efficiency: "../sample_data/maps.yaml:negative"}

observables:
  net_proton: {proton: 1, antiproton: -1}
  proton: {proton: 1}                       # every weight is 1, so this has factorial cumulants too

centrality:
  by: refmult                               # cumulants are taken for each value, and then averaged
  percentiles: [0, 10, 20, 40, 60, 80]      # or classes: {central: [37, .inf], ...}

estimator: unbiased                         # docs/errors.md says why these two
errors: jackknife

output: [../results/centrality.json, ../results/centrality.csv]
