"""The console's page and its files."""

from fastapi import APIRouter, HTTPException, Request, Response

from givd.api.cache.conditional import accepts_gzip
from givd.console import assets

router = APIRouter(include_in_schema=False)


@router.get("/")
def page(request: Request) -> Response:
    return file(assets.PAGE, request)


@router.get("/console/{name}")
def file(name: str, request: Request) -> Response:
    """Browsers keep a file and ask whether it changed, so that an upgrade shows at once."""
    asset = assets.find(name)
    if asset is None:
        raise HTTPException(404, "the console has no such file.")
    headers = {
        "Cache-Control": "no-cache",
        "Content-Security-Policy": assets.CONTENT_SECURITY_POLICY,
        "ETag": asset.etag,
        "Vary": "Accept-Encoding",
    }
    if asset.etag in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    if accepts_gzip(request.scope):
        headers["Content-Encoding"] = "gzip"
        return Response(asset.gzipped, headers=headers, media_type=asset.media_type)
    return Response(asset.content, headers=headers, media_type=asset.media_type)
