"""A route whose JSON body is parsed and validated in a thread, and not on the event loop."""

import json
from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from pydantic import BaseModel, ValidationError
from starlette.concurrency import run_in_threadpool

SMALL_BODY_BYTES = 8192  # cheaper to parse than to hand to a thread


class _ValidatedRequest(Request):
    validated: BaseModel | None = None

    async def json(self) -> Any:
        return self.validated or await super().json()


def _validate(model: type[BaseModel], body: bytes) -> BaseModel | None:
    """None if the body is not JSON, which FastAPI then reports."""
    try:
        # The hook runs Python for each object, which lets the event loop have the interpreter.
        return model.model_validate(json.loads(body, object_hook=lambda members: members))
    except ValidationError as error:
        faults = [fault | {"loc": ("body", *fault["loc"])} for fault in error.errors()]
        raise RequestValidationError(faults) from None
    except json.JSONDecodeError as error:
        fault = {"type": "json_invalid", "loc": ("body", error.pos)}
        raise RequestValidationError([fault]) from None
    except ValueError:
        return None


class ThreadedBodyRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        model: Any = self.body_field and self.body_field.field_info.annotation
        if not model:
            return handle

        async def validate_first(request: Request) -> Response:
            request = _ValidatedRequest(request.scope, request.receive)
            if len(body := await request.body()) > SMALL_BODY_BYTES:
                request.validated = await run_in_threadpool(_validate, model, body)
            return await handle(request)

        return validate_first
