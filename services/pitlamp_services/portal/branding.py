"""The portal's files, and the manufacturer's logo and colours."""

from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse

from pitlamp_services.access.policy import public
from pitlamp_services.refusals import found

router = APIRouter(include_in_schema=False)

_STATIC_FILES = {path.name: path for path in (Path(__file__).parent / "static").iterdir()}
_CHECKED_EACH_TIME = {"Cache-Control": "no-cache"}


@router.get("/static/{name}")
@public
def static_file(request: Request, name: str) -> Response:
    settings = request.app.state.settings
    if name == "brand.css":
        chosen = {
            each: getattr(settings, f"colour_{each}") for each in ("brand", "green", "amber", "red")
        }
        rules = "".join(f"--{each}: {colour};" for each, colour in chosen.items() if colour)
        return Response(f":root {{{rules}}}", media_type="text/css", headers=_CHECKED_EACH_TIME)
    logo = settings.brand_logo or _STATIC_FILES["lamp.svg"]
    return FileResponse(
        found(logo if name == "logo" else _STATIC_FILES.get(name), "file"),
        headers=_CHECKED_EACH_TIME,
    )
