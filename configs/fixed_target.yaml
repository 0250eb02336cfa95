# Proton cumulants in a fixed-target experiment, corrected for efficiency, then pile-up, then volume fluctuations.
# The input and the two maps of its model are made in sample_data/ by
#   effcorr simulate detector.yaml -o fixed_target.root --seed 5 --events 60000 --refmult 1 24 --knee 12 \
#     --positive 0.4 --negative 0 --pileup 0.05 --source-variance 1

input:
  files: [../sample_data/fixed_target.root]
  tree: events

select:
  tracks: [0.4 < pt < 2.0, abs(eta) < 1.0]

species:
  proton: {select: charge > 0, efficiency: "../sample_data/maps.yaml:positive"}

observables:
  proton: {proton: 1}

centrality:
  by: refmult                               # pile-up needs bins of width 1, and the events below the classes too
  classes: {central: [14, 20], middle: [9, 14], peripheral: [4, 9]}

pileup:
  fraction: 0.05                            # ten times a real experiment's, so that it shows in a small sample
  single: ../sample_data/fixed_target.model.yaml:single       # refmult of single collisions, as from a Glauber fit

volume:
  sources: ../sample_data/fixed_target.model.yaml:sources     # refmult against the number of participants

quantities: [K2/K1^2]                       # 0 for these Poisson protons, once the volume is fixed

errors: jackknife

systematics:
  pileup: [{pileup.fraction: 0.045}, {pileup.fraction: 0.055}]
systematic_rule: rms                        # the events are the same, so Barlow's rule does not apply

output: [../results/fixed_target.json, ../results/fixed_target.csv]
