"""git and pip, which send their key with Basic."""

import functools
import http.server
import os
import subprocess
import sys
import zipfile

from gateway import UPSTREAM_SECRET, gateway_for
from support import in_thread


def shell(command, folder, key="", check=True):
    env = {
        "PATH": f"{os.path.dirname(sys.executable)}:{os.environ['PATH']}",
        "HOME": str(folder),
        "KEY": key,
        "GIT_TERMINAL_PROMPT": "0",
        "PIP_CONFIG_FILE": os.devnull,
        "PIP_DISABLE_PIP_VERSION_CHECK": "1",
        "PIP_NO_INPUT": "1",
        "PIP_TARGET": str(folder / "installed"),
    }
    ran = subprocess.run(command, shell=True, cwd=folder, env=env, capture_output=True, text=True, timeout=120)
    assert (ran.returncode == 0) == check, ran.stderr
    return ran


class GitHandler(http.server.BaseHTTPRequestHandler):
    """Runs `git http-backend`, for requests with the upstream's own credential."""

    protocol_version = "HTTP/1.1"

    def read_body(self):
        if self.headers["Transfer-Encoding"] != "chunked":
            return self.rfile.read(int(self.headers.get("Content-Length", 0)))
        body = b""
        while size := int(self.rfile.readline(), 16):
            body += self.rfile.read(size + 2)[:size]
        self.rfile.readline()
        return body

    def answer(self):
        assert self.headers["Authorization"] == UPSTREAM_SECRET
        path, _, query = self.path.partition("?")
        env = {
            "PATH": os.environ["PATH"],
            "GIT_PROJECT_ROOT": str(self.server.root),
            "GIT_HTTP_EXPORT_ALL": "1",
            "GIT_PROTOCOL": self.headers.get("Git-Protocol", ""),
            "REMOTE_USER": self.headers["X-Wardkey-Owner"],
            "REQUEST_METHOD": self.command,
            "PATH_INFO": path,
            "QUERY_STRING": query,
            "CONTENT_TYPE": self.headers.get("Content-Type", ""),
            "HTTP_CONTENT_ENCODING": self.headers.get("Content-Encoding", ""),
        }
        ran = subprocess.run(["git", "http-backend"], env=env, input=self.read_body(), capture_output=True)
        head, _, body = ran.stdout.partition(b"\r\n\r\n")
        self.wfile.write(b"HTTP/1.1 200 OK\r\n%s\r\nContent-Length: %d\r\n\r\n%s" % (head, len(body), body))

    do_GET = do_POST = answer


def test_git_clones_and_pushes(tmp_path):
    upstream = http.server.ThreadingHTTPServer(("127.0.0.1", 0), GitHandler)
    upstream.root = tmp_path
    shell("git init --bare --initial-branch main team/app.git", tmp_path)
    with in_thread(upstream), gateway_for("git", tmp_path, upstream.server_port) as gateway:
        agent = gateway.agent()
        clone = gateway.snippet("sh").strip()
        shell(clone, tmp_path, agent["key"])
        # Above 1 MiB, git sends a probe and then a chunked body.
        content = os.urandom(5 << 20)
        (tmp_path / "app" / "large").write_bytes(content)
        commit = "git add large && git -c user.name=bot -c user.email=bot@example.com commit -m large"
        shell(f"{commit} && git push origin HEAD:main", tmp_path / "app")
        shell(f"{clone} again", tmp_path, agent["key"])
        assert (tmp_path / "again" / "large").read_bytes() == content

        gateway.revoke(agent)
        assert "Authentication failed" in shell("git fetch", tmp_path / "app", check=False).stderr


def write_index(root):
    name = "example-1.0-py3-none-any.whl"
    (root / "files").mkdir(parents=True)
    with zipfile.ZipFile(root / "files" / name, "w") as wheel:
        wheel.writestr("example.py", "ANSWER = 42")
        wheel.writestr("example-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: example\nVersion: 1.0\n")
        wheel.writestr("example-1.0.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        wheel.writestr("example-1.0.dist-info/RECORD", "")
    (root / "simple" / "example").mkdir(parents=True)
    (root / "simple" / "example" / "index.html").write_text(f'<!DOCTYPE html><a href="/files/{name}">{name}</a>')


def test_pip_installs_from_an_index(tmp_path):
    write_index(tmp_path / "index")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "index")
    upstream = http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler)
    with in_thread(upstream), gateway_for("pip", tmp_path, upstream.server_port) as gateway:
        shell(gateway.snippet("sh"), tmp_path, "wrong", check=False)
        shell(gateway.snippet("sh"), tmp_path, gateway.agent()["key"])
    assert (tmp_path / "installed" / "example.py").read_text() == "ANSWER = 42"
