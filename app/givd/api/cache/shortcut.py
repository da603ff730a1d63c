"""Answers the commonest reads ahead of the router, which costs more than they do."""

from types import SimpleNamespace
from urllib.parse import parse_qsl

from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from givd.api.cache.products import ProductCache
from givd.api.routes.corrections import delay_answer
from givd.api.schemas.corrections import RayQuery
from givd.errors import InputError
from givd.service.app import Service
from givd.service.current import CurrentFits
from givd.service.fits import is_quick

_DELAY_ROUTE = SimpleNamespace(path="/v1/delay")


class Shortcut:
    """Whatever it cannot answer at once, every error included, goes on to its route."""

    def __init__(
        self, app: ASGIApp, service: Service, current: CurrentFits, products: ProductCache
    ) -> None:
        self.app, self.service, self.current, self.products = app, service, current, products

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        response = None
        if scope.get("method") == "GET":
            is_ray = scope["path"] == _DELAY_ROUTE.path
            response = self._delay(scope) if is_ray else self.products.recall(scope)
        await (response or self.app)(scope, receive, send)

    def _delay(self, scope: Scope) -> Response | None:
        try:
            query = parse_qsl(scope["query_string"].decode("latin-1"), keep_blank_values=True)
            ray = RayQuery.model_validate(dict(query))
        except (ValueError, InputError):
            return None
        if len(dict(query)) < len(query):
            return None
        now_s = self.service.clock()
        stored = self.current.fits.valid(ray.model, now_s)
        if ray.at is not None or stored is None or not is_quick(ray.model, stored.fit):
            return None
        scope["route"] = _DELAY_ROUTE
        return delay_answer(self.service, ray, stored, now_s)
