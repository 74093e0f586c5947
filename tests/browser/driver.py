"""Chromium on the console. Set SCREENSHOTS to a folder to keep a picture of each page checked."""

import json
import os
import urllib.error
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import Browser, Page, sync_playwright

VIEWS = [("wide", 1280, "light"), ("narrow", 390, "dark")]


@contextmanager
def chromium() -> Iterator[Browser]:
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=os.environ["CHROMIUM"],
            args=["--disable-gpu", "--disable-quic", "--no-proxy-server"],
        )


class Visitor:
    """One person's browser. Any script error, policy violation or outside request fails a check."""

    def __init__(self, browser: Browser, base: str) -> None:
        self.base = base
        self.faults: list[str] = []
        context = browser.new_context(permissions=["clipboard-read", "clipboard-write"])
        self.page: Page = context.new_page()
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))
        self.page.on("dialog", lambda dialog: self.faults.append(dialog.message))
        self.page.on("console", lambda it: "Policy" in it.text and self.faults.append(it.text))
        self.page.on(
            "request",
            lambda it: it.url.startswith("http://127.0.0.1:") or self.faults.append(it.url),
        )

    def open(self, path: str) -> int:
        return self.page.goto(f"{self.base}/console{path}").status

    def press(self, name: str) -> None:
        """Follows a link or sends a form, by keyboard."""
        main = self.page.locator("body" if name == "Sign out" else "main")
        link, button = (main.get_by_role(it, name=name, exact=True) for it in ("link", "button"))
        with self.page.expect_navigation():
            link.or_(button).first.press("Enter")

    def fill(self, **fields: str) -> None:
        for name, value in fields.items():
            self.page.locator(f"#field-{name}").fill(value)

    def sign_in(self, credential: str) -> None:
        self.open("")
        self.fill(credential=credential)
        self.press("Sign in")

    def text(self) -> str:
        return self.page.locator("main").inner_text()

    def secret(self) -> str:
        return self.page.locator("#secret").inner_text()

    def check(self, name: str) -> None:
        """The page fits a phone and a desk, and axe finds nothing serious in light or dark."""
        assert not self.faults, self.faults
        for view, width, scheme in VIEWS:
            self.page.set_viewport_size({"width": width, "height": 800})
            self.page.emulate_media(color_scheme=scheme)
            if folder := os.environ.get("SCREENSHOTS"):
                self.page.screenshot(path=f"{folder}/{name}-{view}.png", full_page=True)
            assert self.page.evaluate("document.documentElement.scrollWidth") <= width, name
            found = Axe().run(self.page, options={"preload": False}).response["violations"]
            serious = [it for it in found if it["impact"] in ("serious", "critical")]
            assert not serious, (name, view, [(it["id"], it["nodes"][0]["html"]) for it in serious])


def call(url: str, key: str, body: dict | None = None) -> tuple[int, dict]:
    """A request to the API, outside the browser."""
    headers = {"Authorization": f"Bearer {key}", "Content-Type": "application/json"}
    request = urllib.request.Request(url, body and json.dumps(body).encode(), headers)
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
            return reply.status, json.load(reply)
    except urllib.error.HTTPError as refusal:
        return refusal.code, json.load(refusal)
