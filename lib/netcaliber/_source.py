"""A checksum of the package's source, which tells whether what was stored from it is stale."""

import hashlib
from pathlib import Path

_FILES = sorted(Path(__file__).parent.rglob("*.py"))
SOURCE_CHECKSUM = hashlib.sha256(b"".join(map(Path.read_bytes, _FILES))).hexdigest()[:12]
