"""Checksums, holds, members' turns, resumable uploads, registered scans, overviews and links."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("artifacts", sa.Column("suffix", sa.Text()))
    op.add_column("artifacts", sa.Column("checksums", sa.Text()))
    op.add_column("files", sa.Column("source", sa.Text()))
    op.add_column("jobs", sa.Column("reserved", sa.BigInteger()))
    op.add_column("jobs", sa.Column("overview", sa.JSON()))
    op.add_column("steps", sa.Column("started_at", sa.Double()))
    op.add_column("steps", sa.Column("ended_at", sa.Double()))
    op.create_table(
        "links",
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("key_id", sa.Text(), nullable=False),
        sa.Column("file_id", sa.Text(), nullable=False),
        sa.Column("options", sa.JSON(), nullable=False),
        sa.Column("expires_at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("digest", name="pk_links"),
    )
    op.create_index("ix_links_expires_at", "links", ["expires_at"])
    op.create_table(
        "holds",
        sa.Column("holder", sa.Text(), nullable=False),
        sa.Column("sha256", sa.Text(), nullable=False),
        sa.Column("until", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(["sha256"], ["artifacts.sha256"], name="fk_holds_sha256", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("holder", "sha256", name="pk_holds"),
    )
    op.create_index("ix_holds_sha256", "holds", ["sha256"])
    op.create_table(
        "discards",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("tries", sa.Integer(), nullable=False),
        sa.Column("due_at", sa.Double(), nullable=False),
        sa.Column("is_done", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_discards"),
    )
    op.create_table(
        "members",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("worked", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_members"),
    )
    op.create_table(
        "uploads",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("owner", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.Column("fingerprint", sa.Text()),
        sa.Column("tus_metadata", sa.Text(), nullable=False),
        sa.Column("expires_in", sa.Double()),
        sa.Column("expires_at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_uploads"),
    )
    op.create_index("ix_uploads_owner", "uploads", ["owner"])
