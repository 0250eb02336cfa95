input: {files: [angles.root]}
species:
  a: {count: "plain > 2", efficiency: 1}
observables:
  N: {a: 1}
