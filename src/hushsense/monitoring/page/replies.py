"""The forms of an HTTP answer."""

import msgspec
from aiohttp import web


class RefusedError(Exception):
    """A request that gets an error status and a sentence of advice."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def json_reply(value: object, status: int = 200) -> web.Response:
    body = msgspec.json.encode(value)
    return web.Response(body=body, status=status, content_type="application/json")


def error_reply(request: web.Request, status: int, message: str) -> web.Response:
    if request.path.startswith("/api/"):
        reply = json_reply({"error": message}, status)
    else:
        reply = web.Response(text=message + "\n", status=status)
    if status == 401:
        reply.headers["WWW-Authenticate"] = 'Basic realm="hushsense", charset="UTF-8"'
    return reply
