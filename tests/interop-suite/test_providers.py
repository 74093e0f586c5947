"""The manual's settings for each provider, with tokens that imitate the provider's."""

import http.server
import json
import re

import httpx
import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec
from issuer import new_key
from support import Wardkey, code_blocks, in_thread

ID = "5d1f7c0e-8a44-4b7e-9c53-2f6e0b9a7d11"
AUTH0 = "https://example.auth0.com/"
COGNITO = "https://cognito-idp.eu-west-1.amazonaws.com/POOL_ID"
GOOGLE = {"aud": "CLIENT_ID.apps.googleusercontent.com", "sub": "1042", "email": "a@example.com", "email_verified": True}

# For each provider, its kinds of token: the claims, and the owner and scopes that they should give.
TOKENS = {
    "Auth0": [
        ({"iss": AUTH0, "aud": ["https://api.example.com", f"{AUTH0}userinfo"], "sub": "auth0|42", "azp": "app",
          "scope": "openid read:notes"}, "auth0|42", ["openid", "read:notes"]),
        ({"iss": AUTH0, "aud": "https://api.example.com", "sub": "app@clients"}, "app@clients", []),
    ],
    "Keycloak": [
        ({"iss": "https://sso.example.com/realms/acme", "aud": ["api", "account"], "sub": ID, "typ": "Bearer",
          "azp": "app", "scope": "profile email", "realm_access": {"roles": ["editor"]}}, ID, ["editor"]),
    ],
    "Entra": [
        ({"iss": "https://login.microsoftonline.com/TENANT_ID/v2.0", "aud": "CLIENT_ID", "sub": "for-this-app",
          "oid": ID, "tid": "TENANT_ID", "scp": "Notes.Read Notes.Write", "ver": "2.0"}, ID, ["Notes.Read", "Notes.Write"]),
        ({"iss": "https://sts.windows.net/TENANT_ID/", "aud": "api://CLIENT_ID", "sub": "for-this-app", "oid": ID,
          "amr": ["pwd"], "scp": "Notes.Read", "ver": "1.0"}, ID, ["Notes.Read"]),
    ],
    "Cognito": [
        ({"iss": COGNITO, "client_id": "CLIENT_ID", "sub": ID, "token_use": "access", "cognito:groups": ["staff"],
          "scope": "aws.cognito.signin.user.admin https://api.example.com/notes.read"},
         ID, ["aws.cognito.signin.user.admin", "https://api.example.com/notes.read"]),
    ],
    "Google": [
        ({"iss": "https://accounts.google.com", **GOOGLE}, "1042", []),
        ({"iss": "accounts.google.com", **GOOGLE}, "1042", []),
    ],
    "Supabase": [
        ({"iss": "https://PROJECT.supabase.co/auth/v1", "aud": "authenticated", "sub": ID, "role": "authenticated",
          "aal": "aal2", "amr": [{"method": "totp", "timestamp": 2}, {"method": "password", "timestamp": 1}],
          "email": "a@example.com", "is_anonymous": False}, ID, []),
    ],
    "Clerk": [
        ({"iss": "https://clerk.example.com", "azp": "https://app.example.com", "sub": "user_42", "sid": "sess_7",
          "fva": [3, -1], "nbf": 1, "v": 2}, "user_42", []),
    ],
}


class Documents(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps(self.server.documents[self.path]).encode())


@pytest.mark.parametrize("provider", TOKENS)
def test_a_providers_tokens_pass_and_manage_with_the_manuals_settings(provider, tmp_path):
    algorithm, key = ("ES256", ec.generate_private_key(ec.SECP256R1())) if provider == "Supabase" else ("RS256", new_key())
    public = jwt.get_algorithm_by_name(algorithm).to_jwk(key.public_key(), as_dict=True) | {"kid": "k"}
    documents = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Documents)
    base = f"http://127.0.0.1:{documents.server_port}"
    discovery = {"issuer": TOKENS[provider][0][0]["iss"], "jwks_uri": f"{base}/keys"}
    documents.documents = {"/discovery": discovery, "/keys": {"keys": [public]}}

    # Only the place from which the keys come is changed.
    [(_, config)] = code_blocks("jwt.md", provider)
    config, has_jwks_url = re.subn(r"jwks_url = .*", f'jwks_url = "{base}/keys"', config)
    config += "" if has_jwks_url else f'discovery = "{base}/discovery"'
    with in_thread(documents), Wardkey(tmp_path, config).serve() as server:
        def get(path, claims):
            token = jwt.encode({"exp": 4_000_000_000} | claims, key, algorithm, {"kid": "k"})
            return httpx.get(f"http://127.0.0.1:{server.port}{path}", headers={"Authorization": f"Bearer {token}"})

        for claims, owner, scopes in TOKENS[provider]:
            who = get("/v1/whoami", claims).json()
            assert (who.get("owner"), who.get("scopes")) == (owner, scopes), who
            assert get("/v1/keys", claims).status_code == 200
            for_another_application = claims | dict.fromkeys({"aud", "azp", "client_id"} & set(claims), "other")
            assert get("/v1/whoami", for_another_application).status_code == 401
