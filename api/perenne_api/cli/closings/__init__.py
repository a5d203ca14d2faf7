"""The commands of `perenne closing`."""

from cyclopts import App, Group

from perenne_api.cli.closings import preparing, reviewing

TITLE = "Close a period"


def register(app: App, group: Group) -> None:
    about = "One date's inputs, official runs, review and board paper."
    closing = App(name="closing", help=about, group=group)
    commands = (*preparing.COMMANDS, *reviewing.COMMANDS)
    for position, command in enumerate(commands):
        closing.command(command, name=command.__name__.removesuffix("_closing"), sort_key=position)
    app.command(closing)
