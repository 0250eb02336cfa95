"""The `pileup` and `volume` sections: corrections that act on the sums of the fine bins."""

from typing import Self

from pydantic import Field, model_validator

from effcorr.config.section import Real, Section, Text, invalid


class PileUpSettings(Section):
    """The `pileup` section."""

    strict_about_blanks = True

    fraction: Real = Field(ge=0, lt=1)
    single: str | None = None


class VolumeSettings(Section):
    """The `volume` section."""

    strict_about_blanks = True

    sources: str | None = None
    reference: Text | None = None
    correct: bool = True

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.sources is None) == (self.reference is None):
            raise invalid('give either "sources" or "reference".')
        return self
