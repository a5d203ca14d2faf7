"""The list of closings, and each one's checklist, inputs, studies, review and paper."""

from perenne_api.web.pages.closings import inputs, overview, review

PAGES = [*overview.PAGES, *inputs.PAGES, *review.PAGES]
