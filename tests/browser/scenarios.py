"""Usage: scenarios.py SCENARIO URL [ADMIN_KEY]"""

import http.server
import sys
import threading
import time

from driver import Visitor, call, chromium
from playwright.sync_api import Browser

HTML = """<img src=x onerror="alert(1)"><script>alert('2')</script>"""


def make_key(base: str, admin: str, **fields: object) -> dict:
    status, key = call(f"{base}/v1/keys", admin, {"name": "console", **fields})
    assert status == 201, key
    return key


def wait_for_text(who: Visitor, text: str) -> None:
    for _ in range(300):
        who.page.reload()
        if text in who.text():
            return
        time.sleep(0.1)
    raise AssertionError(who.text())


def key_lifecycle(who: Visitor) -> None:
    def status(key: str) -> int:
        return call(f"{who.base}/v1/whoami", key)[0]

    who.open("/keys")
    who.press("New key")
    who.fill(name="Laptop", rateLimits="lots", quota="100/month")
    who.press("Create key")
    assert "60/min" in who.page.locator("#about-rateLimits .error").inner_text()
    assert who.page.locator("#field-name").input_value() == "Laptop"
    who.check("new-key")
    who.fill(rateLimits="2/min")
    who.press("Create key")
    first = who.secret()
    assert who.page.locator("#curl").inner_text().endswith(f"{first}' {who.base}/v1/whoami")
    who.page.get_by_role("button", name="Copy key").click()
    assert who.page.evaluate("navigator.clipboard.readText()") == first
    who.check("secret")
    who.page.reload()
    assert first not in who.page.content() and "Laptop" in who.text()

    assert [status(first) for _ in range(3)] == [200, 200, 429]
    wait_for_text(who, "1 rate limited")
    assert "2 admitted" in who.text() and who.page.locator("rect.limited").count() == 1
    who.press("Edit")
    who.check("edit-key")
    who.fill(rateLimits="30/min")
    who.press("Save")
    who.press("Rotate")
    who.check("rotate")
    who.fill(graceSeconds="2h")
    who.press("Rotate key")
    second = who.secret()
    who.press("I have saved it")
    assert "old secret works for another 1 h 59 min" in who.text()
    assert [status(first), status(second)] == [200, 200]
    who.check("key")
    who.press("Revoke")
    who.check("revoke")
    who.press("Revoke key")
    assert "Revoked. Every node has applied it." in who.text()
    assert [status(first), status(second)] == [401, 401]
    who.open("/keys")
    assert who.page.get_by_role("link", name="Laptop").count() == 1
    who.check("own-keys")


def agent_lifecycle(who: Visitor) -> None:
    who.open("/agents")
    who.check("no-agents")
    who.press("New agent")
    who.fill(name="Researcher")
    who.check("new-agent")
    who.press("Create agent")
    key = who.secret()
    who.press("I have saved it")
    for granted in (True, False):
        who.page.get_by_role("checkbox", name="search").set_checked(granted)
        who.press("Save")
        assert call(f"{who.base}/v1/whoami", key)[1]["services"] == ["search"] * granted
    who.check("agent")


def owner(browser: Browser, base: str, admin: str) -> None:
    call(f"{base}/v1/services", admin, {"name": "search", "open": True, "description": "The index"})
    own = make_key(base, admin, owner="ada", scopes=["wardkey:manage"])
    others = make_key(base, admin, owner="grace")
    who = Visitor(browser, base)
    who.sign_in(others["key"])
    assert "wardkey:manage" in who.page.locator(".error").inner_text()
    who.check("sign-in")
    who.sign_in(own["key"])
    cookie = next(it for it in who.page.context.cookies() if it["name"] == "wardkey_session")
    assert cookie["httpOnly"] and cookie["sameSite"] == "Lax" and own["key"] not in cookie["value"]

    key_lifecycle(who)
    agent_lifecycle(who)
    for path in ("/owners", "/owner?id=ada", "/plans", "/services", "/grants", "/audit", "/nodes", "/webhooks"):
        assert who.open(path) == 403, path
    for page in ("", "/edit", "/rotate", "/revoke"):
        assert who.open(f"/keys/{others['id']}{page}") == 404
    who.check("not-found")

    # Another port is the same site, so the cookie is sent; the page even has the token.
    who.open("/keys")
    token = who.page.locator("[name=csrf]").first.input_value()
    form = f"""<form method=post action="{base}/console/keys/{own['id']}/revoke">
               <input name=csrf value={token}><button>Win</button></form>"""

    class Elsewhere(http.server.BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            self.wfile.write(f"HTTP/1.0 200 OK\r\nContent-Type: text/html\r\n\r\n{form}".encode())

    elsewhere = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Elsewhere)
    threading.Thread(target=elsewhere.serve_forever, daemon=True).start()
    who.page.goto(f"http://127.0.0.1:{elsewhere.server_port}/")
    with who.page.expect_navigation() as refused:
        who.page.get_by_role("button").click()
    assert refused.value.status == 403 and call(f"{base}/v1/whoami", own["key"])[0] == 200

    who.open("/keys")
    who.press("Sign out")
    who.open("/keys")
    assert who.page.url.endswith("/sign-in")


