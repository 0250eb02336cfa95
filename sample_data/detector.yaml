# The detector with which make.sh simulates the sample data. It has no cuts, so every particle meets its map.
input: {tree: events}
species:
  positive: {select: charge > 0, efficiency: "maps.yaml:positive"}
  negative: {select: charge < 0, efficiency: "maps.yaml:negative"}
observables:
  net: {positive: 1, negative: -1}
