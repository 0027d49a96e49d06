"""Lasting steps, their effort and bytes, the workers' machines, and indexes for thousands of steps."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("bytes_read", sa.BigInteger()))
    op.add_column("jobs", sa.Column("bytes_written", sa.BigInteger()))
    op.add_column("steps", sa.Column("lasting", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.add_column("steps", sa.Column("has_slices", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.add_column("steps", sa.Column("effort", sa.Double()))
    op.add_column("workers", sa.Column("host", sa.Text()))
    op.add_column("workers", sa.Column("cores", sa.Integer()))
    op.create_index("ix_artifacts_unused_since", "artifacts", ["unused_since"])
    op.drop_index("ix_steps_job_id", "steps")
    for columns in (["phase", "has_slices"], ["state", "phase"], ["lasting", "phase"], ["sha256"]):
        op.create_index("_".join(["ix_steps_job_id", *columns]), "steps", ["job_id", *columns])
    steps = sa.table("steps", sa.column("id"), sa.column("arguments", sa.JSON()), sa.column("has_slices"))
    connection = op.get_bind()
    for step_id, arguments in connection.execute(sa.select(steps.c.id, steps.c.arguments)).all():
        if "slices" in arguments:
            connection.execute(steps.update().where(steps.c.id == step_id).values(has_slices=sa.true()))
