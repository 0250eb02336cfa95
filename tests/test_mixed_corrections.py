"""Corrections in random combinations, on samples that hold every outcome with its probability as the event weight.

A collision is a number of independent sources. Two collisions may pile up, only a fraction of the particles may be
visible, and the detector then responds to what is left. The truth follows from the sources alone. A trigger may
lose events, which `centrality.weight` makes up for.
"""

import math
import random
from collections import Counter, namedtuple
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import cumulants, cumulants_of_moments, write_events

import effcorr

ORDER = 6
#: `tagged` marks the tracks of a species within another
Particle = namedtuple("Particle", "charge eff tagged")
SPLIT, MISTAKEN, TAGGING = 0.2, 0.1, 0.6
#: the values of the factor that an event's efficiencies share, with their probabilities; its mean is 1
SHARED_FACTOR = {0.9: 1 / 3, 1.05: 2 / 3}
SLOPE, AT = 0.08, 3
CLASSES = {"low": [0, 2], "high": [1, 3]}


def normalised(weights):
    return {key: weight / sum(weights.values()) for key, weight in weights.items()}


def together(distributions):
    """The distribution of all particles of independent groups. Each is a mapping from particles to probability."""
    total = {(): 1.0}
    for distribution in distributions:
        joined = Counter()
        for first, p in total.items():
            for second, q in distribution.items():
                joined[tuple(sorted(first + second))] += p * q
        total = joined
    return total


def transformed(events, outcomes):
    """Events by (multiplicity, particles), after `outcomes(particles)` has given the distribution of what is left."""
    result = Counter()
    for (multiplicity, particles), p in events.items():
        for left, q in outcomes(particles).items():
            result[multiplicity, left] += p * q
    return result


