"""Throw-away processes on loopback, and the parts of the manual that tests run."""

import contextlib
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[2]
PROGRAMS = Path(sys.prefix)
SUITE = Path(__file__).resolve().parent
START_TIMEOUT = 60


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def debian_program(name):
    path = shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin")
    assert path, f"{name} is not installed; tests/interop installs it"
    return path


def eventually(what, is_ready):
    """Polls until `is_ready` gives a true value, and returns that."""
    deadline = time.monotonic() + START_TIMEOUT
    while not (value := is_ready()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


@contextlib.contextmanager
def in_thread(server):
    """Runs one of the standard library's servers."""
    with server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.shutdown()


def node_command(folder, name, source):
    """The command that runs `source` as a module that can import the suite's npm packages."""
    if not (folder / "node_modules").exists():
        (folder / "node_modules").symlink_to(PROGRAMS / "npm" / "node_modules")
    (folder / f"{name}.mjs").write_text(source)
    return [str(PROGRAMS / "node" / "bin" / "node"), str(folder / f"{name}.mjs")]


def code_blocks(page, heading):
    """The code blocks below a heading of the manual, as (language, text)."""
    text = (REPOSITORY / "docs" / page).read_text()
    section = text.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return re.findall(r"^```(\w+)\n(.*?)^```", section, re.DOTALL | re.MULTILINE)


class Server:
    """A process that listens on `port` for as long as its `with` block lasts."""

    def __init__(self, command, folder, port, env=None):
        self.port = port
        self.log = folder / f"{port}.log"
        with self.log.open("wb") as log:
            self.process = subprocess.Popen(
                command,
                cwd=folder,
                env={"HOME": str(folder), **(env or {})},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def __enter__(self):
        deadline = time.monotonic() + START_TIMEOUT
        while self.process.poll() is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return self
            time.sleep(0.02)
        self.__exit__()
        raise AssertionError(f"{self.process.args} did not start:\n{self.log.read_text()}")

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()


class Wardkey:
    """The binary, with a folder and a configuration file of its own."""

    def __init__(self, folder, config, env=None):
        self.folder = folder
        self.env = {"WARDKEY_CONFIG": "wardkey.toml", **(env or {})}
        self.binary = os.path.abspath(os.environ["WARDKEY_BINARY"])
        (folder / "wardkey.toml").write_text(config)

    def run(self, arguments):
        """Runs a command, and returns its JSON."""
        command = [self.binary, "--json", *arguments.split()]
        ran = subprocess.run(command, cwd=self.folder, env=self.env, capture_output=True, timeout=60)
        assert ran.returncode == 0, ran.stderr.decode()
        return json.loads(ran.stdout)

    @contextlib.contextmanager
    def serve(self, port=None):
        port = port or free_port()
        command = [self.binary, "serve", "--listen", f"127.0.0.1:{port}"]
        with Server(command, self.folder, port, self.env) as server:
            # The port opens before the database does.
            eventually("the server's start", lambda: "listening on" in server.log.read_text())
            yield server
