"""Stored bytes, named by their SHA-256, in a folder or an S3 bucket."""

from store.artifacts.artifacts import Artifacts
from store.artifacts.checksums import Artifact, DamagedError, Sealed, seal, sha256_of
from store.artifacts.local import LocalBytes

__all__ = ["Artifact", "Artifacts", "DamagedError", "LocalBytes", "Sealed", "seal", "sha256_of"]
