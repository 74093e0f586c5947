"""Prints keys and JWTs from an independent library, as JSON. The one argument is the issuer."""

import json
import sys

import jwt
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

SECRET = "a-secret-that-has-thirty-two-bytes"


def main(issuer: str) -> None:
    claims = {"iss": issuer, "aud": ["api", "other"], "sub": "ada", "exp": 4_000_000_000}
    made = {
        name: {"secret": SECRET, "token": jwt.encode(claims, SECRET, name)}
        for name in ["HS256", "HS384", "HS512"]
    }
    jwt.register_algorithm("Ed25519", jwt.algorithms.OKPAlgorithm())
    # RSA keys are slow to make, so the longer variants share one.
    shared = rsa.generate_private_key(65537, 2048)
    for name, key in {
        "RS256": rsa.generate_private_key(65537, 2048),
        "PS256": rsa.generate_private_key(65537, 2048),
        **dict.fromkeys(["RS384", "RS512", "PS384", "PS512"], shared),
        "ES256": ec.generate_private_key(ec.SECP256R1()),
        "ES256K": ec.generate_private_key(ec.SECP256K1()),
        "ES384": ec.generate_private_key(ec.SECP384R1()),
        "ES512": ec.generate_private_key(ec.SECP521R1()),
        "EdDSA": ed25519.Ed25519PrivateKey.generate(),
        "Ed25519": ed25519.Ed25519PrivateKey.generate(),
    }.items():
        public = key.public_key()
        jwk = jwt.get_algorithm_by_name(name).to_jwk(public, as_dict=True)
        made[name] = {
            "pem": public.public_bytes(
                serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo
            ).decode(),
            "jwk": jwk | {"kid": name, "alg": name},
            "token": jwt.encode(claims, key, name, {"kid": name}),
        }
        if name == "RS256":
            made[name]["otherAlgorithm"] = jwt.encode(claims, key, "PS256", {"kid": name})
    print(json.dumps(made))


main(sys.argv[1])
