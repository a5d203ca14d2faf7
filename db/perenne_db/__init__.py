"""The store: dataset versions, runs, users, the audit trail and SQL on results."""
