"""The page's server. It has its own thread, so the measurement never waits for a browser."""

import asyncio
import errno
import json
import logging
import socket
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from tauscope.host.outputs.page.address import Address
from tauscope.host.outputs.page.feed import Feed
from tauscope.host.outputs.page.view import View
from tauscope.host.pipeline import Output, Take
from tauscope.host.sources.source import Source
from tauscope.model.errors import InputError, ToolError

_HEADERS = {
    # Plotly styles its elements inline.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-cache",
}
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_WATCHED = 2.0  # seconds since a browser last asked, within which it is taken to be there
_FAREWELL = 0.8  # seconds for it to fetch the last results; page.js asks every 0.25
_IDLE_CONNECTION = 15.0
_LAST_ANSWERS = 0.1  # seconds that an unfinished answer may hold up the end


@contextmanager
def serving(address: Address, title: str) -> Iterator[Output]:
    """Serves from before the source opens, so that the page can say what it waits for."""
    feed = Feed(title)

    @contextmanager
    def output(source: Source) -> Iterator[Take]:
        feed.start(View(source))
        yield feed.add

    with _listening(address) as listener, _running(_application(address, feed), listener):
        url = replace(address, port=listener.getsockname()[1]).url
        print(f"the page is at {url}", file=sys.stderr, flush=True)
        try:
            yield output
            feed.end("its input ended, or it gave all the results that were asked for")
        except BaseException as error:
            feed.end(str(error) or "it was interrupted")
            raise
        finally:
            if time.monotonic() - feed.asked < _WATCHED:
                time.sleep(_FAREWELL)


def _listening(address: Address) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        return socket.create_server((address.host, address.port), family=family)
    except (OSError, TypeError) as error:
        cause = {
            errno.EADDRINUSE: f"port {address.port} is in use; choose another",
            errno.EACCES: f"port {address.port} is not open to this user; choose one above 1023",
        }.get(getattr(error, "errno", 0), f"{address.host} is not an address of this machine")
        raise InputError(f"--serve: {cause}") from None


@contextmanager
def _running(application: web.Application, listener: socket.socket) -> Iterator[None]:
    """Until the thread is ready, connections wait in the listener's queue."""
    stop: Future[None] = Future()

    async def serve() -> None:
        runner = web.AppRunner(
            application,
            access_log=None,
            # A malformed request gets its status code, and no traceback among the results.
            logger=logging.Logger(__name__, logging.CRITICAL),
            keepalive_timeout=_IDLE_CONNECTION,
            shutdown_timeout=_LAST_ANSWERS,
        )
        await runner.setup()
        await web.SockSite(runner, listener).start()
        await asyncio.wrap_future(stop)
        await runner.cleanup()

    thread = threading.Thread(target=lambda: asyncio.run(serve()), name="page", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set_result(None)
        thread.join()


def _application(address: Address, feed: Feed) -> web.Application:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        reached = request.get_extra_info("sockname")
        named = [request.headers.get("Host", "")]
        if origin := request.headers.get("Origin"):
            named.append(origin.partition("://")[2])
        if not request.raw_path.startswith("/"):
            named.append(request.raw_path.partition("://")[2].partition("/")[0])
        if not (reached and all(address.answers_to(name, reached[0]) for name in named)):
            raise web.HTTPForbidden(text="this request names another host; use this one's address")
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    async def latest(request: web.Request) -> web.Response:
        if feed.latest is None:
            error = {"error": "there is no result yet"}
            return web.json_response(error, status=503, headers={"Retry-After": "1"})
        return web.json_response(text=json.dumps(feed.latest.json_keys()) + "\n")

    async def state(request: web.Request) -> web.Response:
        try:
            seen = int(request.query.get("seen", "0"))
        except ValueError:
            raise web.HTTPBadRequest(text="`seen` must be a whole number") from None
        return web.json_response(text=feed.state(request.query.get("run", ""), seen))

    async def file(path: Path, request: web.Request) -> web.FileResponse:
        return web.FileResponse(
            path, headers={"Content-Type": f"{_TYPES[path.suffix]}; charset=utf-8"}
        )

    application = web.Application(middlewares=[guard])
    application.add_routes([web.get("/latest", latest), web.get("/state", state)])
    application.add_routes(web.get(url, partial(file, path)) for url, path in _files().items())
    return application


def _files() -> dict[str, Path]:
    # Only the script is needed, and importing plotly takes long.
    package, here = find_spec("plotly"), Path(__file__).parent
    script = Path((package and package.origin) or "").parent / "package_data" / "plotly.min.js"
    if not (package and script.is_file()):
        raise ToolError("--serve draws with plotly, which is missing; run: pip install plotly")
    own = {f"/{name}": here / name for name in ("page.css", "page.js", "charts.js")}
    return {"/": here / "index.html", "/plotly.min.js": script, **own}
