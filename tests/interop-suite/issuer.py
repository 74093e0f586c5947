"""A real `oidc-provider`, which can be stopped and given other keys."""

import json

import httpx
import jwt
from cryptography.hazmat.primitives.asymmetric import rsa
from support import SUITE, Server, free_port, node_command

AUDIENCE = "https://api.example.com"


def new_key():
    return rsa.generate_private_key(65537, 2048)


class Issuer:
    def __init__(self, folder):
        self.folder = folder
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        # By `kid`. The first one signs. Every issuer starts with the same `kid`.
        self.keys = {"first": new_key()}

    def __enter__(self):
        to_jwk = jwt.algorithms.RSAAlgorithm.to_jwk
        keys = [to_jwk(key, as_dict=True) | {"kid": kid} for kid, key in self.keys.items()]
        for key in keys:
            # PyJWT writes this member, and oidc-provider refuses it.
            del key["key_ops"]
        command = node_command(self.folder, "provider", (SUITE / "oidc_provider.mjs").read_text())
        self.server = Server([*command, str(self.port), json.dumps({"keys": keys})], self.folder, self.port).__enter__()
        return self

    def __exit__(self, *_):
        self.stop()

    def stop(self):
        self.server.__exit__()

    def restart(self, keys):
        self.stop()
        self.keys = keys
        self.__enter__()

    def token(self):
        """An access token from the provider, with the subject `ada`."""
        form = {"grant_type": "client_credentials", "resource": AUDIENCE}
        return httpx.post(f"{self.url}/token", data=form, auth=("ada", "secret")).json()["access_token"]

    def forge(self, claims=None, headers=None, key=None, algorithm="RS256"):
        """A token that the provider would not issue, by default with its key."""
        [(kid, own_key), *_] = self.keys.items()
        claims = {"iss": self.url, "aud": AUDIENCE, "sub": "ada", "exp": 4_000_000_000} | (claims or {})
        key = None if algorithm == "none" else key or own_key
        return jwt.encode(claims, key, algorithm, {"kid": kid} | (headers or {}))
