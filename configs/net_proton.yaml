# Net-proton cumulants. Run with: effcorr run configs/net_proton.yaml
# Paths are relative to this file. docs/keys.md describes every key.

input:
  files: [../sample_data/net_proton.root]   # paths, globs, URLs or "@list.txt"
  tree: events

select:
  events:
    - abs(vz) < 50
  tracks:
    - 0.4 < pt < 2.0
    - abs(eta) < 1.0

species:                                    # each has its own tracks and its own efficiency
  proton: {select: charge > 0, efficiency: "../sample_data/maps.yaml:positive"}
  antiproton: {select: charge < 0, efficiency: "../sample_data/maps.yaml:negative"}

observables:                                # Q = sum of a_i N_i
  net_proton: {proton: 1, antiproton: -1}

order: 4                                    # 1 to 10

output: [../results/net_proton.json, ../results/net_proton.csv]
