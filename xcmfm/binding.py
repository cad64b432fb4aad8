"""Functions as methods of an accessor, with one signature and one docstring for both."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

Subject = TypeVar("Subject")
Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


class Bound(Generic[Subject]):
    """Holds the object that its methods pass as their first argument, and nothing else."""

    def __init__(self, subject: Subject) -> None:
        self._subject = subject


def method(
    function: Callable[Concatenate[Any, Arguments], Returned],
) -> Callable[Concatenate[Any, Arguments], Returned]:
    @wraps(function)
    def call(self: Bound[Any], /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        return function(self._subject, *args, **kwargs)

    return call
