# Net-proton cumulants by the identity method: no cut on dE/dx, but a weight for every track. See docs/weights.md.

input:
  files: [../sample_data/weighted/identity.root]     # pions, kaons and protons

species:                                    # `efficiency` is the chance that a proton gives a track at all
  proton: {select: charge > 0, efficiency: 0.8, sweight: "../sample_data/weighted/identity.weights.yaml:proton"}
  antiproton: {select: charge < 0, efficiency: 0.8, sweight: "../sample_data/weighted/identity.weights.yaml:proton"}

observables:
  net_proton: {proton: 1, antiproton: -1}

order: 4

output: [../results/identity.json, ../results/identity.csv]
