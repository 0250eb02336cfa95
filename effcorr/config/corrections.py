"""The `pileup` and `volume` sections: corrections that act on the sums of the fine bins."""

from typing import Self

from pydantic import Field, model_validator

from effcorr.config.section import Real, Section, Text, invalid


class PileUpSettings(Section):
    """The `pileup` section."""

    strict_about_blanks = True

    fraction: Real = Field(ge=0, lt=1, description="The share of events that are two collisions.")
    single: str | None = Field(
        default=None,
        description="The multiplicity distribution of single collisions, as any 1-D map. Without it, no trigger or "
        "cut may lose small events.",
    )


class VolumeSettings(Section):
    """The `volume` section."""

    strict_about_blanks = True

    sources: str | None = Field(
        default=None, description="A 2-D histogram of a model's events: `centrality.by`, then the number of sources."
    )
    reference: Text | None = Field(
        default=None,
        description="In place of `sources`: an observable that counts other particles, of which each source gives a "
        "Poisson number.",
    )
    correct: bool = Field(
        default=True, description="If false, the values stay as they are, and the sources are only reported."
    )

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.sources is None) == (self.reference is None):
            raise invalid('give either "sources" or "reference".')
        return self
