"""The cuts of `select.events`, `select.tracks` and a species' `select`: one cut, a list, or a mapping by name."""

import re
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator

from effcorr.config.section import Form, as_list, expression_text, invalid
from effcorr.files.yaml import KeyPath

#: in an override, this stands before the name of a cut that is to be added
NEW_CUT = "+"


@dataclass(frozen=True)
class Cut:
    """One condition."""

    #: the last step of its path in the config: its name, or its place in a list
    key: str | int
    text: str

    @property
    def label(self) -> str:
        """What the cut flow calls it."""
        if isinstance(self.key, str):
            return self.key
        return self.text


def holds_cuts(path: KeyPath) -> bool:
    """Whether cuts stand at this path of a config."""
    steps = [str(step).strip().lower() for step in path]
    if len(steps) == 3:
        return steps[0] == "species" and steps[2] == "select"
    return steps in (["select", "events"], ["select", "tracks"])


def _cuts(value: Any) -> list[Cut]:
    if isinstance(value, dict):
        return [_named_cut(name, text) for name, text in value.items()]
    cuts = [Cut(place, expression_text(text, place)) for place, text in enumerate(as_list(value))]
    for cut in cuts:
        if len(cuts) > 1 and re.match(r"-?\d+\s*($|and\b|or\b|&&|\|\|)", cut.text):
            message = f'"{cut.text}" is no cut. Write decimals with a point: YAML splits [...] at each comma.'
            raise invalid(message, cut.key)
    return cuts


def _named_cut(name: str, text: Any) -> Cut:
    if not name.strip() or name.startswith(NEW_CUT):
        raise invalid(f'the name of a cut cannot be empty or start with "{NEW_CUT}".', name)
    if text is None:
        raise invalid('expected "name: cut". Inside {...}, quote a cut that holds a comma.', name)
    return Cut(name, expression_text(text, name))


def _written(cuts: list[Cut]) -> Any:
    if cuts and isinstance(cuts[0].key, str):
        return {cut.key: cut.text for cut in cuts}
    return [cut.text for cut in cuts]


#: in the order in which they apply
Cuts = Annotated[list[Cut], PlainValidator(_cuts), PlainSerializer(_written), Form.CUTS]
