"""Throw-away processes on loopback, and the parts of the manual that tests run."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[2]
PROGRAMS = Path(sys.prefix)
START_TIMEOUT = 60


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def debian_program(name):
    path = shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin")
    assert path, f"{name} is not installed; tests/interop installs it"
    return path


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

    def serve(self):
        port = free_port()
        command = [self.binary, "serve", "--listen", f"127.0.0.1:{port}"]
        return Server(command, self.folder, port, self.env)
