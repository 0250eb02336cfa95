# Cumulants of the protons whose true pT lies between 0.4 and 2 GeV/c. See docs/weights.md.

input:
  files: [../sample_data/weighted/migration.root]

species:
  # The weight includes the efficiency and the acceptance, so the cut is as wide as the response matrix.
  proton: {select: pt < 2.6, efficiency: 1, sweight: "../sample_data/weighted/migration.weights.yaml:weight"}

observables:
  accepted: {proton: 1}

order: 4

output: [../results/migration.json, ../results/migration.csv]
