"""A gateway with the settings that the manual gives for a client. Only the addresses are changed."""

import contextlib
import re
from dataclasses import dataclass

from support import Wardkey, code_blocks

UPSTREAM_SECRET = "the-upstreams-own-secret"


@dataclass
class Gateway:
    wardkey: Wardkey
    port: int
    service: str
    blocks: list

    def agent(self, options=""):
        return self.wardkey.run(f"agent create --owner ada --name bot --service {self.service} {options}")

    def revoke(self, agent):
        self.wardkey.run(f"key revoke {agent['keyId']}")

    def snippet(self, language):
        """The manual's code. `localhost` stands for the service's own host name."""
        [text] = [text for kind, text in self.blocks if kind == language]
        return re.sub(r"\w+\.internal", "localhost", text).replace("8787", str(self.port))

    def python(self, agent):
        """Runs the manual's Python, and returns its variables."""
        variables = {"KEY": agent["key"]}
        exec(self.snippet("python"), variables)
        return variables


@contextlib.contextmanager
def gateway_for(heading, folder, upstream_port, edit=lambda config: config):
    blocks = code_blocks("clients.md", heading)
    [config] = [text for kind, text in blocks if kind == "toml"]
    config = re.sub(r'url = ".*?"', f'url = "http://127.0.0.1:{upstream_port}"', config)
    config = re.sub(r"\w+\.internal", "localhost", config)
    secrets = {name: UPSTREAM_SECRET for name in re.findall(r'env = "(\w+)"', config)}
    wardkey = Wardkey(folder, edit(config), secrets)
    with wardkey.serve() as server:
        yield Gateway(wardkey, server.port, re.search(r"\[services\.(\w+)", config)[1], blocks)
