"""The one list of worksheet functions, which gives the VBA wrappers, the Function Wizard's help and the reference."""

import functools
import importlib
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import xlwings

from barrierdesk.errors import BarrierDeskError
from barrierdesk.trades import TERMS
from barrierdesk_addin.cells import CellError, marker, marker_of, reason_in
from barrierdesk_addin.log import log, log_path
from barrierdesk_addin.options import asks_for_reason

CATEGORY = "barrierdesk"
ARGUMENT_HELP = TERMS | {
    "options": 'Other terms, as text such as "rebate_at=expiry; version=3" or as two columns of names and values',
}


@dataclass(frozen=True)
class Argument:
    name: str
    help: str
    optional: bool


@dataclass(frozen=True)
class Function:
    name: str
    summary: str
    arguments: tuple[Argument, ...]
    example: str


_FUNCTIONS: dict[str, Function] = {}

Implementation = Callable[..., Any]


def functions() -> list[Function]:
    importlib.import_module("barrierdesk_addin.udfs")
    return list(_FUNCTIONS.values())


def worksheet_function(example: str, **helps: str) -> Callable[[Implementation], Implementation]:
    """Lists a function. Its docstring is its summary, `example` its arguments, and `helps` what TERMS does not say."""

    def register(implementation: Implementation) -> Implementation:
        known = ARGUMENT_HELP | helps
        parameters = inspect.signature(implementation).parameters.values()
        arguments = tuple(Argument(p.name, known[p.name], p.default is not p.empty) for p in parameters)
        name = implementation.__name__
        _FUNCTIONS[name] = Function(
            name, " ".join(str(implementation.__doc__).split()), arguments, f"={name}({example})"
        )
        return exposed(_explaining(implementation), **{argument.name: argument.help for argument in arguments})

    return register


def _explaining(implementation: Implementation) -> Implementation:
    """With `output=problem` in its options, a call that fails as a whole gives the reason as text."""

    @functools.wraps(implementation)
    def explaining(*arguments: Any, **keywords: Any) -> Any:
        try:
            return implementation(*arguments, **keywords)
        except (BarrierDeskError, CellError) as error:
            given = inspect.signature(implementation).bind(*arguments, **keywords).arguments
            if asks_for_reason(given.get("options")):
                return reason_in(marker_of(error))
            raise

    return explaining


def exposed(implementation: Implementation, /, **helps: str) -> Implementation:
    """Lets xlwings call a function. It never raises, since xlwings would show the exception as ordinary text."""

    @functools.wraps(implementation)
    def guarded(*arguments: Any, **keywords: Any) -> Any:
        try:
            return implementation(*arguments, **keywords)
        except (BarrierDeskError, CellError) as error:
            log(f"{implementation.__name__}: {error}")
            return marker_of(error)
        except Exception as error:
            log(f"{implementation.__name__} failed.", error=error)
            return marker(f"barrierdesk failed with {error!r}. The details are in {log_path()}.")

    guarded.__annotations__ = {}  # xlwings would look for a converter for each type
    function = guarded
    for name in inspect.signature(implementation).parameters:
        # The default converter turns #N/A into a blank, and forgets whether a range was a row or a column.
        function = xlwings.arg(name, "raw", doc=helps.get(name, name))(function)
    return xlwings.func(category=CATEGORY)(function)
