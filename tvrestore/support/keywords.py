"""Functions whose arguments are the fields of a dataclass, so that each is declared once."""

import dataclasses
import functools
import inspect
import textwrap
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec, Self, TypeVar

from tvrestore.support.arrays import device_of

P = ParamSpec("P")
R = TypeVar("R")


class About(NamedTuple):
    """What an `Annotated` field means, and a function of its name and value that refuses a bad one."""

    text: str
    check: Callable[[str, Any], Any] | None = None


@dataclasses.dataclass(frozen=True)
class Arguments:
    def __post_init__(self) -> None:
        for name, about in _described(type(self)).items():
            if about.check:
                about.check(name, getattr(self, name))

    @classmethod
    def of(cls, other: "Arguments", **changes: Any) -> Self:
        """With the fields that the other has too."""
        shared = {name: getattr(other, name) for name in vars(other).keys() & _described(cls)}
        return cls(**shared | changes)


A = TypeVar("A", bound=Arguments)


def _described(kind: Any) -> dict[str, About]:
    return {name: field.type.__metadata__[-1] for name, field in kind.__dataclass_fields__.items()}


def called_with(arguments: Callable[P, A]) -> Callable[[Callable[[A], R]], Callable[P, R]]:
    """Gives a function of one dataclass that class's signature, for editors and `help` alike.

    The line "{parameters}" of its docstring becomes the fields' descriptions.
    """
    signature, described = inspect.signature(arguments), _described(arguments)
    plain = [p.replace(annotation=p.annotation.__origin__) for p in signature.parameters.values()]
    section = "Parameters\n----------" + "".join(
        f"\n{name}\n" + textwrap.indent(textwrap.fill(described[name].text, 88), "    ")
        for name in signature.parameters
    )

    def decorate(function: Callable[[A], R]) -> Callable[P, R]:
        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> R:
            with device_of(*args, *kwargs.values()):
                return function(arguments(*args, **kwargs))

        returned = function.__annotations__["return"]
        vars(call)["__signature__"] = inspect.Signature(plain, return_annotation=returned)
        call.__annotations__ = {p.name: p.annotation for p in plain} | {"return": returned}
        call.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("{parameters}", section)
        vars(arguments)["__init__"].__qualname__ = function.__name__  # which a TypeError names
        return call

    return decorate
