"""Makes the four toys of docs/weights.md, beside this file.

Each has NAME.root with the tracks, NAME.maps.yaml with the shapes that they were drawn from, and NAME.truth.json.
The counted particles are binomial, so their true cumulants have a closed form. A track's values are bin centres,
which keeps the files small.
"""

import json
import math
import uuid
from pathlib import Path

import awkward as ak
import numpy as np
import uproot
import yaml

#: The trials and the probability of the true numbers of particles and of antiparticles.
PARTICLES, ANTIPARTICLES = (5, 0.5), (2, 0.2)
EFFICIENCY = 0.8
KINDS = ("proton", "kaon", "pion")
NSIGMA_EDGES = np.linspace(-13, 5, 73)


def binomial_cumulants(trials, p):
    variance = p * (1 - p)
    return trials * np.array([p, variance, variance * (1 - 2 * p), variance * (1 - 6 * variance)])


def net_cumulants():
    signs = np.array([-1, 1, -1, 1])
    return binomial_cumulants(*PARTICLES) + signs * binomial_cumulants(*ANTIPARTICLES)


def gaussian(mean, sigma, edges):
    """Return the probability of each bin, for a Gaussian that is cut off at the outer edges."""
    probabilities = np.diff([math.erfc((mean - edge) / sigma / math.sqrt(2)) for edge in edges])
    return probabilities / probabilities.sum()


def exponential(scale, edges):
    probabilities = -np.diff(np.exp(-edges / scale))
    return probabilities / probabilities.sum()


def centres(edges):
    return ((edges[:-1] + edges[1:]) / 2).astype(np.float32)


def as_map(values, **edges):
    axes = [{"name": name, "edges": np.round(numbers, 9).tolist()} for name, numbers in edges.items()]
    rounded = np.vectorize(lambda value: float(f"{value:.6g}"))(values)
    return {"axes": axes, "values": rounded.tolist()}


def draw_tracks(rng, found, shapes):
    """Return each track's kind and bin, in the order of the events, from `found[event, kind]` and `shapes[kind]`."""
    events, kinds = found.shape
    kind = np.repeat(np.tile(np.arange(kinds, dtype=np.int8), events), found.ravel())
    bins = np.empty(len(kind), np.int32)
    for index, probabilities in enumerate(shapes):
        chosen = kind == index
        bins[chosen] = rng.choice(probabilities.size, chosen.sum(), p=probabilities.ravel())
    return kind, bins


def write_tree(path, rng, found, tracks, compression=None, **event_columns):
    jagged = ak.unflatten(ak.zip(tracks), found.sum(axis=1))
    columns = {"track": jagged, **event_columns}
    types = {"track": jagged.type.content} | {name: values.dtype for name, values in event_columns.items()}
    identity = uuid.UUID(int=int(rng.integers(1 << 62)))
    with uproot.recreate(path, compression=compression, uuid_function=lambda: identity) as file:
        file.mktree("events", types, field_name=lambda outer, inner: inner).extend(columns)


def hadrons(rng, events):
    """Return the found numbers of p, K+, pi+, pbar, K- and pi-, of shape (events, 6).

    Each proton or antiproton comes with a kaon of its charge, and half of them with a pion too.
    """
    numbers = []
    for source in (PARTICLES, ANTIPARTICLES):
        protons = rng.binomial(*source, events)
        numbers += [protons, protons + rng.poisson(0.2, events), rng.binomial(protons, 0.5) + rng.poisson(1.5, events)]
    return rng.binomial(np.column_stack(numbers), EFFICIENCY)


def identity(rng):
    """Kaons lie 4, 3 and 2 sigma below the protons in three cells of momentum, and pions twice as far."""
    p_edges, spectrum, separations = np.array([0.4, 0.8, 1.2, 2.0]), np.array([0.35, 0.4, 0.25]), (4, 3, 2)
    shapes = [
        np.column_stack([gaussian(-steps * separation, 1, NSIGMA_EDGES) for separation in separations]) * spectrum
        for steps in range(len(KINDS))
    ]
    found = hadrons(rng, 25_000)
    kind, bins = draw_tracks(rng, found, shapes * 2)
    nsigma_bin, p_bin = np.unravel_index(bins, shapes[0].shape)
    tracks = {
        "nsigma": centres(NSIGMA_EDGES)[nsigma_bin],
        "p": centres(p_edges)[p_bin],
        "charge": np.where(kind < len(KINDS), 1, -1).astype(np.int8),
    }

    totals = found.sum(axis=0).reshape(2, len(KINDS))
    yields = totals[:, :, None, None] * np.array(shapes)  # [charge, kind, nsigma, p]
    maps = {
        name: as_map(values, nsigma=NSIGMA_EDGES, p=p_edges)
        for name, values in zip(KINDS, yields.sum(axis=0), strict=True)
    }
    passing = yields[:, :, centres(NSIGMA_EDGES) > -1.5].sum(axis=2)  # [charge, kind, p]
    for name, by_kind in zip(("proton_purity", "antiproton_purity"), passing, strict=True):
        maps[name] = as_map(by_kind[0] / by_kind.sum(axis=0), p=p_edges)
    return found, tracks, maps, net_cumulants()


