"""What is reported for each observable: the usual quantities, and those of `ratios`, `quantities` and `derived`."""

import functools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from effcorr.config import Config
from effcorr.config.schema.settings import DERIVED
from effcorr.config.variants import VariantConfig, class_names
from effcorr.errors import ConfigError, listing, suggest
from effcorr.expressions.syntax import ExpressionError, Syntax, parse
from effcorr.maths.quantities import RULES, AnyQuantity, Compound, Quantity, linear_forms, quantities_of
from effcorr.maths.series import basis_of
from effcorr.sums.state import SumsKeys

_OF_A_PAIR = {"pearson": "C1_1 / sqrt(C2_0 * C0_2)"}
_OF_A_COUNTED_PAIR = {
    "nu_dyn": "K2_0 / C1_0^2 + K0_2 / C0_1^2 - 2 * K1_1 / (C1_0 * C0_1)",
    "Sigma": "(C0_1 * C2_0 / C1_0 + C1_0 * C0_2 / C0_1 - 2 * C1_1) / (C1_0 + C0_1)",
    "Delta": "(C0_1 * C2_0 / C1_0 - C1_0 * C0_2 / C0_1) / (C0_1 - C1_0)",
}
_FUNCTIONS = ("abs", "sqrt", "exp", "log")
_ONLY_COUNTED = "K, nu_dyn, Sigma and Delta need observables whose weights are all 1, and the last three a mixed pair."


class _UnknownNameError(ExpressionError):
    """A formula names a quantity that the observable does not have."""


class Derived(NamedTuple):
    """One entry of `derived`: a formula of values, and the observable and the quantity of each of those."""

    parts: list[tuple[str, str]]
    formula: AnyQuantity


class Quantities:
    """The quantities of one variant. With `strict`, asking for one that no observable has is a ConfigError."""

    def __init__(self, config: Config, keys: Mapping[str, SumsKeys], strict: bool = False) -> None:
        self._config = config
        settings = config.settings
        #: by observable, in the order of the rows
        self.reported: dict[str, dict[str, AnyQuantity]] = {}
        #: by observable, all that a formula may name
        self._known: dict[str, dict[str, AnyQuantity]] = {}
        for name in keys:
            self._add_observable(name, keys)
        if strict:
            self._check_ratios()
        for index, text in enumerate(settings.quantities or ()):
            self._add_quantity(text, config.locate("quantities", index), strict)
        #: an entry is None in a variation that lacks its parts
        self.derived = {name: self._derived(name, text, strict) for name, text in (settings.derived or {}).items()}

    def needed(self, observable: str) -> list[AnyQuantity]:
        """Return the observable's reported quantities, followed by those that only `derived` needs."""
        parts = [part for derived in self.derived.values() if derived for part in derived.parts]
        further = {name: self._known[observable][name] for owner, name in parts if owner == observable}
        return list((self.reported[observable] | further).values())

    def _add_observable(self, name: str, keys: Mapping[str, SumsKeys]) -> None:
        settings = self._config.settings
        parts, order = [name], settings.order
        if name in settings.mixed:
            parts, order = settings.mixed[name].of, settings.mixed_order(name)
        basis = basis_of(len(parts), order)
        usual = quantities_of(basis, keys[name].factorial, tuple(settings.ratios))
        self.reported[name] = {quantity.name: quantity for quantity in usual}
        is_counted = all(keys[part].factorial for part in parts)
        known: dict[str, AnyQuantity] = {
            key: Quantity(key, form) for key, form in linear_forms(basis, is_counted).items()
        }
        known |= self.reported[name]
        if len(parts) == 2:
            formulas = _OF_A_PAIR | _OF_A_COUNTED_PAIR if is_counted else _OF_A_PAIR
            for key, text in formulas.items():
                known[key] = _formula(key, text, known.__getitem__)
        self._known[name] = known

    def _check_ratios(self) -> None:
        settings = self._config.settings
        reported = {name: quantity for by_name in self.reported.values() for name, quantity in by_name.items()}
        for index, ratio in enumerate(settings.ratios):
            if ratio.count("/") != 1 or ratio not in reported:
                names = [name for name, quantity in reported.items() if not quantity.is_ratio]
                raise ConfigError(
                    f'{self._config.locate("ratios", index)}: "{ratio}" is no ratio A/B of two quantities of one '
                    f"observable. At order {settings.order} there are: {listing(names, 40)}."
                )

    def _add_quantity(self, text: str, location: str, strict: bool) -> None:
        """Report an entry of `quantities` for every observable that has its parts."""
        spellings = {name.lower(): name for known in self._known.values() for name in known}
        without_spaces = "".join(text.split())
        name = re.sub(r"\w+", lambda word: spellings.get(word[0].lower(), word[0]), without_spaces)
        is_found = False
        for observable, known in self._known.items():
            try:
                quantity = _formula(name, text, functools.partial(_named, known=known))
            except _UnknownNameError:
                continue
            except ExpressionError as error:
                raise ConfigError(f"{location}: {error}") from None
            self.reported[observable].setdefault(name, quantity)
            is_found = True
        if strict and not is_found:
            names = listing((name for name in spellings.values() if "/" not in name), 40)
            raise ConfigError(
                f'{location}: no observable has the parts of "{text}". There are: {names}. {_ONLY_COUNTED}'
            )

    def _derived(self, name: str, text: str, strict: bool) -> Derived | None:
        try:
            words = list(dict.fromkeys(parse(text).values_of("name")))
            # The formula acts on the vector of its parts' values, of which each word picks one.
            units = {word: Quantity(word, unit) for word, unit in zip(words, np.eye(len(words)), strict=True)}
            return Derived(list(map(self._part, words)), _formula(name, text, units.__getitem__))
        except ExpressionError as error:
            if isinstance(error, _UnknownNameError) and not strict:
                return None
            raise ConfigError(f"{self._config.locate(DERIVED, name)}: {error}") from None

    def _part(self, word: str) -> tuple[str, str]:
        """Return the observable and the quantity that a word such as net.C2 names."""
        observable, dot, quantity = word.rpartition(".")
        if not dot:
            raise ExpressionError(f'"{word}" needs its observable, as in {next(iter(self._known))}.C1.')
        if observable not in self._known:
            raise ExpressionError(f'there is no observable "{observable}".{suggest(observable, self._known)}')
        try:
            return observable, _named(quantity, self._known[observable]).name
        except _UnknownNameError as error:
            raise _UnknownNameError(f'"{observable}" has {error} {_ONLY_COUNTED}') from None


