"""The schema. A change here needs a migration, and a test holds the two together.

Times are seconds since 1970 by the database's clock, so the clocks of other machines do not matter.
"""

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
    false,
)

metadata = MetaData(
    naming_convention={
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "pk": "pk_%(table_name)s",
    }
)
Document = JSON(none_as_null=True)
UNFINISHED = ("queued", "running")


def _required(name: str, *definition: Any, **options: Any) -> Column[Any]:
    return Column(name, *definition, nullable=False, **options)


keys = Table(
    "keys",
    metadata,
    Column("id", Text, primary_key=True),
    _required("name", Text),
    _required("role", Text),
    _required("digest", Text, unique=True),
    _required("created_at", Double),
    Column("expires_at", Double),
    Column("revoked_at", Double),
)

# Addresses at which a browser downloads one file with no key. As with keys, only a hash is kept.
links = Table(
    "links",
    metadata,
    Column("digest", Text, primary_key=True),
    _required("key_id", Text),
    _required("file_id", Text),
    _required("options", Document),
    _required("expires_at", Double, index=True),
)

# One row for each stored object. The foreign keys to it keep an artifact in use from being collected.
artifacts = Table(
    "artifacts",
    metadata,
    Column("sha256", Text, primary_key=True),
    _required("size", BigInteger),
    Column("unused_since", Double, index=True),  # 0 from the start, if it goes as soon as it is unused
    Column("suffix", Text),  # of its name in storage, if the plain name was being deleted when it came
    Column("checksums", Text),
)

# Artifacts that are being written or backed up. `store.artifacts.ledger` explains these and the discards.
holds = Table(
    "holds",
    metadata,
    Column("holder", Text, primary_key=True),
    Column("sha256", Text, ForeignKey("artifacts.sha256", ondelete="CASCADE"), primary_key=True, index=True),
    _required("until", Double),
)

discards = Table(
    "discards",
    metadata,
    Column("name", Text, primary_key=True),
    _required("tries", Integer),
    _required("due_at", Double),
    _required("is_done", Boolean),
)

# `worked` is seconds of the workers' time. Only its differences between members mean anything.
members = Table(
    "members",
    metadata,
    Column("name", Text, primary_key=True),
    _required("worked", Double),
)

uploads = Table(
    "uploads",
    metadata,
    Column("id", Text, primary_key=True),
    _required("owner", Text, index=True),
    _required("name", Text),
    _required("size", BigInteger),
    Column("fingerprint", Text),
    _required("tus_metadata", Text),
    Column("expires_in", Double),  # of the file that it becomes
    _required("expires_at", Double),
)

jobs = Table(
    "jobs",
    metadata,
    Column("id", Text, primary_key=True),
    _required("type", Text),
    _required("owner", Text),
    _required("state", Text),
    _required("progress", Double),
    _required("stage", Text),
    _required("subject", Text),
    _required("attempts", Integer),
    _required("labels", Document),
    Column("idempotency_key", Text),
    _required("created_at", Double),
    Column("started_at", Double),
    Column("finished_at", Double),
    Column("expires_in", Double),
    Column("expires_at", Double, index=True),
    Column("error", Document),
    _required("request", Document),
    _required("inputs", Document),
    Column("result", Document),
    Column("reserved", BigInteger),  # bytes of the owner's quota, until it ends
    Column("overview", Document),
    Column("bytes_read", BigInteger),  # by its steps, of each other's files
    Column("bytes_written", BigInteger),
    UniqueConstraint("owner", "idempotency_key"),
    Index(None, "owner", "id"),
    Index(None, "state", "id"),
    Index(None, "type", "id"),
    Index(None, "owner", "state", "id"),
    Index(None, "owner", "type", "id"),
)

labels = Table(
    "labels",
    metadata,
    Column("name", Text, primary_key=True),
    Column("value", Text, primary_key=True),
    Column("job_id", Text, ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True, index=True),
)

# What a worker claims. A job has one step, a volume up to thousands. They go when the job succeeds.
steps = Table(
    "steps",
    metadata,
    Column("id", Text, primary_key=True),
    _required("job_id", Text, ForeignKey("jobs.id", ondelete="CASCADE")),
    _required("position", Integer),
    _required("phase", Integer),
    _required("kind", Text),
    _required("arguments", Document),
    _required("share", Double),
    _required("bulk", Boolean),
    _required("state", Text, index=True),
    _required("progress", Double),
    _required("attempts", Integer),
    Column("queued_at", Double),
    Column("token", Text),
    Column("host", Text),
    Column("lease_until", Double),
    # A checkpoint while the step is unfinished; afterwards, what it hands to the next phase.
    Column("sha256", Text, ForeignKey("artifacts.sha256"), index=True),
    Column("outcome", Document),
    Column("started_at", Double),  # of the latest attempt
    Column("ended_at", Double),
    Column("effort", Double),  # see `store.jobs.pace`
    _required("lasting", Boolean, server_default=false()),
    _required("has_slices", Boolean, server_default=false()),  # in its arguments
    Index(None, "job_id", "phase", "has_slices"),
    Index(None, "job_id", "state", "phase"),
    Index(None, "job_id", "lasting", "phase"),
    Index(None, "job_id", "sha256"),
)

files = Table(
    "files",
    metadata,
    Column("id", Text, primary_key=True),
    _required("owner", Text),
    _required("name", Text),
    _required("size", BigInteger),
    _required("sha256", Text, ForeignKey("artifacts.sha256"), index=True),
    Column("job_id", Text, ForeignKey("jobs.id", ondelete="CASCADE"), index=True),
    Column("pixel_size", Double),
    _required("created_at", Double),
    Column("expires_at", Double, index=True),
    Column("contents", Document),
    Column("source", Text),  # the path of a registered scan, whose artifact is its listing
    Index(None, "owner", "id"),
)

# The files that unfinished jobs need. The foreign key is what refuses their deletion.
pins = Table(
    "pins",
    metadata,
    Column("job_id", Text, ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
    Column("file_id", Text, ForeignKey("files.id"), primary_key=True, index=True),
)

dictionary_names = Table(
    "dictionary_names",
    metadata,
    Column("name", Text, primary_key=True),
    _required("owner", Text),
    _required("last_version", Integer),
)

dictionaries = Table(
    "dictionaries",
    metadata,
    Column("name", Text, ForeignKey("dictionary_names.name"), primary_key=True),
    Column("version", Integer, primary_key=True),
    _required("author", Text),
    _required("description", Text),
    _required("tags", Document),
    _required("private", Boolean),
    _required("retired", Boolean),
    _required("created_at", Double),
    _required("sha256", Text, ForeignKey("artifacts.sha256"), index=True),
    _required("atoms_sha256", Text, ForeignKey("artifacts.sha256"), index=True),
    _required("summary", Document),
    _required("provenance", Document),
)

workers = Table(
    "workers",
    metadata,
    Column("id", Text, primary_key=True),
    _required("seen_at", Double),
    Column("host", Text),
    Column("cores", Integer),  # that the workers on its host share
)

ARTIFACT_REFERENCES = [
    column
    for table in metadata.sorted_tables
    for column in table.columns
    if column.references(artifacts.c.sha256) and table is not holds
]
# What only the running processes mean anything by, and a backup leaves out.
TRANSIENT = (workers, holds, discards, uploads, links)
