# Net-baryon cumulants from protons. In this sample half of the baryons were neutrons, and left no track.

input:
  files: [../sample_data/net_baryon.root]
  tree: events

select:
  events: [abs(vz) < 50]
  tracks: [0.4 < pt < 2.0, abs(eta) < 1.0]

species:
  proton: {select: charge > 0, efficiency: "../sample_data/maps.yaml:positive"}
  antiproton: {select: charge < 0, efficiency: "../sample_data/maps.yaml:negative"}

observables:
  net_baryon:
    weights: {proton: 1, antiproton: -1}
    visible_fraction: 0.5                   # a nucleon is a proton with this probability
  net_proton: {proton: 1, antiproton: -1}

output: [../results/net_baryon.json, ../results/net_baryon.csv]