def side_bands(rng):
    """Lambdas and antilambdas lie on a flat background, which grows with their number."""
    edges = np.linspace(1.104, 1.128, 25)
    peak, flat = gaussian(1.116, 0.0015, edges), np.full(24, 1 / 24)
    numbers = []
    for source in (PARTICLES, ANTIPARTICLES):
        lambdas = rng.binomial(*source, 15_000)
        numbers += [rng.binomial(lambdas, EFFICIENCY), rng.poisson(0.5 + lambdas)]
    found = np.column_stack(numbers)
    kind, bins = draw_tracks(rng, found, [peak, flat] * 2)
    tracks = {"mass": centres(edges)[bins], "baryon": np.where(kind < 2, 1, -1).astype(np.int8)}
    maps = {
        "signal": as_map(peak * found[:, 0::2].sum(), mass=edges),
        "background": as_map(flat * found[:, 1::2].sum(), mass=edges),
    }
    return found, tracks, maps, net_cumulants()


def feed_down(rng):
    """Protons from weak decays have a wider DCA than primaries, and are more frequent where those are."""
    edges = np.linspace(0, 3, 31)
    narrow, wide = exponential(0.2, edges), exponential(1.5, edges)
    primaries = rng.binomial(*PARTICLES, 15_000)
    found = np.column_stack([rng.binomial(primaries, EFFICIENCY), rng.binomial(primaries, 0.4)])
    _, bins = draw_tracks(rng, found, [narrow, wide])
    maps = {
        "primary": as_map(narrow * found[:, 0].sum(), dca=edges),
        "decay": as_map(wide * found[:, 1].sum(), dca=edges),
    }
    return found, {"dca": centres(edges)[bins]}, maps, binomial_cumulants(*PARTICLES)


def migration(rng):
    """The reconstructed pT is 0.05 too low and smeared by 0.1. The truth is that of 0.4 < true pT < 2."""
    true_edges, edges = np.linspace(0, 2.4, 7), np.linspace(0, 2.6, 27)
    spectrum = np.array([0.2, 0.3, 0.22, 0.14, 0.08, 0.06])
    efficiencies = np.array([0.5, 0.7, 0.8, 0.85, 0.85, 0.85])
    # The spectrum is flat within a true bin.
    shapes = [
        np.mean([gaussian(pt - 0.05, 0.1, edges) for pt in low + np.linspace(0.02, 0.38, 10)], axis=0)
        for low in true_edges[:-1]
    ]
    true_numbers = rng.multinomial(rng.binomial(*PARTICLES, 15_000), spectrum)
    found = rng.binomial(true_numbers, efficiencies)
    _, bins = draw_tracks(rng, found, shapes)
    generated = 1e6 * spectrum
    maps = {
        "found": as_map(np.column_stack(shapes) * efficiencies * generated, pt=edges, true_pt=true_edges),
        "generated": as_map(generated, true_pt=true_edges),
    }
    trials, probability = PARTICLES
    return found, {"pt": centres(edges)[bins]}, maps, binomial_cumulants(trials, probability * spectrum[1:5].sum())


def main():
    folder = Path(__file__).parent
    for seed, toy in enumerate((identity, side_bands, feed_down, migration), 1):
        rng, name = np.random.default_rng(seed), toy.__name__
        found, tracks, maps, cumulants = toy(rng)
        write_tree(folder / f"{name}.root", rng, found, tracks, uproot.LZMA(6))
        text = yaml.safe_dump(maps, default_flow_style=None, sort_keys=False, width=120)
        (folder / f"{name}.maps.yaml").write_text(text)
        truth = {f"C{order}": round(value, 12) for order, value in enumerate(cumulants.tolist(), 1)}
        (folder / f"{name}.truth.json").write_text(json.dumps({"inclusive": {"net": truth}}, indent=1) + "\n")


if __name__ == "__main__":
    main()
