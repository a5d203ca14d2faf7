"""One module for each kind of study, under the kind's name.

A module has `sections(view: RunView) -> list[Section]`, in the terms of `reports.content`. It may
also have `TITLE`, and `CHECK_UNITS`, the unit of a check's figures by `check` or `check.figure`,
where `*` stands for any text. The heading, findings, checks, inputs and approvals are added to
every report.
"""
