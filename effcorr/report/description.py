"""What figures and exports say about a result's numbers: the metadata, the captions, and the x of each point."""

import itertools
import operator
import re
from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

from pydantic import ValidationError

from effcorr.config import Config
from effcorr.config.schema.analysis_keys import Metadata
from effcorr.config.schema.section import as_list
from effcorr.config.schema.settings import DERIVED, Settings
from effcorr.config.variants import scan_label
from effcorr.errors import ConfigError, reason
from effcorr.report.result import Result, Row
from effcorr.report.symbols import ENERGY, short_scan_name

_NUMBER = r"[-+]?[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?"
_EDGE = rf"\s*({_NUMBER})\s*(%?)\s*"
_RANGE = re.compile(f"{_EDGE}(?:-|[\N{EN DASH}\N{EM DASH}\N{MINUS SIGN}]|to){_EDGE}")


class ClassRange(NamedTuple):
    """The edges of a centrality class, as a publication states them."""

    low: float
    high: float
    in_percent: bool


class ScanValue(NamedTuple):
    """A scan point that sets one variable to one number."""

    variable: str
    value: float


class NumberAxis(NamedTuple):
    """An x axis of numbers, with the x of each class or scan point by its name."""

    title: str
    x: dict[str, float]


class Description:
    """Typed values from the config that a result holds. A CSV result holds none, and is described by its rows."""

    def __init__(self, result: Result) -> None:
        self.result = result
        self._config = result.config or {}

    @cached_property
    def settings(self) -> Settings | None:
        """The validated config, or None for a CSV result."""
        return Config(self._config, "the result's config").settings if self._config else None

    @cached_property
    def metadata(self) -> Metadata:
        """The config's `metadata` section, which may be empty."""
        try:
            return Metadata.model_validate(self._config.get("metadata") or {})
        except ValidationError as error:
            raise ConfigError(f"the metadata in the result's config is not valid: {reason(error)}") from error

    @cached_property
    def scan_values(self) -> dict[str, ScanValue]:
        """The scan points that set one number, by their names in the rows."""
        scan = self._config.get("scan") or {}
        if len(scan) > 1:
            return {}
        points = {scan_label({key: value}): (key, value) for key in scan for value in as_list(scan[key])}
        numbers = {}
        for name in {row.scan for row in self.result.rows if row.scan}:
            key, value = points.get(name) or name.partition("=")[::2]  # a CSV result has only the name
            if re.fullmatch(_NUMBER, str(value)):  # a config may give a number as text
                numbers[name] = ScanValue(short_scan_name(key), float(value))
        return numbers

    def source_errors(self, row: Row) -> dict[str, float | None]:
        """Return a nominal row's systematic error by source. They add in quadrature to `sys`. A CSV result has none."""
        sources = self._sources.get((row.observable, row.centrality, row.scan, row.quantity), {})
        return {name: source["sys"] for name, source in sources.items()}

    @cached_property
    def _sources(self) -> dict[tuple[str | None, ...], dict[str, Any]]:
        key_of = operator.itemgetter("observable", "centrality", "scan", "quantity")
        return {key_of(entry): entry["sources"] for entry in self.result.systematics}

    def class_range(self, name: str) -> ClassRange | None:
        """Return the percentiles of a class, or else the range in the name that the user gave it."""
        percentiles = (self._config.get("centrality") or {}).get("percentiles") or ()
        for low, high in itertools.pairwise(percentiles):
            if name == f"{low:g}-{high:g}%":
                return ClassRange(float(low), float(high), in_percent=True)
        return range_in_name(name)

    def multiplicity_axis(self) -> NumberAxis | None:
        """Return the axis of `centrality.by` for `each_bin`, or else None. A range stands at its middle."""
        centrality = self._config.get("centrality") or {}
        if not isinstance(centrality.get("classes"), str):
            return None
        x = {}
        for name in dict.fromkeys(row.centrality for row in self.result.rows):
            if re.fullmatch(_NUMBER, name):
                x[name] = float(name)
            elif edges := range_in_name(name):
                x[name] = (edges.low + edges.high) / 2
            else:  # a scan point has other classes, or fills no bin
                return None
        return NumberAxis(str(centrality["by"]), x)

    def participants(self, scan: str | None = None) -> dict[str, float | None]:
        """Return <Npart> by class: `metadata.npart`, or else the mean number of sources, which may be undefined."""
        if self.metadata.npart:
            return dict(self.metadata.npart)
        nominal = [entry for entry in self.result.classes if (entry["variation"], entry["scan"]) == ("nominal", scan)]
        return {entry["name"]: entry["sources"] for entry in nominal if "sources" in entry}

    def is_derived(self, observable: str) -> bool:
        """Return whether these are the rows of `derived`. A config without that key may so name an observable."""
        return observable == DERIVED and (not self._config or bool(self._config.get(DERIVED)))

    def corrections_sentence(self) -> str:
        """Return a space and a sentence that names the corrections beyond the efficiency, or "" if there are none."""
        has_any = any(self._config.get(key) for key in ("correlated_losses", "pileup", "volume"))
        if not has_any or not self.settings:
            return ""
        applied = {
            "correlated losses": self.settings.correlated_losses,
            "pile-up": self.settings.pileup and self.settings.pileup.fraction,
            "volume fluctuations": self.settings.volume and self.settings.volume.correct,
        }
        names = [name for name, is_applied in applied.items() if is_applied]
        return f" Also corrected for {' and for '.join(names)}." if names else ""

    def data_parts(self) -> list[str]:
        """Return the experiment, system, energy and labels, as far as they are stated."""
        return collision_parts(self.metadata) + label_parts(self.metadata)

    def data_sentence(self) -> str:
        """Return a space and a sentence made of `data_parts`, or "" if there are none."""
        parts = self.data_parts()
        return f" {', '.join(parts).removesuffix('.')}." if parts else ""


def energy_text(gev: float) -> str:
    """Return the collision energy with its unit, such as "19.6 GeV" or "5.02 TeV"."""
    return f"{gev / 1000:.15g} TeV" if gev >= 1000 else f"{gev:.15g} GeV"


def collision_parts(metadata: Metadata, with_energy: bool = True) -> list[str]:
    """Return the experiment, the system and the energy, as far as they are stated. $...$ is mathematics."""
    parts = [text for text in (metadata.experiment, metadata.system) if text]
    if with_energy and metadata.energy:
        parts.append(f"{ENERGY} = {energy_text(metadata.energy)}")
    return parts


def label_parts(metadata: Metadata) -> list[str]:
    """Return the further labels that are not empty, such as the acceptance."""
    return [text for text in metadata.labels if text]


def scan_axis(names: Iterable[str], scan_values: dict[str, ScanValue]) -> NumberAxis | None:
    """Return the axis of the scanned variable, or None unless all these scan points set the same one to a number."""
    points = {name: scan_values.get(name) for name in names}
    variables = {point.variable if point else "" for point in points.values()}
    if len(variables) != 1 or "" in variables:
        return None
    return NumberAxis(variables.pop(), {name: scan_values[name].value for name in points})


def range_in_name(name: str) -> ClassRange | None:
    """Return the range that a user or a published table has written as a class's name, or None if it is not one.

    >>> range_in_name("5%-10%")
    ClassRange(low=5.0, high=10.0, in_percent=True)
    """
    match = _RANGE.fullmatch(name)
    if not match:
        return None
    in_percent = bool(match[2] or match[4])
    edges = [float(match[1]), float(match[3])]
    if in_percent:  # in 0--5%, both hyphens are the dash
        edges = [abs(edge) for edge in edges]
    return ClassRange(min(edges), max(edges), in_percent)
