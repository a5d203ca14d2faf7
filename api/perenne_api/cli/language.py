"""The option `--language`, which every command takes."""

import functools
import inspect
import os
from collections.abc import Callable
from contextvars import ContextVar
from typing import Annotated, Any

from cyclopts import App, Parameter

from perenne.messages import worded
from perenne.wording import Language

VARIABLE = "PERENNE_LANGUAGE"

Option = Annotated[Language, Parameter(help="Of findings, faults and reports.", env_var=VARIABLE)]

_chosen: ContextVar[Language] = ContextVar("language", default="en")


def chosen() -> Language:
    return _chosen.get()


def in_words(sentence: str | BaseException) -> str:
    return worded(sentence, chosen())


def offer(app: App) -> None:
    """Give the option to every command, at any depth."""
    _chosen.set("fr" if os.getenv(VARIABLE) == "fr" else "en")
    for name in app:
        if not name.startswith("-"):
            offer(app[name])
    if app.default_command:
        app.default_command = _with_option(app.default_command)


def _with_option(command: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(command)
    def in_language(*arguments: Any, language: Language = "en", **options: Any) -> Any:
        _chosen.set(language)
        return command(*arguments, **options)

    own = inspect.signature(command)
    keyword = inspect.Parameter.KEYWORD_ONLY
    option = inspect.Parameter("language", keyword, default="en", annotation=Option)
    signature = own.replace(parameters=[*own.parameters.values(), option])
    vars(in_language)["__signature__"] = signature
    in_language.__annotations__ = command.__annotations__ | {"language": Option}
    return in_language
