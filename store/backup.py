"""Backups that do not depend on the kind of database or of artifact store.

FOLDER/database.jsonl     a header, then one [table, row] a line, all from one moment, then an end mark
FOLDER/artifacts/SHA256   the artifacts that those rows refer to
"""

import errno
import json
import os
import shutil
from itertools import groupby, islice
from pathlib import Path
from typing import TextIO

from sqlalchemy import JSON, Connection, MetaData, Table, insert, inspect, select

from core.version import VERSION
from store import schema, tables
from store.artifacts import DamagedError, sha256_of
from store.errors import ServiceError
from store.store import Store
from store.verification import IS_REFERRED_TO, Damage, name_damage

FORMAT = 1
DUMP = "database.jsonl"


def back_up(store: Store, folder: Path) -> tuple[int, list[Damage]]:
    """Safe while the service runs. Returns how many artifacts it copied, and what it could not save.

    A repeat reads the copies that it has, and copies only what is new or no longer sound there.
    """
    schema.require_current(store.database)
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    (folder / "artifacts").mkdir(exist_ok=True)
    partial, copied, lacking = folder / f"{DUMP}.partial", 0, []
    with store.artifacts.ledger.holder() as holder, partial.open("w", encoding="utf-8") as dump:
        # A running job's files go as soon as it is done with them, which may be before the dump ends.
        with store.database.reading() as connection:
            brief = set(connection.scalars(select(tables.steps.c.sha256).where(tables.steps.c.sha256 > "")))
        store.artifacts.ledger.hold(brief, holder)
        with store.database.snapshot() as connection:
            needed = _dump(connection, dump)
        store.artifacts.ledger.hold(set(needed) - brief, holder)
        for sha256 in needed:
            if _is_sound(target := folder / "artifacts" / sha256):
                continue
            try:
                store.artifacts.copy(store.artifacts.find(sha256), folder / "artifact.partial")
                (folder / "artifact.partial").replace(target)
                copied += 1
            except DamagedError:
                (folder / "artifact.partial").unlink(missing_ok=True)
                target.unlink(missing_ok=True)
                lacking.append(sha256)
        print(json.dumps(["end", {"lacking": lacking}]), file=dump)
    # Last, so that a backup that breaks off leaves the one before it whole.
    os.sync()
    partial.replace(folder / DUMP)
    with store.database.reading() as connection:
        return copied, name_damage(connection, lacking)


def _is_sound(copy: Path) -> bool:
    try:
        return sha256_of(copy) == copy.name
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.EIO):
            raise
        return False


def _dump(connection: Connection, dump: TextIO) -> list[str]:
    print(
        json.dumps({"format": FORMAT, "schema": schema.revision(connection), "version": VERSION}), file=dump
    )
    for table in tables.metadata.sorted_tables:
        if table not in tables.TRANSIENT:
            query = select(table)
            if table is tables.artifacts:  # they are restored under their plain names
                query = select(*(each for each in table.c if each.name != "suffix")).where(IS_REFERRED_TO)
            for row in connection.execute(query.execution_options(yield_per=100)):
                print(json.dumps([table.name, row._asdict()]), file=dump)
    return list(connection.scalars(select(tables.artifacts.c.sha256).where(IS_REFERRED_TO)))


def restore(store: Store, folder: Path, skip_damaged: bool = False) -> list[Damage]:
    """Fill an empty database and its artifact store. On any failure the database stays empty.

    Returns what came back without its bytes: what the backup says it lacks, and any copies that were skipped.
    """
    with store.database.reading() as connection:
        if inspect(connection).get_table_names():
            raise ServiceError("conflict", "the database is not empty; restore into a new one, not migrated")
    try:
        revision, lacking = _restore_artifacts(store, folder, skip_damaged)
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError) as error:
        raise ServiceError("invalid_input", f"{folder} is not a whole Tomolex backup: {error}") from None
    with store.database.writing() as connection, (folder / DUMP).open(encoding="utf-8") as dump:
        # The rows go into the schema of their own time, which is then upgraded.
        schema.upgrade(connection, revision)
        for name, lines in groupby(map(json.loads, islice(dump, 1, None)), lambda line: line[0]):
            if name != "end":
                table = _reflect(connection, name)
                while batch := [row for _, row in islice(lines, 100)]:
                    connection.execute(insert(table), batch)
        schema.upgrade(connection)
        return name_damage(connection, lacking)


def _restore_artifacts(store: Store, folder: Path, skip_damaged: bool) -> tuple[str, list[str]]:
    """Verify the backup and store its artifacts. Returns its schema's revision, and those that it lacks."""
    with (folder / DUMP).open(encoding="utf-8") as dump:
        header = json.loads(dump.readline())
        if header["format"] != FORMAT:
            raise ServiceError("conflict", "the backup was written by a newer Tomolex; upgrade this one")
        schema.refuse_unknown(header["schema"])
        name, row, needed = None, {}, []
        for name, row in map(json.loads, dump):
            needed += [row["sha256"]] if name == "artifacts" else []
    if name != "end":
        raise ValueError(f"{DUMP} is cut short")
    excused, lacking = set(row.get("lacking", ())), []
    for sha256 in needed:
        if _is_sound(path := folder / "artifacts" / sha256):
            with store.scratch.folder() as scratch:  # a copy, since a folder would link to the backup
                store.artifacts.storage.write(sha256, Path(shutil.copy(path, scratch)))
        elif sha256 in excused or skip_damaged:
            lacking.append(sha256)
        else:
            raise ValueError(f"{sha256} is damaged or missing; --skip-damaged restores the rest")
    return str(header["schema"]), lacking


def _reflect(connection: Connection, name: str) -> Table:
    table = Table(name, MetaData(), autoload_with=connection)
    for column in table.columns:
        if isinstance(column.type, JSON):
            column.type = tables.Document
    return table
