# Net-charge cumulants. In this sample the charge is conserved, so C2/Ntot is below the Skellam value of 1.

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
  net_charge: {positive: 1, negative: -1}   # a weight can also be an expression, such as charge

order: 4
ratios: [C4/C1]                             # besides the usual ones

output: [../results/net_charge.json, ../results/net_charge.csv]
