"""Writes the toy files of the picoDst tutorial into the working folder. It needs only what effcorr installs.

The collisions are far smaller than real ones, and no number here describes STAR's detector.
"""

import uuid

import awkward as ak
import numpy as np
import uproot

RUNS = range(20100001, 20100031)
EVENTS_PER_RUN = 15_000
TRIGGER = 640001
PROTON_MASS, PION_MASS = 0.938272, 0.139570

# What one participant gives on average. Each number is Poisson, and the pairs are the signal that is to be found.
PIONS, PROTONS, PROTON_PAIRS, ANTIPROTONS = 0.06, 0.004, 0.0005, 0.001

# The faults that the analysis has to find
RUNS_WITH_DEAD_SECTORS = [20100007, 20100008]
RUNS_WITH_WIDE_DCA = [20100021]
NSIGMA_SHIFTS = {run: 0.6 * np.sin(index / 4) for index, run in enumerate(RUNS)}
PILEUP_IN_TIME = 0.01
PILEUP_OUT_OF_TIME = 0.01  # The second collision then leaves no TOF hits.

rng = np.random.default_rng(1)


def draw_participants(collisions):
    """Return the number of participants of each collision, from a distribution that falls as in a Glauber model."""
    possible = np.arange(2, 351)
    shares = possible**-0.6
    return rng.choice(possible, collisions, p=shares / shares.sum())


def draw_particles(pions, protons, antiprotons):
    """Return a record for each particle, given their numbers in each event. All protons lie inside the acceptance."""
    counts = np.stack([pions, protons, antiprotons], axis=1)
    event, kind = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), 3)
    size, is_pion = len(event), kind == 0
    pt = np.where(is_pion, 0.2 + rng.exponential(0.3, size), 0.4 + 1.6 * rng.beta(1.3, 2.5, size))
    proton_pz = np.hypot(pt, PROTON_MASS) * np.sinh(rng.uniform(-0.5, 0.5, size))
    return np.rec.fromarrays(
        [
            event,
            is_pion,
            np.where(is_pion, rng.choice([1, -1], size), np.where(kind == 1, 1, -1)),
            pt,
            np.where(is_pion, pt * np.sinh(rng.uniform(-1, 1, size)), proton_pz),
            rng.uniform(-np.pi, np.pi, size),
        ],
        names="event,is_pion,charge,pt,pz,phi",
    )


def collection(counts, **members):
    """Return the members, which are flat arrays, as records with `counts` rows in each event."""
    as_stored = {name: np.float32(values) if values.dtype == float else values for name, values in members.items()}
    return ak.unflatten(ak.zip(as_stored), counts)


def detect(particles, events, run, nsigma_shift, in_time=True):
    """Return the branches of a picoDst for these particles. Those that are not `in_time` leave no TOF hit."""
    found = particles.is_pion | (rng.random(len(particles)) < 0.98 - 0.04 / particles.pt)
    if run in RUNS_WITH_DEAD_SECTORS:
        found &= np.abs(particles.phi) > np.pi / 4
    has_tof = (in_time & (rng.random(len(particles)) < 0.9))[found]
    tracks = particles[found]
    size = len(tracks)

    track_counts = np.bincount(tracks.event, minlength=events)
    tof_counts = np.bincount(tracks.event[has_tof], minlength=events)
    tof_row = np.cumsum(has_tof) - 1 - (np.cumsum(tof_counts) - tof_counts)[tracks.event]
    positive_counts = np.bincount(tracks.event[tracks.charge > 0], minlength=events)

    vx, vy, vz = rng.normal(0, [[0.2], [0.2], [15]], (3, events))
    dca_xy, dca_z = rng.normal(0, 0.5 if run in RUNS_WITH_WIDE_DCA else 0.35, (2, size))
    cos, sin = np.cos(tracks.phi), np.sin(tracks.phi)
    momentum = {"X": tracks.pt * cos, "Y": tracks.pt * sin, "Z": tracks.pz}
    p = np.hypot(tracks.pt, tracks.pz)
    beta = 1 / (np.hypot(1, np.where(tracks.is_pion, PION_MASS, PROTON_MASS) / p) + rng.normal(0, 0.01, size))
    hits = 45 - rng.binomial(35, rng.beta(2, 4, size))
    nsigma_proton = rng.normal(nsigma_shift, 1, size) - 9 * tracks.is_pion

    return {
        "Event.": collection(
            np.ones(events, int),
            mRunId=np.full(events, run, np.int32),
            mEventId=np.arange(events, dtype=np.int32),
            mBField=np.full(events, -4.98),
            mPrimaryVertexX=vx,
            mPrimaryVertexY=vy,
            mPrimaryVertexZ=vz,
            mVzVpd=rng.normal(vz, 1),
            mRefMultPos=np.uint16(positive_counts),
            mRefMultNeg=np.uint16(track_counts - positive_counts),
            mNBTOFMatch=np.uint16(tof_counts),
        ),
        "Event.mTriggerIds": ak.unflatten(np.full(events, TRIGGER, np.uint32), 1),
        "Track.": collection(
            track_counts,
            **{f"mPMomentum{axis}": values for axis, values in momentum.items()},
            **{f"mGMomentum{axis}": values for axis, values in momentum.items()},
            mOriginX=vx[tracks.event] + dca_xy * sin,
            mOriginY=vy[tracks.event] - dca_xy * cos,
            mOriginZ=vz[tracks.event] + dca_z,
            mNHitsFit=np.int8(tracks.charge * hits),
            mNHitsMax=np.full(size, 45, np.uint8),
            mNHitsDedx=np.uint8(0.8 * hits),
            mNSigmaProton=np.int16(1000 * nsigma_proton),
            mNSigmaKaon=np.int16(1000 * (nsigma_proton + 5)),
            mNSigmaPion=np.int16(1000 * (nsigma_proton + 9)),
            mBTofPidTraitsIndex=np.int16(np.where(has_tof, tof_row, -1)),
        ),
        "BTofPidTraits.": collection(
            tof_counts,
            mBTofMatchFlag=np.ones(has_tof.sum(), np.uint8),
            mBTofBeta=np.uint16(20000 * beta[has_tof]),
            mBTofYLocal=np.int16(rng.uniform(-1800, 1800, has_tof.sum())),
        ),
    }


