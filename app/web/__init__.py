"""The web page, whose static files use the public API as any client does; the manual; and a sample scan."""

from pathlib import Path
from typing import Any

from fastapi import FastAPI, Response
from fastapi.responses import FileResponse, HTMLResponse, RedirectResponse
from fastapi.staticfiles import StaticFiles

from app.services import Service
from app.web import manual
from app.web.sample import sample_scan
from store.errors import ServiceError

_FOLDER = Path(__file__).with_name("static")
# The page holds a key and shows other people's text, so it may run and reach nothing but this service.
_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "connect-src 'self'",
    "img-src 'self' blob:",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
)
_HEADERS = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",  # or modules of two releases could meet after an upgrade
}


class _Assets(StaticFiles):
    def file_response(self, *arguments: Any, **options: Any) -> Response:
        response = super().file_response(*arguments, **options)
        response.headers.update(_HEADERS)
        return response


def add_page(app: FastAPI) -> None:
    @app.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)
    async def page(service: Service) -> Response:
        service.previewer.start()  # it takes some seconds, and so does choosing a scan
        return FileResponse(_FOLDER / "index.html", headers=_HEADERS)

    @app.get("/sample.nxs", include_in_schema=False)
    def sample() -> Response:
        return Response(sample_scan(), headers=_HEADERS, media_type="application/x-hdf5")

    @app.get("/manual", include_in_schema=False)
    def manual_start() -> Response:
        return RedirectResponse("manual/README.md")

    @app.get("/manual/{name:path}", include_in_schema=False)
    def manual_page(name: str) -> Response:
        if not (path := manual.contents().get(name := name or "README.md")):
            raise ServiceError("not_found", "the manual has no such page; it starts at /manual")
        if path.suffix == ".md":
            return HTMLResponse(manual.rendered(name), headers=_HEADERS)
        kind = None if name.startswith("docs/") else "text/plain; charset=utf-8"
        return FileResponse(path, headers=_HEADERS, media_type=kind)

    app.mount("/static", _Assets(directory=_FOLDER))
