"""The SQL editor. A query's answer has an address, so that it can be shared."""

from perenne_api.http import transfers
from perenne_api.services.table_files import Download
from perenne_api.web.addresses import address
from perenne_api.web.routing import BOTH, Route
from perenne_api.web.tables import grids
from perenne_api.web.visit import Answer, Visit
from perenne_db.sql import catalogue, saved
from perenne_db.sql.query import answered

_LONGEST_ADDRESS = 6000
EXAMPLES = {
    "The ratio of each run": (
        "SELECT run, label, valuation_date, review, value AS solvency_ratio\n"
        "FROM runs JOIN metrics USING (run)\n"
        "WHERE name = 'solvency_ratio'\nORDER BY created_at DESC"
    ),
    "Own funds and SCR in columns": (
        "PIVOT (SELECT run, name, value FROM metrics)\n"
        "ON name IN ('own_funds', 'scr') USING first(value)\nORDER BY run"
    ),
    "The largest contracts": (
        "SELECT run, policy_id, best_estimate\nFROM policy_values\n"
        "ORDER BY best_estimate DESC\nLIMIT 100"
    ),
    "Failed checks": "SELECT run, name, figures\nFROM checks\nWHERE NOT passed\nORDER BY run, name",
    "The assumptions behind approved runs": (
        "SELECT run, key, value\n"
        "FROM runs JOIN run_inputs USING (run, entity) JOIN assumptions USING (entity, dataset)\n"
        "WHERE review = 'approved' AND role = 'assumptions'\nORDER BY run, key"
    ),
}


def editor(visit: Visit) -> Answer:
    store, actor, grid = visit.store, visit.actor, None
    text, name = (visit.form.get(key, visit.asked(key)) for key in ("query", "name"))
    if visit.asked("saved"):
        name = visit.asked("saved")
        text = saved.list_queries(store, actor).get(name, "")
    with visit.attempt():
        if visit.typed("save"):
            saved.save(store, actor, name, text)
        elif visit.typed("forget"):
            saved.forget(store, actor, visit.typed("forget"))
        form = visit.choice("format", Download)
        own = address("sql", query=text, name=name)
        if visit.posted and not form and len(own) <= _LONGEST_ADDRESS:
            return visit.redirect(own)
        if text.strip() and form:
            return transfers.query_response(visit.request, actor, text, form, visit.language.code)
        if text.strip():
            with answered(store, actor, text) as answer:
                found = transfers.on_answer(
                    visit.request, answer, grids.page_of_file, answer.path, grids.wanted_by(visit)
                )
            grid = grids.of_page(visit, found)
    return visit.page(
        "sql.html",
        text=text,
        saved_as=name,
        grid=grid,
        tables=catalogue.list_tables(store, actor),
        examples=EXAMPLES,
        saved=saved.list_queries(store, actor),
    )


PAGES = [Route("/sql", editor, BOTH, heavy=True, lane="queries")]
