"""A cut flow as the named counts that a saved state holds. The names are part of the state format."""

from collections import Counter

from effcorr.selection.cutflow import CutFlow, EventCounts, TrackCounts, Treatment


def tallies_of(flow: CutFlow) -> dict[str, int]:
    """Sorted by name, and without the counts of 0."""
    tallies = {
        "events/read": flow.events.read,
        "events/weight": flow.events.with_weight,
        "tracks/unassigned": flow.tracks.unassigned,
        "tracks/read": flow.tracks.read,
        "tracks/in_events": flow.tracks.in_events,
    }
    tallies |= {f"events/cut/{place}": count for place, count in flow.events.after_cut.items()}
    tallies |= {f"tracks/cut/{place}": count for place, count in flow.tracks.after_cut.items()}
    for name, counts in flow.species.items():
        tallies[f"species/{name}/selected"] = counts.selected
        tallies |= {f"species/{name}/{treatment.value}": count for treatment, count in counts.treated.items()}
    return {name: count for name, count in sorted(tallies.items()) if count}


def cutflow_from(tallies: dict[str, int]) -> CutFlow:
    """The inverse of `tallies_of`."""
    known = Counter(tallies)
    events = EventCounts(known["events/read"], _after_cuts(tallies, "events/cut/"), known["events/weight"])
    tracks = TrackCounts(
        known["tracks/unassigned"], known["tracks/read"], known["tracks/in_events"], _after_cuts(tallies, "tracks/cut/")
    )
    flow = CutFlow(events, tracks)
    for key, count in _under(tallies, "species/").items():
        name, _, what = key.rpartition("/")
        if what == "selected":
            flow.species[name].selected = count
        else:
            flow.species[name].treated[Treatment(what)] = count
    return flow


def _after_cuts(tallies: dict[str, int], prefix: str) -> Counter[int]:
    return Counter({int(place): count for place, count in _under(tallies, prefix).items()})


def _under(tallies: dict[str, int], prefix: str) -> dict[str, int]:
    return {key.removeprefix(prefix): count for key, count in tallies.items() if key.startswith(prefix)}
