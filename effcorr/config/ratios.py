"""Checks the `ratios` that a config asks for against what its observables have."""

from collections.abc import Mapping

from effcorr.config.load import Config
from effcorr.errors import ConfigError, listing
from effcorr.maths.quantities import linear_forms
from effcorr.maths.series import basis_of


def check_ratios(config: Config, factorial: Mapping[str, bool]) -> None:
    """`factorial` says which observables have factorial cumulants."""
    settings = config.settings
    available = [linear_forms(basis_of(1, settings.order), factorial[name]) for name in settings.observables]
    available += [linear_forms(basis_of(len(m.of), settings.mixed_order(n)), False) for n, m in settings.mixed.items()]
    for place, ratio in enumerate(settings.ratios):
        parts = ratio.split("/")
        if len(parts) != 2 or not any(parts[0] in forms and parts[1] in forms for forms in available):
            names = listing(dict.fromkeys(name for forms in available for name in forms), 40)
            raise ConfigError(
                f'{config.locate("ratios", place)}: "{ratio}" is no ratio A/B of two quantities of one observable. '
                f"At order {settings.order} there are: {names}."
            )
