"""A cut flow as the named counts that a saved state holds. The names are part of the state format."""

from collections import Counter

from effcorr.selection.cutflow import CutFlow, EventCounts, TrackCounts, Treatment


def tallies_of(flow: CutFlow) -> dict[str, int]:
    """Sorted by name. Counts of 0 are left out, except those of collections, which tell what cuts each has."""
    tallies = {"events/read": flow.events.read, "events/weight": flow.events.with_weight}
    tallies |= {f"events/cut/{place}": count for place, count in flow.events.after_cut.items()}
    tallies |= _track_tallies(flow.tracks, "tracks/")
    for name, counts in flow.species.items():
        tallies[f"species/{name}/selected"] = counts.selected
        tallies[f"species/{name}/map_bias"] = counts.map_bias
        tallies |= {f"species/{name}/{treatment.value}": count for treatment, count in counts.treated.items()}
    tallies = {name: count for name, count in tallies.items() if count}
    for name, rows in flow.collections.items():
        tallies |= _track_tallies(rows, f"collections/{name}/")
    return dict(sorted(tallies.items()))


def _track_tallies(counts: TrackCounts, prefix: str) -> dict[str, int]:
    tallies = {"unassigned": counts.unassigned, "read": counts.read, "in_events": counts.in_events}
    tallies |= {f"cut/{place}": count for place, count in counts.after_cut.items()}
    return {prefix + name: count for name, count in tallies.items()}


def cutflow_from(tallies: dict[str, int]) -> CutFlow:
    """The inverse of `tallies_of`."""
    events = _under(tallies, "events/")
    flow = CutFlow(EventCounts(events["read"], _after_cuts(events), events["weight"]))
    flow.tracks = _track_counts(_under(tallies, "tracks/"))
    for key in _under(tallies, "collections/"):
        name, _, what = key.rpartition("/")
        if what == "read":
            flow.collections[name] = _track_counts(_under(tallies, f"collections/{name}/"))
    for key, count in _under(tallies, "species/").items():
        name, _, what = key.rpartition("/")
        if what == "selected":
            flow.species[name].selected = count
        elif what == "map_bias":
            flow.species[name].map_bias = count
        else:
            flow.species[name].treated[Treatment(what)] = count
    return flow


def _track_counts(tallies: Counter[str]) -> TrackCounts:
    return TrackCounts(tallies["unassigned"], tallies["read"], tallies["in_events"], _after_cuts(tallies))


def _after_cuts(tallies: dict[str, int]) -> Counter[int]:
    return Counter({int(place): count for place, count in _under(tallies, "cut/").items()})


def _under(tallies: dict[str, int], prefix: str) -> Counter[str]:
    return Counter({key.removeprefix(prefix): count for key, count in tallies.items() if key.startswith(prefix)})
