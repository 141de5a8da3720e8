from base64 import b64encode
from urllib.parse import urlsplit

import aiohttp
import pytest

from hushsense.errors import HushsenseError
from tests.monitoring.page.center import get

TOKEN = "a-token:for-these-tests"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
ROUTES = ["/", "/static/app.js", "/metrics"] + [
    f"/api/v1/{name}" for name in ("groups", "status", "verdicts", "events", "events.csv")
]


def statuses(center, headers=None):
    return {center.get(route, headers).status for route in ROUTES}


def dial(center, path):
    async def greeting():
        async with (
            aiohttp.ClientSession(headers={"Host": "any.example"}) as session,
            session.ws_connect(center.url + path) as socket,
        ):
            return await socket.receive_str()

    return center.call(greeting)


def test_loopback_needs_no_token(center):
    center.register()
    assert (center.has_page, center.log, statuses(center)) == (True, [], {200})
    assert "default-src 'none'" in center.get("/").headers["Content-Security-Policy"]
    assert center.get("/static/../server.py").status == 404


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.7", "center.example"])
def test_off_loopback_without_a_token_only_sensors_are_served(start, host):
    center = start(host=host)
    center.register()
    assert (center.has_page, statuses(center)) == (False, {403})
    assert "HUSHSENSE_TOKEN" in center.log[0]
    assert "HUSHSENSE_TOKEN" in center.get("/").text
    assert center.get("/healthz").status == 200
    assert dial(center, "") == "hello /"


@pytest.mark.parametrize("host", ["0.0.0.0", "127.0.0.1"])
def test_a_token_guards_every_route(start, host):
    center = start(host=host, token=TOKEN)
    center.register()
    basic = "Basic " + b64encode(f"any:{TOKEN}".encode()).decode()
    assert statuses(center, BEARER) == statuses(center, {"Authorization": basic}) == {200}
    assert statuses(center) == {401}
    for wrong in ["Bearer", f"Bearer {TOKEN}x", f"Bearer {TOKEN[:-1]}", "Basic é", "Bearer é"]:
        assert statuses(center, {"Authorization": wrong}) == {401}
    assert center.get("/healthz").status == 200
    assert dial(center, "api/v1/groups") == "hello /api/v1/groups"


def test_host_is_checked(start):
    plain, guarded = start(), start(token=TOKEN, allowed_hosts=("Center.example",))
    for host, expected in {
        "localhost:9000": (200, 200),
        "[::1]:9000": (200, 200),
        "192.0.2.7": (403, 200),
        "center.EXAMPLE.:443": (403, 200),
        "other.example": (403, 403),
        "127.0.0.1.other.example": (403, 403),
        "other.example@localhost": (403, 403),
        "localhost:x": (403, 403),
    }.items():
        found = tuple(c.get("/", {"Host": host, **BEARER}).status for c in (plain, guarded))
        assert found == expected, host


def test_origin_is_checked(center):
    center.register()
    assert statuses(center, {"Origin": center.url.rstrip("/")}) == {200}
    for origin in ["http://other.example", "null", "http://127.0.0.1:1", "http://[", ""]:
        assert statuses(center, {"Origin": origin}) == {403}


def test_a_proxy_does_not_count_as_loopback(start):
    forwarded = {"X-Forwarded-For": "192.0.2.7", **BEARER}
    assert start().get("/", forwarded).status == 403
    assert start(token=TOKEN).get("/", forwarded).status == 200


def test_the_page_can_have_an_address_of_its_own(start):
    center = start(host="0.0.0.0", page=("127.0.0.1", 0))
    center.register()
    port = urlsplit(center.page_url).port
    assert {get(port, route).status for route in [*ROUTES, "/healthz"]} == {200}
    assert (center.has_page, center.log, statuses(center)) == (False, [], {404})
    assert dial(center, "") == "hello /"
    with pytest.raises(HushsenseError, match=r"in use.*--page"):
        start(page=("127.0.0.1", port))


def test_a_malformed_request_is_refused_and_its_token_is_not_logged(start, caplog):
    center = start(token=TOKEN)
    assert center.get("/", {"Authorization": f"Bearer {TOKEN}\x01"}).status == 400
    assert caplog.text == ""
