"""The `metadata` section: what figures and exports say about the data. It changes no number."""

from typing import Annotated

from pydantic import Field

from effcorr.config.section import Real, Section, Text


class Metadata(Section):
    """The `metadata` section."""

    experiment: Text | None = Field(default=None, description="The experiment's name, such as `STAR`.")
    system: Text | None = Field(default=None, description="What collides, such as `Au+Au`.")
    energy: Real | None = Field(
        default=None, gt=0, allow_inf_nan=False, description="The collision energy √s_NN in GeV."
    )
    labels: list[Text] = Field(default_factory=list, description="Further lines of text, such as the acceptance.")
    observables: dict[str, Text] = Field(default_factory=dict, description="How each observable is shown, by its name.")
    npart: dict[str, Annotated[Real, Field(gt=0, allow_inf_nan=False)]] = Field(
        default_factory=dict, description="The mean number of participants in each centrality class, by its name."
    )
    baryons: dict[str, Annotated[Real, Field(gt=0, allow_inf_nan=False)]] = Field(
        default_factory=dict,
        description="The mean number of baryons in full phase space in each class, for `plot --conservation`.",
    )
    antibaryons: dict[str, Annotated[Real, Field(ge=0, allow_inf_nan=False)]] = Field(
        default_factory=dict,
        description="The mean number of antibaryons in full phase space in each class, for `plot --conservation`.",
    )
