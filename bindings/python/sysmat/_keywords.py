"""Shows a function's options to help() and to notebooks."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from ._messages import in_keywords
from ._options import HELP

Function = TypeVar("Function", bound=Callable[..., Any])


def lists(options: type) -> Callable[[Function], Function]:
    """Puts the keys of a TypedDict in the place of ``**options``."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        own = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
        kinds = {k: v for k, v in options.__annotations__.items() if k not in signature.parameters}
        named = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for name, kind in kinds.items()
        ]
        function.__signature__ = signature.replace(parameters=own + named)  # type: ignore[attr-defined]
        lines = "".join(f"\n{name}\n    {in_keywords(HELP[name])}" for name in kinds)
        function.__doc__ = (
            f"{inspect.getdoc(function)}\n\nOther Parameters\n----------------{lines}"
        )
        return function

    return decorate
