"""The `metadata` section: what figures and exports say about the data. It changes no number."""

from typing import Annotated

from pydantic import Field

from effcorr.config.section import Real, Section, Text


class Metadata(Section):
    """The `metadata` section."""

    experiment: Text | None = None
    system: Text | None = None
    #: sqrt(s_NN) in GeV
    energy: Real | None = Field(default=None, gt=0, allow_inf_nan=False)
    #: further lines, such as the acceptance
    labels: list[Text] = Field(default_factory=list)
    #: how each observable is shown
    observables: dict[str, Text] = Field(default_factory=dict)
    #: <Npart> of each centrality class
    npart: dict[str, Annotated[Real, Field(gt=0, allow_inf_nan=False)]] = Field(default_factory=dict)
