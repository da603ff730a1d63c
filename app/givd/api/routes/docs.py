"""The OpenAPI page, with its script and styles served from here so that it works offline."""

from functools import cache

import orjson
from fastapi import FastAPI, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles


def add_docs_page(app: FastAPI) -> None:
    app.mount("/docs-assets", StaticFiles(packages=[("fastapi_swagger", "resources")]))
    written = cache(lambda: orjson.dumps(app.openapi()))

    def description(_: Request) -> Response:
        """In a thread: making it takes a third of a second."""
        return Response(written(), media_type="application/json")

    app.add_route("/openapi.json", description, include_in_schema=False)

    @app.get("/docs", include_in_schema=False)
    async def page() -> HTMLResponse:
        return get_swagger_ui_html(
            openapi_url="openapi.json",
            title=app.title,
            swagger_js_url="docs-assets/swagger-ui-bundle.js",
            swagger_css_url="docs-assets/swagger-ui.css",
            swagger_favicon_url="docs-assets/favicon-32x32.png",
            swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
        )
