"""A checksum of the package's source, which tells whether what was stored from it is stale."""

import hashlib
from pathlib import Path

# An editor's lock is a link to nowhere, with a name such as .#rules.py.
_FILES = sorted(filter(Path.is_file, Path(__file__).parent.rglob("*.py")))
SOURCE_CHECKSUM = hashlib.sha256(b"".join(map(Path.read_bytes, _FILES))).hexdigest()[:12]