class Experiment:
    """A random choice of collisions, of a detector, and of the corrections that undo it."""

    def __init__(self, seed):
        rng = random.Random(seed)
        self.response = ("plain", "split", "contamination", "within")[seed % 4] if seed < 32 else "sweight"
        may_be_correlated = self.response not in ("split", "sweight")
        self.fluctuates, self.has_slope = (may_be_correlated and rng.random() < 0.4 for _ in range(2))
        self.pile_up = rng.choice([None, "fraction", "single"])
        self.fraction = rng.uniform(0.01, 0.05) if self.pile_up else 0
        self.corrects_volume, self.has_track_weights = (rng.random() < 0.5 for _ in range(2))
        self.visible = 1 if self.response == "within" else rng.choice([1, 0.5])
        self.bin_slope = rng.choice([0, 0.5])
        self.chunk_size = rng.choice([None, 100])
        soft, hard = rng.uniform(0.3, 0.5), rng.uniform(0.5, 0.8)
        plus, other, minus = (
            Particle(1, soft, self.response == "within"),
            Particle(1, hard, False),
            Particle(-1, soft, False),
        )
        pair = tuple(sorted([rng.choice([plus, other]), minus]))
        self.source = normalised({content: rng.uniform(1, 3) for content in [(plus,), (other,), pair]})
        #: the probability of each multiplicity and number of sources
        self.collisions = normalised({key: rng.uniform(1, 2) for key in [(0, 1), (1, 1), (1, 2), (2, 1), (2, 2)]})

    def weight(self, particle):
        if particle.charge < 0:
            return -1
        return (3 * particle.eff if self.has_track_weights else 1) + 0.5 * particle.tagged

    def tracks_of(self, particle, factor):
        """The distribution of what the detector makes of one particle."""
        found = particle.eff * factor
        ways = {(particle,): found}
        if self.response == "split":
            ways = {(particle,): found * (1 - SPLIT), (particle, particle): found * SPLIT}
        if self.response == "contamination":
            ways[(particle._replace(charge=-particle.charge),)] = MISTAKEN * factor
        if self.response == "sweight":  # the measured charge is the signal
            ways = {
                (particle,): found * (1 - MISTAKEN),
                (particle._replace(charge=-particle.charge),): found * MISTAKEN,
            }
        if particle.tagged:
            ways = {(particle,): found * TAGGING, (particle._replace(tagged=False),): found * (1 - TAGGING)}
        return ways | {(): 1 - sum(ways.values())}

    def detect(self, particles):
        occupancy = 1 - SLOPE * (len(particles) / AT - 1) if self.has_slope else 1
        seen = Counter()
        for factor, p in (SHARED_FACTOR if self.fluctuates else {1: 1}).items():
            for tracks, q in together(self.tracks_of(particle, factor * occupancy) for particle in particles).items():
                seen[tracks] += p * q
        return seen

    def hide(self, particles):
        return together({(particle,): self.visible, (): 1 - self.visible} for particle in particles)

    def seen_events(self):
        sizes = Counter({key: (1 - self.fraction) * p for key, p in self.collisions.items()})
        for (m1, sources1), p in self.collisions.items():
            for (m2, sources2), q in self.collisions.items():
                if self.pile_up:
                    sizes[m1 + m2, sources1 + sources2] += self.fraction * p * q
        events = Counter()
        for (multiplicity, sources), p in sizes.items():
            # Pile-up above the classes never acts on them, so only its share matters.
            for particles, q in together([self.source] * (sources if multiplicity < 3 else 1)).items():
                events[multiplicity, particles] += p * q
        events = transformed(transformed(events, self.hide), self.detect)
        return [
            {
                "m": multiplicity,
                "w": p / (1 + self.bin_slope * multiplicity),
                "tracks": [track._asdict() for track in tracks],
            }
            for (multiplicity, tracks), p in events.items()
            if p > 0
        ]

    def sources_in_bin(self, multiplicity):
        return {sources: p for (m, sources), p in self.collisions.items() if m == multiplicity}

    def cumulants_of(self, distribution):
        moments = [
            sum(p * sum(map(self.weight, particles)) ** n for particles, p in distribution.items())
            for n in range(ORDER + 1)
        ]
        return np.array(cumulants_of_moments(moments))

    def true_cumulants(self, multiplicity):
        sources = normalised(self.sources_in_bin(multiplicity))
        if self.corrects_volume:
            return sum(count * p for count, p in sources.items()) * self.cumulants_of(self.source)
        mixture = Counter()
        for count, p in sources.items():
            mixture.update({particles: p * q for particles, q in together([self.source] * count).items()})
        return self.cumulants_of(mixture)

    def truth(self, low, high):
        shares = {m: sum(self.sources_in_bin(m).values()) for m in range(low, high)}
        return sum(share * self.true_cumulants(m) for m, share in normalised(shares).items())

    def write_model(self):
        multiplicity, sources = {"name": "m", "edges": [0, 1, 2, 3]}, {"name": "sources", "edges": [1, 2, 3]}
        table = [[1e6 * self.collisions.get((m, count), 0) for count in (1, 2)] for m in range(3)]
        maps = {
            "single": {"axes": [multiplicity], "values": [math.fsum(row) for row in table]},
            "sources": {"axes": [multiplicity, sources], "values": table},
        }
        Path("model.yaml").write_text(yaml.safe_dump(maps))

    def species(self):
        plus = {"select": "charge > 0", "efficiency": {"value": "eff"}}
        minus = plus | {"select": "charge < 0"}
        if self.response == "split":
            return {"plus": plus | {"response": {"split": SPLIT}}, "minus": minus | {"response": {"split": SPLIT}}}
        if self.response == "contamination":
            return {
                "plus": plus | {"contamination": {"minus": MISTAKEN}},
                "minus": minus | {"contamination": {"plus": MISTAKEN}},
            }
        if self.response == "sweight":
            weight = f"0.5 + {{sign}} * charge / (2 - 4 * {MISTAKEN})"
            return {
                name: {"efficiency": {"value": "eff"}, "sweight": {"value": weight.format(sign=sign)}}
                for name, sign in (("plus", 1), ("minus", -1))
            }
        if self.response == "within":
            tagged = {"select": "tagged", "efficiency": [{"value": "eff"}, TAGGING], "within": "plus"}
            return {"plus": plus, "minus": minus, "tagged": tagged}
        return {"plus": plus, "minus": minus}

    def config(self):
        weights = {"plus": "3 * eff" if self.has_track_weights else 1, "minus": -1}
        if self.response == "within":
            weights["tagged"] = 0.5
        config = {
            "input": {"files": ["seen.root"]},
            "species": self.species(),
            "observables": {"net": {"weights": weights, "visible_fraction": self.visible}},
            "centrality": {"by": "m", "classes": CLASSES, "min_events": 1},
            "weight": "w",
            "order": ORDER,
        }
        if self.bin_slope:
            config["centrality"]["weight"] = f"1 + {self.bin_slope} * bin"
        losses = {}
        if self.fluctuates:
            losses["moments"] = [sum(p * s**n for s, p in SHARED_FACTOR.items()) for n in range(2, 12)]
        if self.has_slope:
            losses |= {"slope": SLOPE, "at": AT}
        if losses:
            config["correlated_losses"] = losses
        if self.pile_up:
            config["pileup"] = {"fraction": self.fraction}
        if self.pile_up == "single":
            config["pileup"]["single"] = "model.yaml:single"
        if self.corrects_volume:
            config["volume"] = {"sources": "model.yaml:sources"}
        return config


@pytest.mark.parametrize("seed", range(40))
def test_corrections_in_a_random_combination_give_the_truth(seed):
    experiment = Experiment(seed)
    write_events("seen.root", experiment.seen_events())
    experiment.write_model()
    result = effcorr.run(experiment.config(), chunk_size=experiment.chunk_size)
    for name, edges in CLASSES.items():
        assert cumulants(result, ORDER, centrality=name) == pytest.approx(experiment.truth(*edges), rel=1e-8, abs=1e-8)
