"""The cache of everything that is computed from one chunk of events."""

from __future__ import annotations

import contextlib
import functools
from collections import ChainMap
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any, Concatenate, ParamSpec, TypeVar

from effcorr.events.chunk import Chunk
from effcorr.expressions.evaluation.compiled import Plan

Arguments = ParamSpec("Arguments")
Computed = TypeVar("Computed")


@dataclass
class Remarks:
    """What was noticed while the expressions of a chunk were evaluated."""

    #: warnings for the user
    doubts: set[str] = field(default_factory=set)
    #: what effcorr 0.1.0 would have got wrong
    misread_before: set[str] = field(default_factory=set)
    #: the text of the expression that is being evaluated
    subject: str = ""


class ChunkScope:
    """Holds a chunk and the results of the `once_per_chunk` functions, and frees both when its `with` block ends."""

    def __init__(self, chunk: Chunk, plan: Plan | None = None) -> None:
        """Without a `plan` of compiled passes, numpy evaluates everything."""
        self.chunk = chunk
        self.plan = plan or Plan()
        self.remarks = Remarks()
        self._results: ChainMap[Hashable, Any] = ChainMap()

    def __enter__(self) -> ChunkScope:
        return self

    def __exit__(self, *exception: object) -> None:
        self._results = ChainMap()
        del self.chunk

    @contextlib.contextmanager
    def nested(self) -> Iterator[None]:
        """Open a block that can use the results so far. The results that it adds are freed at its end."""
        self._results = self._results.new_child()
        try:
            yield
        finally:
            self._results = self._results.parents


def once_per_chunk(
    function: Callable[Concatenate[ChunkScope, Arguments], Computed],
) -> Callable[Concatenate[ChunkScope, Arguments], Computed]:
    """Cache a function's result in the scope that is its first argument. Callers must not change the result.

    The other arguments are the key, so the function must depend on nothing else. Expressions and parts of an
    analysis are compared by their content, and the results of other cached functions by their identity.
    """

    @functools.wraps(function)
    def cached(scope: ChunkScope, /, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Computed:
        key = (function, *arguments, *keywords.items())
        if key not in scope._results:
            scope._results[key] = function(scope, *arguments, **keywords)
        return scope._results[key]

    return cached
