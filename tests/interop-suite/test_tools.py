"""Tools that read what the server publishes."""

import importlib
import json
import subprocess
import sys
import urllib.request

import pytest
from openapi_spec_validator import validate
from support import PROGRAMS, Wardkey, free_port

STATIC_KEY = "an-old-shared-key-that-is-long-enough"


class Site:
    def __init__(self, wardkey, port):
        self.folder = wardkey.folder
        self.url = f"http://127.0.0.1:{port}"
        self.admin_key = wardkey.run("key create --owner admin --name admin --scope wardkey:admin")["key"]

    def get(self, path, key=""):
        with urllib.request.urlopen(urllib.request.Request(self.url + path, headers={"X-API-Key": key})) as answer:
            return answer.read()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    # With Redis and a static key, so that every metric exists.
    config = 'static_key_env = "OLD_KEY"\nredis.url = "redis://127.0.0.1:%d"' % free_port()
    wardkey = Wardkey(tmp_path_factory.mktemp("tools"), config, {"OLD_KEY": STATIC_KEY})
    with wardkey.serve() as server:
        yield Site(wardkey, server.port)


def test_the_openapi_document_is_valid(site):
    validate(json.loads(site.get("/openapi.json")))


def test_a_generated_client_creates_rotates_and_revokes_a_key(site):
    (site.folder / "openapi.json").write_bytes(site.get("/openapi.json"))
    options = ["--path", "openapi.json", "--meta", "none", "--output-path", "generated", "--fail-on-warning"]
    command = [PROGRAMS / "bin" / "openapi-python-client", "generate", *options]
    ran = subprocess.run(command, cwd=site.folder, env={"PATH": str(PROGRAMS / "bin")}, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    sys.path.append(str(site.folder))
    load = lambda name: importlib.import_module(f"generated{name}")
    connect = lambda key: load("").AuthenticatedClient(site.url, token=key)
    status = lambda key: load(".api.verification.whoami").sync_detailed(client=connect(key)).status_code
    admin = connect(site.admin_key)

    created = load(".api.keys.create_key").sync(client=admin, body=load(".models").NewKey(owner="ada", name="laptop"))
    assert status(created.key) == 200
    rotated = load(".api.keys.rotate_key").sync(created.id, client=admin, body=load(".models").Rotation())
    assert rotated.key != created.key and status(rotated.key) == 200
    assert load(".api.keys.revoke_key").sync(created.id, client=admin).status == "revoked"
    assert status(rotated.key) == 401


def test_promtool_accepts_the_metrics(site):
    for key in [site.admin_key, STATIC_KEY]:
        site.get("/v1/whoami", key)
    metrics = site.get("/metrics")
    assert b"wardkey_static_key_uses_total" in metrics and b"wardkey_shared_limits_up" in metrics
    command = [PROGRAMS / "prometheus" / "usr" / "bin" / "promtool", "check", "metrics"]
    ran = subprocess.run(command, input=metrics, capture_output=True)
    assert ran.returncode == 0, ran.stdout + ran.stderr
