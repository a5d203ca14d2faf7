"""Why the store turns a request down, when the request itself is well formed."""


class Refusal(Exception):
    """Nothing was changed. The message is meant for the user."""


class Unauthenticated(Refusal):
    """The caller has not shown who they are."""


class Forbidden(Refusal):
    """The caller's role does not allow it."""


class NotFound(Refusal):
    """It does not exist, or belongs to an entity that the caller cannot see."""


class Conflict(Refusal):
    """It does not fit the present state."""


class TooLarge(Refusal):
    """A file is above a stated limit."""


class OverQuota(Conflict):
    """The user has taken their share of the queue or of the disk."""


class Throttled(Refusal):
    """Too many sign-ins have failed."""


class Busy(Refusal):
    """The caller already has too many requests waiting."""


class Unreachable(OSError):
    """The file store is on another machine, which does not answer or turns us away."""


class StoreError(Exception):
    """The store cannot be used as it is: a file is damaged, or the schema is another version's."""
