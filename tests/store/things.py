"""Small stored things for the store's tests."""

from core.details import Details
from core.steps import Step
from store import dictionaries, files
from store.dictionaries import NewDictionary
from store.files import NewFile
from store.jobs import submission
from store.jobs.models import InputFile, Inputs


def put(store, content):
    with store.scratch.folder() as folder, store.artifacts.ledger.holder() as holder:
        (folder / "bytes").write_bytes(content)
        return store.artifacts.put(folder / "bytes", holder)


def damage(store, sha256, content=b"damaged"):
    with store.scratch.folder() as folder:
        (folder / "bad").write_bytes(content)
        store.artifacts.storage.write(sha256, folder / "bad")


def new_file(store, content=b"bytes"):
    return NewFile(**vars(put(store, content)), name="scan.npy", contents={})


def add_file(store, owner="ada", content=b"bytes", **options):
    new = new_file(store, content)
    with store.database.writing() as connection:
        return files.add(connection, owner, new, **options)


def new_dictionary(store, name="steel", **details):
    sha256 = put(store, name.encode()).sha256
    return NewDictionary(
        name=name,
        details=Details(**details),
        sha256=sha256,
        atoms_sha256=sha256,
        summary={"model": {"type": "mixture"}},
        provenance={},
    )


def add_dictionary(store, author="ada", name="steel", **details):
    new = new_dictionary(store, name, **details)
    with store.database.writing() as connection:
        return dictionaries.add(connection, author, new)


def submit(store, owner="ada", type="reconstruct", needs=(), plan=None, request=None, limit=1000, **options):
    inputs = Inputs(files={file.id: InputFile(name=file.name, sha256=file.sha256) for file in needs})
    new = submission.Submission(type, owner, request or {}, **options)
    settings = store.settings.model_copy(update={"max_queued_jobs": limit})
    return submission.submit(store.database, new, inputs, plan or [Step(kind=type)], settings)
