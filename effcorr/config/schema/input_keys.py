"""The `input` section: which files are read, and how their trees make up events."""

import re
from typing import Any, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from effcorr.config.schema.section import Choice, OneOrMore, Real, Section, Text, Whole, invalid


class Friend(Section):
    """One of `friends`: a parallel tree, in the same file or in `files`, which pair up with the input files."""

    short_form = str

    tree: str = Field(
        description="The friend's name. It is sought in the folder of the tracks; `/pid` is at the top of its file."
    )
    files: OneOrMore[str] = Field(
        default_factory=list,
        description="The files that hold it, which pair up with the input files in order. By default it is in the "
        "input file.",
    )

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
    def _short_form_if_possible(self, serialize: SerializerFunctionWrapHandler) -> Any:
        if self.files:
            return serialize(self)
        return self.tree


class EventTable(Section):
    """`input.events`: the tree of events, and the branch by which a track finds its event."""

    tree: str = Field(description="The tree with one entry for each event.")
    index: str | None = Field(
        default=None,
        description="The tracks' branch that holds their event's entry number. Tracks with a negative one are left "
        "out.",
    )
    match: str | None = Field(default=None, description="In place of `index`: an event number that both trees hold.")
    friends: OneOrMore[Friend] = Field(
        default_factory=list, description="Trees with the same entries as the tree of events, and further branches."
    )

    @model_validator(mode="after")
    def _has_one_link(self) -> Self:
        if (self.index is None) == (self.match is None):
            raise invalid('give either "index", the tracks\' branch of row numbers, or "match", a key in both trees.')
        return self

    @model_serializer(mode="wrap")
    def _without_unused(self, serialize: SerializerFunctionWrapHandler) -> Any:
        return _without_empty(serialize(self), "friends")


class RelatedTable(Section):
    """One entry of `input.related`: a further tree, and how an event finds its rows there."""

    tree: str = Field(description="The tree's name, in the folder of the events.")
    row: str | None = Field(
        default=None,
        description="The events' branch of entry numbers in this tree. Its branches are then values of the event.",
    )
    match: str | None = Field(
        default=None,
        description="In place of `row`: a branch of both trees. All rows that equal the event in it form a collection.",
    )
    index: str | None = Field(
        default=None,
        description="In place of `row`: this tree's branch of the events' entry numbers. The rows that point to an "
        "event form a collection, and those with a negative number are left out.",
    )

    @model_validator(mode="after")
    def _has_one_link(self) -> Self:
        if [self.row, self.match, self.index].count(None) != 2:
            raise invalid(
                'give either "row", the events\' branch of row numbers, or "match", a key in both trees, '
                "or \"index\", this tree's branch of the events' entry numbers."
            )
        return self

    @model_serializer(mode="wrap")
    def _without_unused(self, serialize: SerializerFunctionWrapHandler) -> Any:
        return _without_empty(serialize(self), "index")


class InputSettings(Section):
    """The `input` section."""

    files: OneOrMore[str] = Field(
        default_factory=list,
        description='Paths, globs, URLs, or `"@list.txt"` for a list of them. `file.root:tree` names another tree '
        "for one file. Files on the command line replace these.",
    )
    tree: Text | None = Field(
        default=None,
        description="The tree or RNTuple, with a pattern for its folders if there are several: `DF_*/O2track`. It "
        "may be left out if a file has one tree.",
    )
    friends: OneOrMore[Friend] = Field(
        default_factory=list,
        description="Trees with the same entries as `tree`, and further branches. The short form is a tree's name.",
    )
    events: EventTable | None = Field(
        default=None,
        description="For tracks and events in separate trees: the tree of events, and how a track finds its event. "
        "`tree` is then that of the tracks.",
    )
    related: dict[str, RelatedTable] = Field(
        default_factory=dict,
        description="Further trees of the same folder, each under the name that expressions use for it.",
    )
    one_per_event: OneOrMore[str] = Field(
        default_factory=list,
        description="Collections that have one row in each entry. Their members become values of the event.",
    )
    event_id: OneOrMore[str] = Field(
        default_factory=list,
        description="The branches that identify an event, for a tree with one row per track or an event over several "
        "entries. Neighbouring entries with one id are one event.",
    )
    repeated_ids: Choice[Literal["error", "separate"]] = Field(
        default="error",
        description="What an `event_id` is that comes back later in its file: an error, or a separate event.",
    )
    timeout: Real = Field(
        default=60.0, gt=0, le=65535, description="The seconds after which a request to a silent server fails."
    )
    retries: Whole = Field(
        default=3, ge=0, le=100, description="How often a failed request to a server is repeated, with growing pauses."
    )

    def friends_in_other_files(self) -> dict[tuple[str | int, ...], Friend]:
        """Return the friends that have their own `files`, by their key paths within `input`, the tracks' first."""
        friends: dict[tuple[str | int, ...], Friend] = {}
        for index, friend in enumerate(self.friends):
            friends["friends", index] = friend
        for index, friend in enumerate(self.events.friends if self.events else ()):
            friends["events", "friends", index] = friend
        return {path: friend for path, friend in friends.items() if friend.files}

    @model_validator(mode="after")
    def _has_one_layout(self) -> Self:
        if self.events and self.event_id:
            raise invalid('"events" and "event_id" describe different layouts. Give one of them.')
        if self.events and self.one_per_event:
            raise invalid('"one_per_event" is for a tree of collections. With "events", each table has plain rows.')
        if self.event_id and any(table.index is not None for table in self.related.values()):
            raise invalid('"index" needs a tree with one entry for each event, and not "event_id".', "related")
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
    def _without_unused(self, serialize: SerializerFunctionWrapHandler) -> Any:
        return _without_empty(serialize(self), "related", "one_per_event")


def _without_empty(values: dict[str, Any], *keys: str) -> dict[str, Any]:
    """Return the values without those of `keys` that are empty, so that a config is stored as 0.1.0 stored it."""
    return {key: value for key, value in values.items() if value or key not in keys}
