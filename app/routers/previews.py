"""/v1/previews"""

from typing import Any

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field
from starlette.requests import ClientDisconnect

from app.planning import Planning
from app.services import Service, Submitter
from app.transfer.derived import source_of
from core.notices import Notice
from core.preparation import plan_scan
from core.requests import PreviewRequest

router = APIRouter(tags=["previews"])


class Picture(BaseModel):
    shape: tuple[int, int]
    values: str = Field(description="Little-endian float32, row by row, in Base64.")


class Preview(BaseModel):
    image: Picture = Field(description="The part of the slice that `shown` names, at a low resolution.")
    slice: int
    slices: int = Field(description="How many slices the job would give.")
    shape: tuple[int, int] = Field(description="Of the job's whole slices, in whose pixels the rest counts.")
    shown: dict[str, dict[str, int]]
    region: dict[str, dict[str, int]] = Field(description="The part of each slice that the job would give.")
    pixel_size: float | None
    length_unit: str | None
    axes: tuple[str, ...] = Field(description="Of the projections, as they were read.")
    centre: float
    tilt: float
    binning: int = Field(description="With which the preview was made.")
    views: int = Field(description="From how many it was made.")
    findings: dict[str, Any] = Field(description="What the data say of the centre and the tilt.")
    warnings: list[str] = Field(description="The messages of `notices`.")
    notices: list[Notice]


@router.post("/v1/previews")
async def preview_reconstruction(
    service: Service, key: Submitter, body: PreviewRequest, request: Request
) -> Preview:
    """One slice of a reconstruct request, in seconds. It makes no job, and waits for no worker."""

    def check() -> Planning:
        planning = Planning(service.store, service.limits, key, body)
        plan_scan(body, planning.contents, service.limits)
        return planning

    planning = await service.lanes.sending.run(check)

    def make() -> Preview:
        files = {
            id: (source_of(service, planning.files[id]), planning.files[id].name) for id in body.scan.files()
        }
        asked = body.model_dump(mode="json", exclude_unset=True, by_alias=True)
        return Preview.model_validate(service.previewer.ask_about(files, asked=asked))

    # One at a time for each member, so that nobody's previews keep another's waiting.
    async with service.previewing[key.name]:
        if await request.is_disconnected():
            raise ClientDisconnect
        return await service.lanes.slicing.run(make)
