"""One euro fund: what it is, its compiled recurrence (`steps`), what feeds it, and its ageing."""
