# Net-Lambda cumulants, with the background under the mass peak subtracted. See docs/weights.md.

input:
  files: [../sample_data/weighted/side_bands.root]

species:
  lambdas: {select: baryon > 0, efficiency: 0.8, sweight: "../sample_data/weighted/side_bands.weights.yaml:signal"}
  antilambdas: {select: baryon < 0, efficiency: 0.8, sweight: "../sample_data/weighted/side_bands.weights.yaml:signal"}

observables:
  net_lambda: {lambdas: 1, antilambdas: -1}

order: 4

output: [../results/side_bands.json, ../results/side_bands.csv]
