# Mixed cumulants. Charges are made in pairs in this sample, so positive and negative particles are correlated.

input:
  files: [../sample_data/net_charge.root]
  tree: events

select:
  events: [abs(vz) < 50]
  tracks: [0.4 < pt < 2.0, abs(eta) < 1.0]

species:
  positive: {select: charge > 0, efficiency: "../sample_data/maps.yaml:positive"}
  negative: {select: charge < 0, efficiency: "../sample_data/maps.yaml:negative"}

observables:
  positive: {positive: 1}
  negative: {negative: 1}
  net_charge: {positive: 1, negative: -1}

order: 2

mixed:
  positive_negative: {of: [positive, negative], order: 4}
  all_three: {of: [net_charge, positive, negative], order: 3}   # observables may share species

output: [../results/mixed.json, ../results/mixed.csv]
