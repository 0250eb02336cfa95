# Cumulants of primary protons, with those from weak decays subtracted by their DCA. See docs/weights.md.

input:
  files: [../sample_data/weighted/feed_down.root]

species:
  proton: {select: dca < 3, efficiency: 0.8, sweight: "../sample_data/weighted/feed_down.weights.yaml:primary"}

observables:
  primaries: {proton: 1}

order: 4

output: [../results/feed_down.json, ../results/feed_down.csv]
