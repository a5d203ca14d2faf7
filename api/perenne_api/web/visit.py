"""One request for a page: who asks, in which language, what they typed, and the ways to answer."""

import datetime
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any, get_args
from urllib.parse import quote, urlencode

import jinja2
from litestar import Response
from markupsafe import Markup

from perenne.errors import Fault, InputError, grouped
from perenne.messages import as_message, worded
from perenne_api.http.common import AnyRequest
from perenne_api.reports.content import AnyChart, Cell, Section, Text, Unit, Value, Words
from perenne_api.reports.page import Link, no_link, section_html
from perenne_api.reports.words.labels import label
from perenne_api.reports.words.language import Language, spoken
from perenne_api.services.received import Received
from perenne_api.web import addresses, manual_links, sessions, static
from perenne_api.web.tables import words as table_words
from perenne_db.access import Actor
from perenne_db.accounts import users
from perenne_db.contents import runs
from perenne_db.errors import Refusal
from perenne_db.paging import Window
from perenne_db.privacy import contracts
from perenne_db.store import Store

Answer = Response[Any]
PAGE_ROWS = 50

_HEADERS = {
    # Plotly writes styles into the page. No script may be inline.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
        "img-src 'self' data:; connect-src 'self'; form-action 'self'; base-uri 'none'; "
        "frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
}


@dataclass
class Visit:
    """`secret` is the cookie to which this visitor's forms are tied."""

    request: AnyRequest
    store: Store
    secret: str = ""
    user: Actor | None = None
    form: dict[str, str] = field(default_factory=dict)
    file: Received | None = None
    faults: list[Fault] = field(default_factory=list)
    charted: bool = False

    @property
    def actor(self) -> Actor:
        assert self.user is not None, "only a public page has no user"
        return self.user

    @property
    def posted(self) -> bool:
        return self.request.method == "POST"

    @property
    def language(self) -> Language:
        return spoken(sessions.language_of(self.request, self.typed("language")))

    @property
    def keyless(self) -> Language:
        """For reports and findings. Keys are English, so a French page puts them in words."""
        return self.language if self.language.code == "en" else self.language.on_paper()

    # What was asked

    def asked(self, name: str) -> str:
        return str(self.request.query_params.get(name, "")).strip()

    def typed(self, name: str) -> str:
        return self.form.get(name, "")

    def filters(self, *names: str) -> dict[str, Any]:
        return {name: self.asked(name) or None for name in names}

    def choice(self, name: str, choices: Any) -> Any:
        """One of a `Literal`'s values, from the form or the address; None if there is none."""
        given = self.typed(name) or self.asked(name)
        if given and given not in get_args(choices):
            raise InputError(Fault(name, self.say("is not one of the choices"), value=given))
        return given or None

    def date(self, name: str) -> datetime.date | None:
        try:
            return datetime.date.fromisoformat(self.asked(name)) if self.asked(name) else None
        except ValueError as error:
            fault = Fault(name, self.say("is not a date"), value=self.asked(name))
            raise InputError(fault) from error

    def window(self) -> Window:
        number = self.asked("page")
        page = int(number) if number.isdecimal() and len(number) < 8 else 1
        return Window(PAGE_ROWS, PAGE_ROWS * max(page - 1, 0))

    def run(self, run: str) -> runs.RunDetail:
        """With its findings in the visitor's language."""
        return runs.get_run(self.store, self.actor, run, self.language.code, self.keyless.words)

    def entities(self) -> list[str]:
        return users.entities_of(self.store, self.actor)

    def may_read(self, columns: Collection[str]) -> bool:
        """False for a table of contracts, if the user's role sees none."""
        return contracts.seen_by(self.actor) or not contracts.among(columns)

    def entity(self) -> str:
        named = self.typed("entity") or self.asked("entity")
        return self.actor.entity(named or self.actor.entities[0])

    def origin(self) -> str:
        """The address of this page, or of the one whose form was sent."""
        return addresses.local(self.typed("origin")) if self.posted else self.here()

    def here(self, **changes: Any) -> str:
        """This page's address with some of its query changed."""
        pairs = self.request.query_params.multi_items()
        kept = [(key, value) for key, value in pairs if key not in (*changes, "language")]
        query = urlencode(kept + [(k, v) for k, v in changes.items() if v is not None])
        return quote(self.request.url.path, safe="/@") + (f"?{query}" if query else "")

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Note why the block was refused and carry on, to show the form again as it was typed."""
        try:
            yield
        except InputError as error:
            self.faults += error.faults
        except Refusal as error:
            self.faults.append(Fault("", as_message(error)))

    # Words

    def say(self, words: Words, **values: Cell | Value) -> str:
        if not values or isinstance(words, Text):
            return self.language.words(words)
        typed = {
            name: v if isinstance(v, Value) else Value(v, "count" if type(v) is int else "text")
            for name, v in values.items()
        }
        return self.language.words(Text(words, typed))

    def name(self, identifier: str) -> str:
        return self.say(label(identifier))

    def show(self, cell: Cell, unit: Unit = "text") -> str:
        return self.language.value(Value(cell, unit))

    def prose(self, english: str) -> Markup:
        """A sentence from the engine: translated if it can be, or else marked as English."""
        known = english in self.language.catalogue
        sentence = self.say(str(english)) if known else worded(english, self.language.code)
        escaped = str(Markup.escape(sentence))
        escaped = re.sub(r"`?\binputs\.([a-z0-9_]+)`?", self._quoted_input, escaped)
        text = Markup(re.sub("`([^`]+)`", r"<code>\1</code>", escaped))
        if self.language.code == "en" or known or sentence != english:
            return text
        return Markup('<span lang="en">{}</span>').format(text)

    def _quoted_input(self, key: re.Match[str]) -> str:
        """A form shows an input under its name, not under its key."""
        return str(Markup.escape(self.say("“{name}”", name=self.name(key[1]))))

    def drawn(self, sections: Sequence[Section], link: Link = no_link) -> Markup:
        shown = [section for section in sections if section.blocks or section.lead]
        self.charted |= any(isinstance(b, AnyChart) for section in shown for b in section.blocks)
        return Markup("".join(section_html(section, self.keyless, link) for section in shown))

    # Answers

    def page(self, template: str, status: int = 200, **values: Any) -> Answer:
        common = {"visit": self, "say": self.say, "show": self.show, "name": self.name}
        common["manual"] = self._manual(values)
        html = _environment().get_template(template).render(common | values)
        response = Response(html, status_code=status, media_type="text/html", headers=_HEADERS)
        if self.asked("language"):
            code, seconds = self.language.code, sessions.LANGUAGE_SECONDS
            sessions.keep(self.request, response, sessions.LANGUAGE, code, seconds)
        return response

    def _manual(self, values: dict[str, Any]) -> str:
        route = str(self.request.scope.get("path_template", ""))
        run = values.get("run") or values.get("original")
        kind = self.request.scope.get("path_params", {}).get("kind") or getattr(run, "kind", "")
        page = manual_links.page_of(route, kind or "")
        return f"/manual/{page}/" if page else "/manual/"

    def redirect(self, target: str) -> Answer:
        return Response(b"", status_code=303, media_type="text/html", headers={"Location": target})


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("perenne_api.web"),
        autoescape=True,
        auto_reload=False,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {
        "address": addresses.address,
        "title_of": table_words.title,
        "grouped": grouped,
        "of_version": addresses.of_version,
        "of_closing": addresses.of_closing,
        "of_subject": addresses.of_subject,
        "asset": static.address,
        "proof": sessions.proof,
    }
    return environment
