"""The page of the manual that explains each page of the workspace."""

BY_ROUTE = {
    "/": "workspace",
    "/sign-in": "accounts",
    "/account": "accounts",
    "/users": "accounts",
    "/data": "inputs",
    "/import": "importing",
    "/data/upload": "importing",
    "/assumptions": "workbench",
    "/data/{entity}/{reference}/history": "workbench",
    "/data/shock-set": "stresses",
    "/data/{entity}/{reference}/edit": "inputs",
    "/data/{entity}/{reference}/review": "governance",
    "/studies": "workspace",
    "/runs": "workspace",
    "/runs/{run}/trace": "solvency",
    "/runs/{run}/results": "results",
    "/runs/{run}/tables": "results",
    "/runs/{run}/contract": "results",
    "/runs/{run}/contracts": "results",
    "/runs/{run}/holding": "solvency",
    "/runs/{run}/inputs": "governance",
    "/runs/{run}/review": "governance",
    "/runs/{run}/reproduction": "governance",
    "/closings": "closing",
    "/closings/{entity}/{date}/review": "governance",
    "/start": "workspace",
    "/runs/{run}/what-if": "what-if",
    "/compare": "comparison",
    "/sql": "sql",
    "/reviews": "governance",
    "/audit": "governance",
    "/audit/access": "personal-data",
    "/erasures": "personal-data",
    "/pseudonyms": "personal-data",
    "/installation": "monitoring",
}
"""A route that is not here takes the page of the nearest one above it, short of the home page."""

BY_KIND = {
    "allocation": "allocation",
    "analysis_of_change": "analysis-of-change",
    "capital": "solvency",
    "experience": "experience",
    "mortality": "mortality",
    "optimisation": "optimisation",
    "orsa": "orsa",
    "regimes": "solvency",
    "reverse_stress": "reverse-stress",
    "scenarios": "scenario-study",
    "sensitivities": "stresses",
    "shocks": "shocks",
    "stochastic_orsa": "stochastic-orsa",
    "valuation": "valuation",
    "what_if": "what-if",
}
_OF_A_KIND = ("/studies/{kind}", "/runs/{run}", "/runs/{run}/copy")


def page_of(route: str, kind: str = "") -> str | None:
    """`kind` is that of the study or run that the page shows."""
    if route in _OF_A_KIND and kind in BY_KIND:
        return BY_KIND[kind]
    while route and route not in BY_ROUTE:
        route = route.rpartition("/")[0]
    return BY_ROUTE.get(route)
