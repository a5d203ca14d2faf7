"""Falls in equity prices by sector under a disorderly transition."""

from perenne.climate.sector_shocks import acpr_derived_sizes, eiopa_sizes, equity_rows
from perenne.datasets import Dataset
from perenne.formats.insurer.shock_sets import shock_set
from perenne.messages import Message


def _acpr_derived() -> Dataset:
    caveat = Message(
        "The acpr-derived-2023 shocks are not the ACPR's own: Dobresco (2025) derives them from "
        "its delayed transition with a dividend model. Coal gains 1% there, as published."
    )
    rows = equity_rows("acpr_derived_delayed_transition", acpr_derived_sizes())
    return shock_set("builtin:acpr-derived-2023", rows, caveats=[caveat])


def _eiopa() -> Dataset:
    caveat = Message(
        "The eiopa-2022 shocks are those of EIOPA's stress test of occupational pensions, as "
        "Francony (2024) quotes them; they were not compared with EIOPA's own file."
    )
    rows = equity_rows("eiopa_2022_disorderly_transition", eiopa_sizes())
    return shock_set("builtin:eiopa-2022", rows, caveats=[caveat])


SHOCK_SETS = {"acpr-derived-2023": _acpr_derived, "eiopa-2022": _eiopa}