def data_run(run):
    """Return the branches of one run. Some of its events hold a second collision."""
    pileup = rng.random(EVENTS_PER_RUN)
    npart = draw_participants(EVENTS_PER_RUN)
    second_npart = draw_participants(EVENTS_PER_RUN)
    on_time = collide(npart + second_npart * (pileup < PILEUP_IN_TIME))
    late = collide(second_npart * (pileup > 1 - PILEUP_OUT_OF_TIME))
    particles = np.concatenate([on_time, late]).view(np.recarray)
    order = np.argsort(particles.event, kind="stable")
    return detect(particles[order], EVENTS_PER_RUN, run, NSIGMA_SHIFTS[run], in_time=order < len(on_time))


def collide(npart):
    """Return the particles of events with these numbers of participants."""
    protons = rng.poisson(PROTONS * npart) + 2 * rng.poisson(PROTON_PAIRS * npart)
    return draw_particles(rng.poisson(PIONS * npart), protons, rng.poisson(ANTIPROTONS * npart))


def embedding(events=30_000):
    """Return the branches of simulated events, with no n-sigma shift and with the generated particles in McTrack."""
    particles = draw_particles(np.full(events, 0), np.full(events, 8), np.full(events, 4))
    generated = collection(np.bincount(particles.event), pt=particles.pt, charge=np.int8(particles.charge))
    return detect(particles, events, RUNS[0], nsigma_shift=0) | {"McTrack.": generated}


def write_picodst(path, batches):
    """Write the batches of branches as one tree, with the names that ROOT gives to the members of a collection."""
    # The jackknife's blocks depend on the file's UUID, so a fixed one gives the same errors each time.
    with uproot.recreate(path, compression=None, uuid_function=lambda: uuid.uuid5(uuid.NAMESPACE_URL, path)) as file:
        for branches in batches:
            if "PicoDst" not in file:
                tree = file.mktree(
                    "PicoDst",
                    {name: array.type.content for name, array in branches.items()},
                    counter_name=lambda name: name.removesuffix(".").replace("Event.m", "n"),
                    field_name=lambda outer, inner: outer + inner,
                )
            tree.extend(branches)


def write_glauber(collisions=2_000_000):
    """Write a model's single collisions, with one bin for each whole number."""
    npart = draw_participants(collisions)
    refmult3 = rng.poisson(PIONS * npart)
    refmult3_edges, npart_edges = np.arange(81) - 0.5, np.arange(352) - 0.5
    with uproot.recreate("glauber.root") as file:
        file["refmult3"] = np.histogram(refmult3, refmult3_edges)
        file["npart"] = np.histogram2d(refmult3, npart, [refmult3_edges, npart_edges])


def write_truth():
    """Write the true net-proton cumulants, which are proportional to the number of participants."""
    c1, c2, c3, c4 = (PROTONS + 2**n * PROTON_PAIRS + (-1) ** n * ANTIPROTONS for n in (1, 2, 3, 4))
    rows = [[n, n * c1, n * c2, n * c4, c2 / c1, c3 / c2, c4 / c2] for n in (10, 350)]
    np.savetxt("truth.csv", rows, "%.6g", ",", header="npart,C1,C2,C4,C2/C1,C3/C2,C4/C2", comments="")


if __name__ == "__main__":
    write_picodst("toy.picoDst.root", map(data_run, RUNS))
    write_picodst("embedding.picoDst.root", [embedding()])
    write_glauber()
    write_truth()
