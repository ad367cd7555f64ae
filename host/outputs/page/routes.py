"""What the server answers. Programs may rely on /latest and /readings.csv alone."""

import gzip
import json
import time
from functools import partial
from math import inf
from pathlib import Path

from aiohttp import web

from tauscope.host.outputs.json_lines import json_line
from tauscope.host.outputs.page.feed import Feed

PART_BYTES = 1 << 19
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_WORTH_PACKING = 1 << 15  # bytes; a running page's answers are shorter, and cost no time for it


class Routes:
    """A browser last `asked` for news, and was last `fed` rows, at these monotonic times."""

    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self.asked = self.fed = -inf

    def table(self) -> list[web.RouteDef]:
        files = {f"/{path.name}": path for path in Path(__file__).parent.iterdir()}
        files["/"] = files.pop("/index.html")
        return [
            web.get("/latest", self._latest),
            web.get("/state", self._state),
            web.get("/{table:readings|paths}.csv", self._whole),
            web.get("/part/{table}", self._part),
            *(
                web.get(url, partial(_file, path))
                for url, path in files.items()
                if path.suffix in _TYPES
            ),
        ]

    async def _latest(self, request: web.Request) -> web.Response:
        if (result := self._feed.latest) is None:
            raise _too_early()
        return web.json_response(text=json_line(result))

    async def _state(self, request: web.Request) -> web.Response:
        self.asked = time.monotonic()
        seen, until = (_number(request, name) for name in ("seen", "until"))
        is_known = request.query.get("run") == self._feed.run
        state = self._feed.state(seen if is_known else 0, until if is_known else 0)
        body = json.dumps(state, separators=(",", ":")).encode()
        return _answer(request, body, "application/json", len(body) > _WORTH_PACKING)

    async def _whole(self, request: web.Request) -> web.StreamResponse:
        """As it is at this moment, a part at a time, so that a long run takes no memory."""
        table, size = self._table(request)
        if self._feed.fault:
            raise web.HTTPInsufficientStorage(text=self._feed.fault)
        response = web.StreamResponse(headers={"Content-Type": "text/csv; charset=utf-8"})
        response.content_length = size
        await response.prepare(request)
        for start in range(0, size if request.method == "GET" else 0, PART_BYTES):
            self.asked = self.fed = time.monotonic()
            await response.write(self._feed.read(table, start, min(start + PART_BYTES, size)))
        return response

    async def _part(self, request: web.Request) -> web.Response:
        """Whole rows from the byte `start` on, for the copy that a page keeps."""
        table, start = self._table(request)[0], _number(request, "start")
        self.fed = time.monotonic()
        rows = self._feed.read(table, start, start + PART_BYTES)
        return _answer(request, rows[: rows.rfind(b"\n") + 1], "text/csv", False)

    def _table(self, request: web.Request) -> tuple[str, int]:
        if request.query.get("run", self._feed.run) != self._feed.run:
            raise web.HTTPGone(text="that run has ended, and another is being served")
        if not (sizes := self._feed.sizes()):
            raise _too_early()
        if (table := request.match_info["table"]) not in sizes:
            raise web.HTTPNotFound()
        return table, sizes[table]


async def _file(path: Path, request: web.Request) -> web.Response:
    return _answer(request, path.read_bytes(), _TYPES[path.suffix], True)


def _answer(request: web.Request, body: bytes, kind: str, may_pack: bool) -> web.Response:
    headers = {"Vary": "Accept-Encoding"}
    if may_pack and "gzip" in request.headers.get("Accept-Encoding", ""):
        body, headers["Content-Encoding"] = gzip.compress(body, 4), "gzip"
    return web.Response(body=body, headers=headers, content_type=kind, charset="utf-8")


def _too_early() -> web.HTTPException:
    return web.HTTPServiceUnavailable(
        text=json.dumps({"error": "there is no result yet"}),
        content_type="application/json",
        headers={"Retry-After": "1"},
    )


def _number(request: web.Request, name: str) -> int:
    text = request.query.get(name, "0")
    if not (text.isdecimal() and len(text) < 19):
        raise web.HTTPBadRequest(text=f"{name} must be a whole number from 0 up")
    return int(text)
