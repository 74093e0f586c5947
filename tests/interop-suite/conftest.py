import os
import sys

import pytest
from support import SUITE, Server, free_port

# Every client is pointed at loopback, and none may take a proxy or a key from the environment.
for name in list(os.environ):
    if name.upper().endswith("_PROXY") or name.startswith(("OPENAI_", "ANTHROPIC_", "GOOGLE_", "GEMINI_")):
        del os.environ[name]


@pytest.fixture(scope="session")
def app_upstream(tmp_path_factory):
    port = free_port()
    command = [sys.executable, "-B", SUITE / "app_upstream.py", str(port)]
    with Server(command, tmp_path_factory.mktemp("app"), port) as server:
        yield server