def _named(word: str, known: Mapping[str, AnyQuantity]) -> AnyQuantity:
    for name, quantity in known.items():
        if name.lower() == word.lower():
            return quantity
    raise _UnknownNameError(f'no "{word}", but {listing((name for name in known if "/" not in name), 40)}.')


def _formula(name: str, text: str, quantity_named: Callable[[str], AnyQuantity]) -> AnyQuantity:
    """Return the quantity that the formula `text` stands for. Raises ExpressionError if it is none."""

    def build(syntax: Syntax) -> AnyQuantity | float:
        if syntax.op == "number":
            return float(syntax.value)
        if syntax.op == "name":
            return quantity_named(syntax.value)
        operation = syntax.op
        if operation == "call" and syntax.value in _FUNCTIONS and len(syntax.args) == 1:
            operation = syntax.value
        if operation not in RULES:
            raise ExpressionError(f'"{text}" can have only numbers, quantities, + - * / ^ and {listing(_FUNCTIONS)}.')
        parts = tuple(map(build, syntax.args))
        if all(isinstance(part, float) for part in parts):
            with np.errstate(all="ignore"):
                return float(RULES[operation].value(*parts))
        return Compound("", operation, parts)

    whole = build(parse(text))
    if isinstance(whole, float):
        raise ExpressionError(f'"{text}" names no quantity.')
    return replace(whole, name=name)


def check_choices(variants: Sequence[VariantConfig], measurements: Sequence[Mapping[str, SumsKeys]]) -> None:
    """Raise ConfigError if the settings that act on the sums ask for something that the observables do not have."""
    Quantities(variants[0].config, measurements[0], strict=True)
    _check_metadata(variants, list(measurements[0]))
    for variant, keys in zip(variants, measurements, strict=True):
        reference = variant.config.settings.volume_reference
        if reference and not keys[reference].factorial:
            raise ConfigError(
                f'{variant.config.locate("volume", "reference")}: "{reference}" must be a number of particles: all its '
                "weights 1, and none of its species within another."
            )


def _check_metadata(variants: Sequence[VariantConfig], observables: list[str]) -> None:
    """Refuse a misspelt name, which would leave a class without its Npart, or an observable without its label."""
    config = variants[0].config
    metadata = config.settings.metadata
    if metadata is None:
        return
    if config.settings.derived:
        observables = [*observables, DERIVED]
    classes = [name for variant in variants for name in class_names(variant.config)]  # a scan may change them
    if config.settings.centrality and config.settings.centrality.each_bin:  # only the data tell which bins are filled
        classes += [name for name in metadata.npart if not name.strip("0123456789.-")]
    for key, kind, known in (("npart", "centrality class", classes), ("observables", "observable", observables)):
        for name in getattr(metadata, key):
            if name not in known:
                raise ConfigError(
                    f'{config.locate("metadata", key, name)}: there is no {kind} "{name}". There are: '
                    f"{listing(dict.fromkeys(known), 40)}. Correct it, or drop the key with --set metadata.{key}=null."
                )
