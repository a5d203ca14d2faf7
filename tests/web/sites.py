"""A store with a small fictional insurer, and clients that fill in forms as a browser would."""

import html
import re
import tempfile
from contextlib import contextmanager
from functools import cache
from html.parser import HTMLParser
from pathlib import Path

from litestar.testing import TestClient

from perenne import examples
from perenne.examples import ExampleOptions
from perenne_api.http.application import create_app
from perenne_api.services import studies
from perenne_api.web.sessions import SESSION, proof
from perenne_db.accounts import tokens, users
from tests.db.stores import ADMIN, ANALYST

PASSWORD = "correct horse battery"
MARKUP = '<img src=x onerror="window.broken=1"><b>{x}</b>'
SMALL = {"scenarios.count": 16, "scenarios.years": 15}
USERS = {"viewer": "life", "analyst": "life", "reviewer": "life", "admin": "life"}


@cache
def insurer_files():
    return examples.example_files(ExampleOptions(policies=120, bonds=10), ["valuation"])


def valuation(store, label, changes=None):
    with tempfile.TemporaryDirectory() as folder:
        examples.write(insurer_files(), Path(folder))
        study = Path(folder, "valuation.toml")
        request = studies.from_file(store, ANALYST, study, SMALL | (changes or {}), None, label)
    return studies.run_now(store, ANALYST, request)


def add_users(store, password=None):
    for role, entity in USERS.items():
        users.add_user(store, ADMIN, role, role, [entity], password)
    users.add_user(store, ADMIN, "foreigner", "reviewer", ["pensions"])


class Site:
    def __init__(self, store, client):
        self.store, self.client = store, client
        self.token = cache(lambda user: tokens.issue(store, ADMIN, user, 1).token)

    def send(self, user, method, path, headers=None, **more):
        self.client.cookies.clear()
        cookie = {"Cookie": f"{SESSION}={self.token(user)}"} if user else {}
        headers = cookie | (headers or {})
        return self.client.request(method, path, headers=headers, follow_redirects=False, **more)

    def get(self, user, path, **more):
        return self.send(user, "GET", path, **more)

    def post(self, user, path, values=None, **more):
        data = (values or {}) | {"proof": proof(self.token(user))}
        return self.send(user, "POST", path, data=data, **more)

    def submit(self, user, path, changes=None):
        """Open a page, change some of its controls, and send them all."""
        return self.post(user, path, controls(self.get(user, path)) | (changes or {}))


@contextmanager
def site_on(store):
    with TestClient(create_app(store), "http://127.0.0.1") as client:
        yield Site(store, client)


class _Controls(HTMLParser):
    def __init__(self):
        super().__init__()
        self.values, self.select = {}, None

    def handle_starttag(self, tag, attrs):
        given = dict(attrs)
        if tag == "input" and (given.get("type") != "checkbox" or "checked" in given):
            self.values[given["name"]] = given.get("value", "")
        elif tag == "select":
            self.select = given["name"]
            self.values.pop(self.select, None)
        elif tag == "option" and self.select:
            shown = self.values.get(self.select, given["value"])
            self.values[self.select] = given["value"] if "selected" in given else shown

    def handle_endtag(self, tag):
        if tag == "select":
            self.select = None


def controls(response):
    assert response.status_code == 200, text(response)
    parser = _Controls()
    parser.feed(response.text)
    return parser.values


def text(response):
    bare = re.sub(r"<script.*?</script>|<[^>]+>", " ", response.text, flags=re.S)
    return " ".join(html.unescape(bare).split())


def links(response):
    return [html.unescape(found) for found in re.findall(r'<a [^>]*href="(/[^"#]*)', response.text)]


def landed(response):
    assert response.status_code == 303, text(response)
    return response.headers["Location"]