def plans(who: Visitor, adas_key_id: str) -> None:
    who.open("/plans")
    who.fill(name="pro", rateLimits="600/min", quota="1000/month")
    who.press("Add plan")
    who.check("plans")
    who.open("/owner?id=ada")
    who.fill(plan="pro")
    who.press("Save")
    assert "1,000 of 1,000 left" in who.text()
    who.open(f"/keys/{adas_key_id}")
    assert "Its owner" in who.text()
    who.check("shared-limits")


def operator(browser: Browser, base: str, admin: str) -> None:
    who = Visitor(browser, base)
    who.sign_in(admin)
    who.open("/grants")
    assert "No services yet" in who.text()
    for name in ("search", "billing", "calendar"):
        who.open("/services")
        who.fill(name=name, description=f"The {name} API")
        who.press("Add service")
    who.check("services")
    who.open("/keys/new")
    who.fill(name="Production", owner="grace", scopes="reports:read wardkey:delegate", quota="500/day")
    who.press("Create key")
    key = who.secret()
    assert call(f"{base}/v1/delegate", key, {"ttlSeconds": 900, "name": "Sub-task"})[0] == 201
    assert call(f"{base}/v1/whoami", "a guess")[0] == 401
    who.press("I have saved it")
    assert "Sub-task" in who.text() and "of 500 left" in who.text()
    who.check("parent-key")

    agent = call(f"{base}/v1/agents", admin, {"name": "Researcher", "owner": "ada"})[1]
    who.open("/grants")
    for services in (["billing"], []):
        who.press("Researcher may reach billing")
        assert call(f"{base}/v1/whoami", agent["key"])[1]["services"] == services
    who.press("Researcher may reach search")
    who.check("grants")
    who.open("")
    wait_for_text(who, "1 invalid key")
    who.check("overview")

    plans(who, agent["keyId"])

    hostile = make_key(base, admin, name=HTML, owner=HTML, metadata={HTML: HTML})
    for path in (f"/keys/{hostile['id']}", "/keys", "/audit", "/owners"):
        who.open(path)
        assert HTML in who.text() and who.page.locator("main img, main script").count() == 0
        who.check(path.split("/")[1] + ("-hostile" if hostile["id"] in path else ""))
    who.press(HTML)
    who.page.get_by_label("Suspended").check()
    who.press("Save")
    assert call(f"{base}/v1/whoami", hostile["key"])[0] == 401
    who.check("owner")
    who.press("Erase")
    who.press("Erase owner")
    assert HTML not in who.text()

    who.open("/keys")
    who.fill(q="produc")
    who.press("Filter")
    assert who.page.locator("tbody tr").count() == 1
    for path in ("/agents", "/services/search", "/nodes"):
        assert who.open(path) == 200
        who.check(path[1:].replace("/", "-"))


def activity(browser: Browser, base: str, admin: str) -> None:
    """The server has one webhook, whose receiver is down."""
    for name in ("search", "billing"):
        call(f"{base}/v1/services", admin, {"name": name, "description": HTML})
    limit = {"limit": 100, "period": "month"}
    call(f"{base}/v1/plans", admin, {"name": "default", "quota": limit})
    new = {"name": HTML, "owner": HTML, "services": ["search"], "quota": limit}
    agent = call(f"{base}/v1/agents", admin, new)[1]
    for service, status in (("search", 200), ("search", 200), ("billing", 403)):
        asked = {"key": agent["key"], "service": service, "cost": 7}
        assert call(f"{base}/v1/verify", admin, asked)[0] == status

    who = Visitor(browser, base)
    who.sign_in(admin)
    wait_for_text(who, "1 service not granted")
    for name, path, rows in (
        ("busiest", "", [f"{HTML} {HTML} search 2 1 14", "search 2 0 14", f"{HTML} {HTML} 2 1 14"]),
        ("agent-usage", f"/agents/{agent['id']}", ["search 2 0 14", "billing 0 1 0", "Its owner"]),
        ("refusals", f"/keys/{agent['keyId']}", ["not granted service_not_granted billing 127.0.0.1"]),
        ("levels", f"/keys/{agent['keyId']}", [f"Its agent {HTML}", f"Its owner {HTML}"]),
        ("service-usage", "/services/search", [f"{HTML} {HTML} 2 0 14"]),
        ("units", "/services/search?in=units&by=day", ["Units a day 16 12 8 4 0", "14 units"]),
        ("named-audit", "/audit", [f"agent.create {HTML} {HTML} admin (key admin)"]),
    ):
        who.page.set_viewport_size({"width": 1280, "height": 800})
        assert who.open(path) == 200
        text = " ".join(who.text().split())
        assert all(row in text for row in rows), text
        assert who.page.locator("main img, main script").count() == 0
        who.check(name)

    who.open("/webhooks")
    wait_for_text(who, "failing")
    assert "refused" in who.text() and "hunter2" not in who.page.content()
    assert who.page.locator("td[data-label=Backlog] bdi").inner_text() == "2"
    who.check("webhooks")


def mounted(browser: Browser, base: str) -> None:
    who = Visitor(browser, base)
    who.open("")
    assert "No keys yet" in who.text() and who.page.get_by_text("Sign out").count() == 0
    assert who.page.evaluate("getComputedStyle(document.body).marginTop") == "0px"
    who.check("no-keys")
    key_lifecycle(who)
    agent_lifecycle(who)


with chromium() as running:
    scenarios = {"owner": owner, "operator": operator, "activity": activity, "mounted": mounted}
    scenarios[sys.argv[1]](running, *sys.argv[2:])
