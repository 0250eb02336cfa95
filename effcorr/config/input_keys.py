"""The `input` section: which files are read, and how their trees make up events."""

import re
from typing import Any, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from effcorr.config.section import Choice, OneOrMore, Real, Section, Text, Whole, invalid


class Friend(Section):
    """One of `friends`: a parallel tree, in the same file or in `files`, which pair up with the input files."""

    tree: str
    files: OneOrMore[str] = Field(default_factory=list)

    @classmethod
    def expand(cls, value: Any) -> Any:
        """Accept the tree alone as a short form."""
        if isinstance(value, str):
            return {"tree": value}
        return value

    @model_validator(mode="after")
    def _files_are_not_empty(self) -> Self:
        if "files" in self.model_fields_set and not self.files:
            raise invalid('the list is empty. For a friend in the same file, leave "files" out.', "files")
        return self

    @model_serializer(mode="wrap")
    def _shortest(self, in_full: SerializerFunctionWrapHandler) -> Any:
        if self.files:
            return in_full(self)
        return self.tree


class EventTable(Section):
    """`input.events`: the tree of events, and the branch by which a track finds its event."""

    tree: str
    index: str | None = None
    match: str | None = None
    friends: OneOrMore[Friend] = Field(default_factory=list)

    @model_validator(mode="after")
    def _one_link(self) -> Self:
        if (self.index is None) == (self.match is None):
            raise invalid('give either "index", the tracks\' branch of row numbers, or "match", a key in both trees.')
        return self

    @model_serializer(mode="wrap")
    def _without_unused(self, in_full: SerializerFunctionWrapHandler) -> Any:
        return _without_empty(in_full(self), "friends")


class RelatedTable(Section):
    """One entry of `input.related`: a further tree, and how an event finds its rows there."""

    tree: str
    row: str | None = None
    match: str | None = None

    @model_validator(mode="after")
    def _one_link(self) -> Self:
        if (self.row is None) == (self.match is None):
            raise invalid('give either "row", the events\' branch of row numbers, or "match", a key in both trees.')
        return self


class InputSettings(Section):
    """The `input` section."""

    files: OneOrMore[str] = Field(default_factory=list)
    tree: Text | None = None
    friends: OneOrMore[Friend] = Field(default_factory=list)
    events: EventTable | None = None
    related: dict[str, RelatedTable] = Field(default_factory=dict)
    one_per_event: OneOrMore[str] = Field(default_factory=list)
    event_id: OneOrMore[str] = Field(default_factory=list)
    repeated_ids: Choice[Literal["error", "separate"]] = "error"
    timeout: Real = Field(default=60.0, gt=0, le=65535)
    retries: Whole = Field(default=3, ge=0, le=100)

    def friends_in_other_files(self) -> dict[tuple[str | int, ...], Friend]:
        """Those of the tracks and then those of the events, each under the path of its key within `input`."""
        friends: dict[tuple[str | int, ...], Friend] = {}
        for place, friend in enumerate(self.friends):
            friends["friends", place] = friend
        for place, friend in enumerate(self.events.friends if self.events else ()):
            friends["events", "friends", place] = friend
        return {path: friend for path, friend in friends.items() if friend.files}

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        if self.events and self.event_id:
            raise invalid('"events" and "event_id" describe different layouts. Give one of them.')
        if self.events and self.one_per_event:
            raise invalid('"one_per_event" is for a tree of collections. With "events", each table has plain rows.')
        if self.events and not self.tree:
            raise invalid('with "events", "tree" must name the table of tracks.')
        return self

    @model_validator(mode="after")
    def _aliases_are_names(self) -> Self:
        for alias in self.related:
            if not re.fullmatch(r"[A-Za-z_]\w*", alias):
                raise invalid(f'"{alias}" cannot begin a name. Use letters, digits and _.', "related", alias)
        return self

    @model_serializer(mode="wrap")
    def _without_unused(self, in_full: SerializerFunctionWrapHandler) -> Any:
        return _without_empty(in_full(self), "related", "one_per_event")


def _without_empty(values: dict[str, Any], *keys: str) -> dict[str, Any]:
    """Keys that effcorr 0.1.0 lacks are stored only where they are used."""
    return {key: value for key, value in values.items() if value or key not in keys}
