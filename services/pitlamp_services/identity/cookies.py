"""The portal's cookies. Scripts in a page cannot read them, and other sites cannot set them."""

from starlette.requests import Request
from starlette.responses import Response

SESSION = "pitlamp_session"
OIDC_STATE = "pitlamp_oidc"


def read(request: Request, name: str) -> str:
    return request.cookies.get(_full_name(request, name), "")


def write(request: Request, response: Response, name: str, value: str, seconds: int) -> None:
    # Lax rather than Strict, so that a link from an e-mail or an identity provider works.
    response.set_cookie(
        _full_name(request, name),
        value,
        max_age=seconds,
        secure=_is_encrypted(request),
        httponly=True,
        samesite="lax",
    )


def _full_name(request: Request, name: str) -> str:
    return f"__Host-{name}" if _is_encrypted(request) else name


def _is_encrypted(request: Request) -> bool:
    return bool(request.scope["scheme"] == "https")  # anything else is served on loopback only
