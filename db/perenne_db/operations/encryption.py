"""Files encrypted under a passphrase, as they are written.

A file is `MAGIC`, a salt, then the content in `cryptography`'s Cobblestone-256: chunks of
AES-256-GCM that cannot be altered, reordered or cut short unnoticed. The key is Argon2id of the
passphrase, with the second parameters that RFC 9106 recommends.
"""

import io
import secrets
import tempfile
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, cast

from argon2.low_level import Type, hash_secret_raw
from cryptography.cobblestone import Cobblestone256Decryptor, Cobblestone256Encryptor
from cryptography.exceptions import InvalidTag

from perenne.errors import Fault, InputError
from perenne.messages import Message

MAGIC = b"perenne-encrypted-1\n"
SHORTEST_PASSPHRASE = 16
_SALT_BYTES, _BLOCK_BYTES = 16, 2**20


class _Encrypting(io.RawIOBase):
    def __init__(self, target: IO[bytes], key: bytes) -> None:
        self.target, self.cipher = target, Cobblestone256Encryptor(key, MAGIC)

    def writable(self) -> bool:
        return True

    def write(self, content: Any) -> int:
        self.target.write(self.cipher.update(content))
        return len(content)


@contextmanager
def encrypting(target: IO[bytes], passphrase: str) -> Iterator[IO[bytes]]:
    """A stream that cannot seek. Nothing that is written to it reaches a disk in clear."""
    if len(passphrase) < SHORTEST_PASSPHRASE:
        cause = Message("must have at least {count} characters", count=SHORTEST_PASSPHRASE)
        raise InputError(Fault("passphrase", cause))
    salt = secrets.token_bytes(_SALT_BYTES)
    target.write(MAGIC + salt)
    stream = _Encrypting(target, _key(passphrase, salt))
    yield cast(IO[bytes], stream)
    target.write(stream.cipher.finalize())


def is_encrypted(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(MAGIC)) == MAGIC
    except OSError:
        return False  # Whoever reads it next says why it cannot be.


@contextmanager
def decrypted(path: Path, passphrase: str | None, folder: Path) -> Iterator[IO[bytes]]:
    """The whole content, once all of it has proved genuine, in a nameless file of `folder`."""
    if not passphrase:
        cause = Message("is encrypted: give its passphrase in PERENNE_BACKUP_PASSPHRASE")
        raise InputError(Fault(path.name, cause))
    with path.open("rb") as source, tempfile.TemporaryFile(dir=folder) as plain:
        salt = source.read(len(MAGIC) + _SALT_BYTES)[len(MAGIC) :].ljust(_SALT_BYTES)
        cipher = Cobblestone256Decryptor(_key(passphrase, salt), MAGIC)
        try:
            while block := source.read(_BLOCK_BYTES):
                plain.write(cipher.update(block))
            plain.write(cipher.finalize())
        except InvalidTag:
            cause = Message("cannot be decrypted: the passphrase is wrong, or the file is damaged")
            raise InputError(Fault(path.name, cause)) from None
        plain.seek(0)
        yield plain


def _key(passphrase: str, salt: bytes) -> bytes:
    typed = unicodedata.normalize("NFC", passphrase).encode(errors="surrogateescape")
    return hash_secret_raw(typed, salt, 3, 64 * 1024, 4, 32, Type.ID)
