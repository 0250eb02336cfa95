#!/usr/bin/env bash
# Makes the sample data, with the true cumulants beside each file, and the stored results that the tests compare with.
set -euo pipefail
cd "$(dirname "$0")"

effcorr simulate detector.yaml -o net_proton.root --seed 1 --events 50000 \
  --source negative-binomial --positive 3 --negative 0.6 --shape 2
effcorr simulate detector.yaml -o net_charge.root --seed 2 --events 25000 \
  --source conserved --positive 3.5 --negative 2.1 --acceptance 0.7
# Half of the baryons are neutrons.
effcorr simulate detector.yaml -o net_baryon.root --seed 3 --events 40000 \
  --source negative-binomial --positive 4 --negative 0.8 --shape 3 --efficiency-scale 0.5
effcorr simulate detector.yaml -o centrality.root --seed 4 --events 70000 --refmult 1 40 \
  --source negative-binomial --positive 0.22 --negative 0.04 --shape 0.4
effcorr simulate detector.yaml -o fixed_target.root --seed 5 --events 60000 --refmult 1 24 --knee 12 \
  --positive 0.4 --negative 0 --pileup 0.05 --source-variance 1

(
  cd weighted
  python make.py
  effcorr make-weights --shape proton=identity.maps.yaml:proton --shape kaon=identity.maps.yaml:kaon \
    --shape pion=identity.maps.yaml:pion -o identity.weights.yaml
  effcorr make-weights --shape signal=side_bands.maps.yaml:signal --shape background=side_bands.maps.yaml:background \
    -o side_bands.weights.yaml
  effcorr make-weights --shape primary=feed_down.maps.yaml:primary --shape decay=feed_down.maps.yaml:decay \
    -o feed_down.weights.yaml
  effcorr make-weights --response migration.maps.yaml:found --generated migration.maps.yaml:generated --accept 0.4:2 \
    -o migration.weights.yaml
)

for config in ../configs/*.yaml; do
  effcorr run "$config" --quiet -o "expected/$(basename "$config" .yaml).csv" > /dev/null
done
