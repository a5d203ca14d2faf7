"""Signing in and out, one's own account, and the management of users and tokens."""

from perenne.errors import Fault, InputError
from perenne_api.web import sessions, unsent
from perenne_api.web.addresses import address, local
from perenne_api.web.pages.oversight.controls import LABELS, typed_controls
from perenne_api.web.routing import BOTH, POST, Route, sign_in_form
from perenne_api.web.visit import Answer, Visit
from perenne_db.access import LONGEST_USER_NAME, ROLES, Role, operator
from perenne_db.accounts import identities, leavers, tokens, users
from perenne_db.operations import controls, quotas
from perenne_db.paging import Window

_DAY = 24 * 3600
_LONGEST_TOKEN_DAYS = 365


def sign_in(visit: Visit) -> Answer:
    target, kept = local(visit.asked("next")), unsent.carried_by(visit)
    if visit.posted:
        with visit.attempt():
            name, password = (
                visit.typed("name").strip()[:LONGEST_USER_NAME],
                visit.typed("password"),
            )
            days = sessions.SESSION_SECONDS / _DAY
            token = users.sign_in(visit.store, name, password, _client(visit), days).token
            visit.user, visit.secret = tokens.authenticate(visit.store, token), token
            answer = unsent.offer(visit, kept) if kept else visit.redirect(target)
            sessions.keep(visit.request, answer, sessions.SESSION, token, sessions.SESSION_SECONDS)
            return answer
    elif visit.user:
        return visit.redirect(target)
    empty = not users.list_users(visit.store, operator(), Window(1)).total
    return sign_in_form(visit, kept, empty)


def sign_out(visit: Visit) -> Answer:
    tokens.surrender(visit.store, visit.actor, visit.secret)
    answer = visit.redirect("/sign-in")
    sessions.keep(visit.request, answer, sessions.SESSION, "", 0)
    return answer


def account(visit: Visit) -> Answer:
    store, actor, issued = visit.store, visit.actor, None
    if visit.typed("issue"):
        issued = identities.own_token(store, actor)
    elif visit.posted:
        with visit.attempt():
            if visit.typed("revoke"):
                tokens.revoke(store, actor, visit.typed("revoke"))
                return visit.redirect(visit.origin())
            if visit.typed("new") != visit.typed("again"):
                raise InputError(Fault("", visit.say("The two new passwords differ")))
            users.change_password(
                store, actor, visit.typed("old"), visit.typed("new"), _client(visit)
            )
            return visit.redirect(address("sign-in", changed="yes"))
    held = tokens.list_tokens(store, actor, visit.window(), user=actor.name, live=True)
    return visit.page(
        "accounts/account.html",
        tokens=held,
        shortest=users.SHORTEST_PASSWORD,
        issued=issued,
        trusted_until=identities.trusted_until(store, actor.name),
        usage=quotas.usage(store, actor, actor.name),
        labels=LABELS,
    )


def everyone(visit: Visit) -> Answer:
    if visit.posted:
        with visit.attempt():
            name = visit.typed("name").strip()
            role: Role = visit.choice("role", Role) or "viewer"
            password = visit.typed("password") or None
            users.add_user(visit.store, visit.actor, name, role, _entities(visit), password)
            return visit.redirect(address("users", name))
    listed = users.list_users(visit.store, visit.actor, visit.window())
    return visit.page(
        "accounts/users.html", users=listed, roles=ROLES, shortest=users.SHORTEST_PASSWORD
    )


def one_user(visit: Visit, name: str) -> Answer:
    store, actor, issued = visit.store, visit.actor, None
    name, left = users.get_user(store, actor, name).name, None
    if visit.posted:
        with visit.attempt():
            if visit.typed("revoke"):
                tokens.revoke(store, actor, visit.typed("revoke"))
            elif visit.typed("leave"):
                left = leavers.leave(store, actor, name)
            elif visit.typed("quotas"):
                controls.set_controls(store, actor, typed_controls(visit), name)
            elif "days" in visit.form:
                issued = tokens.issue(store, actor, name, _days(visit))
            else:
                role, active = visit.choice("role", Role), visit.typed("active") == "yes"
                password = visit.typed("password") or None
                users.change_user(store, actor, name, role, _entities(visit), active, password)
            if not (issued or left):
                return visit.redirect(address("users", name, saved="yes"))
    return visit.page(
        "accounts/user.html",
        user=users.get_user(store, actor, name),
        left=left,
        usage=quotas.usage(store, actor, name),
        quotas=controls.get_controls(store, actor, name),
        labels=LABELS,
        issued=issued,
        tokens=tokens.list_tokens(store, actor, visit.window(), user=name, live=True),
        roles=ROLES,
        shortest=users.SHORTEST_PASSWORD,
        longest=_LONGEST_TOKEN_DAYS,
    )


def _client(visit: Visit) -> str:
    return visit.request.client.host if visit.request.client else ""


def _entities(visit: Visit) -> list[str]:
    return visit.typed("entities").replace(",", " ").split()


def _days(visit: Visit) -> int:
    text = visit.typed("days").strip()
    if not (text.isdecimal() and len(text) < 4 and 1 <= int(text) <= _LONGEST_TOKEN_DAYS):
        raise InputError(Fault(visit.say("Days"), visit.say("is outside the limits"), value=text))
    return int(text)


PAGES = [
    Route("/sign-in", sign_in, BOTH, role=None, heavy=True, lane="passwords"),
    Route("/sign-out", sign_out, POST),
    Route("/account", account, BOTH, heavy=True, lane="passwords"),
    Route("/users", everyone, BOTH, "admin"),
    Route("/users/{name:str}", one_user, BOTH, "admin"),
]
