"""/v1/dictionaries"""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import ConfigDict, Field, ValidationError
from starlette.concurrency import run_in_threadpool

from app.routers.queries import Paging
from app.services import Reader, Service, Submitter
from app.transfer import downloads, uploads
from core.details import Details, Tag
from core.options import Options, Report
from core.text import Name
from store import dictionaries
from store.dictionaries import Changes, Dictionary, DictionarySummary, NewDictionary
from store.errors import ServiceError
from store.records import Page

router = APIRouter(tags=["dictionaries"])

Reference = Annotated[str, Path(description="name@version, or a name for its newest version.")]


class Search(Paging):
    q: str = Field("", max_length=255, description="Words to find in the name, author, description and tags.")
    tag: list[Tag] = Field([], max_length=32, description="Tags that it must have.")
    retired: bool = Field(False, description="List the retired ones instead.")


class ImportOptions(Options):
    name: Name | None = Field(None, description="By default, the name in the file.")
    private: bool | None = Details.model_fields["private"]  # type: ignore[assignment]


class _Exported(Details):
    """What `learn` writes into a dictionary's file."""

    model_config = ConfigDict(extra="ignore")

    name: Name | None = None
    author: Name | None = None
    provenance: Report = Field({})


@router.get("/v1/dictionaries")
def list_dictionaries(
    service: Service, key: Reader, search: Annotated[Search, Query()]
) -> Page[DictionarySummary]:
    """The newest matching version of each of the team's dictionaries, and of your private ones, by name."""
    return dictionaries.find(
        service.database, key, search.q, search.tag, search.retired, search.cursor, search.limit
    )


@router.post("/v1/dictionaries", status_code=201, openapi_extra=uploads.OPENAPI)
async def import_dictionary(
    service: Service,
    key: Submitter,
    options: Annotated[ImportOptions, Query()],
    request: Request,
    response: Response,
) -> Dictionary:
    """Add a dictionary file, as the next version of its name."""
    async with uploads.receive(request, service, key.name) as upload:
        atoms = upload.path.with_name("atoms.png")
        found = await service.lanes.describing.run(
            partial(service.inspector.ask, "open_dictionary", upload.path, atoms=atoms)
        )
        try:
            exported = _Exported.model_validate(found["metadata"])
        except ValidationError as error:
            field = error.errors()[0]["loc"][0]
            raise ServiceError("invalid_input", f"the file's {field} is not valid; export it again") from None
        if not (name := options.name or exported.name):
            raise ServiceError("invalid_input", "the file holds no name; give one", "name")

        def keep() -> Dictionary:
            dictionaries.require_name(service.database, key, name)
            artifacts = service.store.artifacts
            with artifacts.ledger.holder() as holder:
                new = NewDictionary(
                    name=name,
                    details=Details(
                        description=exported.description, tags=exported.tags, private=options.private
                    ),
                    sha256=artifacts.put(upload.path, holder).sha256,
                    atoms_sha256=artifacts.put(atoms, holder).sha256,
                    summary=found["summary"],
                    provenance={
                        **exported.provenance,
                        "imported": {"name": exported.name, "author": exported.author},
                    },
                )
                with service.database.writing() as connection:
                    reference = dictionaries.add(connection, key.name, new)
            return dictionaries.get(service.database, key, reference)

        dictionary = await service.lanes.storing.run(keep)
    response.headers["Location"] = f"/v1/dictionaries/{dictionary.id}"
    return dictionary


@router.get("/v1/dictionaries/{reference}")
def get_dictionary(service: Service, key: Reader, reference: Reference) -> Dictionary:
    return dictionaries.get(service.database, key, reference)


@router.patch("/v1/dictionaries/{reference}")
def change_dictionary(service: Service, key: Submitter, reference: Reference, changes: Changes) -> Dictionary:
    """Describe, tag, hide, share or retire one version, or with a bare name all versions."""
    return dictionaries.change(service.database, key, reference, changes)


@downloads.route(router, "/v1/dictionaries/{reference}/content")
async def export_dictionary(
    service: Service, key: Reader, reference: Reference, request: Request
) -> Response:
    """One .npz file, which another Tomolex imports and NumPy opens."""
    dictionary = await run_in_threadpool(dictionaries.get, service.database, key, reference)
    return await downloads.send_artifact(request, service, dictionary.sha256, f"{dictionary.id}.npz")


@downloads.route(router, "/v1/dictionaries/{reference}/atoms")
async def get_atoms(service: Service, key: Reader, reference: Reference, request: Request) -> Response:
    """A PNG picture of the dictionary's atoms."""
    dictionary = await run_in_threadpool(dictionaries.get, service.database, key, reference)
    return await downloads.send_artifact(request, service, dictionary.atoms_sha256, f"{dictionary.id}.png")
