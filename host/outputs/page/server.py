"""The page's server. It has its own thread, so the measurement never waits for a browser."""

import asyncio
import errno
import logging
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager, suppress
from dataclasses import replace

from aiohttp import web
from aiohttp.typedefs import Handler

from tauscope.host.outputs.page.address import Address
from tauscope.host.outputs.page.feed import Feed
from tauscope.host.outputs.page.routes import Routes
from tauscope.host.outputs.page.view import View
from tauscope.host.pipeline import Output, Take
from tauscope.host.sources.source import Source
from tauscope.model.errors import InputError, ToolError

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-cache",
}
_WATCHED = 2.0  # seconds since a browser last asked, within which it is taken to be there
_QUIET = 1.3  # seconds in which it would have asked for more; a hidden tab asks once a second
_FAREWELL = 5.0  # seconds at most, for browsers to finish their copies
_IDLE_CONNECTION = 15.0
_LAST_ANSWERS = 0.1  # seconds that an unfinished answer may hold up the end
_ENDED = "its input ended, or --blocks was reached"


@contextmanager
def serving(
    address: Address, title: str, stay: Callable[[Callable[[], None]], None] | None = None
) -> Iterator[Output]:
    """Serves from before the source opens, so that the page can say what it waits for.

    When the source has ended, or has failed after a result, it serves on until `stay` returns,
    which calls its argument once it is ready to be interrupted.
    """
    feed = Feed(title)
    routes = Routes(feed)

    @contextmanager
    def output(source: Source) -> Iterator[Take]:
        feed.start(View(source))
        yield feed.add

    def linger(reason: str) -> None:
        def announce() -> None:
            feed.end(reason)
            sys.stdout.flush()
            print(f"the source has stopped: {reason}", file=sys.stderr)
            print(f"the page stays at {url} until Ctrl-C", file=sys.stderr, flush=True)

        if stay:
            stay(announce)
        feed.end(reason)

    application = _application(address, routes)
    with closing(feed), _listening(address) as listener, _running(application, listener):
        url = replace(address, port=listener.getsockname()[1]).url
        print(f"the page is at {url}", file=sys.stderr, flush=True)
        try:
            yield output
        except BaseException as error:
            reason = str(error) or "it was interrupted"
            if feed.count and isinstance(error, InputError | ToolError):
                linger(reason)
            feed.end(reason)
            raise
        else:
            linger(_ENDED)
        finally:
            _see_off(routes)


def _see_off(routes: Routes) -> None:
    """Browsers that are watching learn of the end, and copy the last rows."""
    start = time.monotonic()
    if start - routes.asked < _WATCHED:
        with suppress(KeyboardInterrupt):
            while time.monotonic() < min(max(start, routes.fed) + _QUIET, start + _FAREWELL):
                time.sleep(0.05)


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


def _application(address: Address, routes: Routes) -> web.Application:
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
        return await handler(request)

    async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)

    application = web.Application(middlewares=[guard])
    application.on_response_prepare.append(add_headers)
    application.add_routes(routes.table())
    return application
