input: {files: [angles.root]}
species:
  a: {count: "spelled > 2", efficiency: 1}
observables:
  N: {a: 1}
