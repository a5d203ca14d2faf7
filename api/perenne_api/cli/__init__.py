"""The `perenne` command. Each command imports what it needs when it runs, so help is quick."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence

from cyclopts import App, CycloptsError, Group, Parameter

from perenne.errors import InputError
from perenne.messages import Message
from perenne_api.cli import (
    closings,
    evidence,
    language,
    manual,
    operations,
    privacy,
    results,
    studies,
    team,
    terminal,
)
from perenne_db.errors import Refusal, StoreError

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def _version() -> str:
    from importlib.metadata import version

    return version("perenne")


def application() -> App:
    app = App(
        name="perenne",
        help="Solvency II valuation and capital for French life insurers, contract by contract.",
        help_format="plaintext",
        version=_version,
        default_parameter=Parameter(negative=()),
        result_action="return_value",
    )
    modules = (studies, results, closings, evidence, team, operations, privacy)
    for position, module in enumerate(modules):
        module.register(app, Group(module.TITLE, sort_key=position))
    manual.register(app, Group(manual.TITLE, sort_key=position + 1))
    language.offer(app)
    return app


def _spare_the_collector() -> None:
    """Imports make many objects and free none, so the garbage collector need not go over them.

    Its passes at exit took a sixth of a run. Nothing waits for them: files and the database are
    closed by `with` blocks.
    """
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if arguments[:1] == ["--language"]:
        arguments = [*arguments[2:], *arguments[:2]]
    _spare_the_collector()
    terminal.prepare_streams()
    as_json = "--json" in arguments
    try:
        return int(application()(arguments, exit_on_error=False, print_error=False) or 0)
    except InputError as error:
        return terminal.fail(error, BAD_INPUT, as_json)
    except (CycloptsError, Refusal) as error:
        return terminal.fail(error, BAD_INPUT, as_json)
    except KeyboardInterrupt:
        return terminal.fail(Message("Interrupted."), INTERRUPTED, as_json)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except (StoreError, OSError, ArithmeticError) as error:
        return terminal.fail(error, FAILED, as_json)
    except Exception as error:
        from sqlalchemy.exc import DBAPIError

        if not isinstance(error, DBAPIError):
            raise
        return terminal.fail(
            Message("The database cannot be used: {reason}", reason=error.orig), FAILED, as_json
        )
