"""A form that outlived its session: its text is kept in the page, to be sent again.

Nothing is stored and nothing is done until a user who has signed in presses the button.
"""

from dataclasses import dataclass

from perenne_api.web import sessions
from perenne_api.web.addresses import local
from perenne_api.web.visit import Answer, Visit

_TARGET, _PREFIX = "unsent", "unsent."
_PASSWORDS = {"password", "old", "new", "again"}
_ON_EVERY_FORM = {"proof", "language", "origin"}


@dataclass(frozen=True)
class Unsent:
    """`fields` include the form's language, which sets how its numbers are read."""

    target: str
    fields: dict[str, str]

    def carried(self) -> dict[str, str]:
        """As hidden fields of the sign-in form."""
        return {_TARGET: self.target} | {_PREFIX + name: v for name, v in self.fields.items()}


def of(visit: Visit) -> Unsent | None:
    """The form just received, unless it is empty, has a password or a file, or is not ours."""
    typed = visit.form.keys() - _ON_EVERY_FORM
    if not typed or typed & _PASSWORDS or visit.file or not sessions.from_own_page(visit.request):
        return None
    return Unsent(visit.here(), {name: v for name, v in visit.form.items() if name != "proof"})


def carried_by(visit: Visit) -> Unsent | None:
    """The form that the sign-in form carried."""
    if not visit.typed(_TARGET):
        return None
    fields = {n.removeprefix(_PREFIX): v for n, v in visit.form.items() if n.startswith(_PREFIX)}
    return Unsent(local(visit.typed(_TARGET)), fields)


def offer(visit: Visit, form: Unsent) -> Answer:
    """Ask the user to send it again, with the proof of the present session."""
    return visit.page("accounts/unsent.html", unsent=form)
