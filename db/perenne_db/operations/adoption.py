"""Give a database another file store, after its files were moved or lost."""

from perenne.messages import Message
from perenne_db import schema
from perenne_db.access import Actor
from perenne_db.evidence import audit
from perenne_db.storage import ownership
from perenne_db.store import Store


def adopt_files(store: Store, actor: Actor) -> None:
    """The file store that was the database's own is refused from then on."""
    actor.require("admin", Message("adopt a file store"))
    row = ownership.new_mark(store)
    with store.writing() as connection:
        connection.execute(schema.file_store.delete())
        connection.execute(schema.file_store.insert(), row)
        if audit.head(connection)[0]:  # An empty store stays empty, for a backup to fill.
            audit.record(connection, actor.name, "store.files_adopted", "store", None, {})
