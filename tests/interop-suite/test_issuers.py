"""Two real issuers with the same `kid` and the same subject."""

import contextlib
import functools

import httpx
import pytest
from issuer import AUDIENCE, Issuer, new_key
from support import Wardkey, eventually


class Site:
    def __init__(self, port, customers, staff):
        self.port = port
        self.customers = customers
        self.staff = staff

    def owner(self, token):
        """The token's owner, or else the status of its refusal."""
        answer = httpx.get(f"http://127.0.0.1:{self.port}/v1/whoami", headers={"Authorization": f"Bearer {token}"})
        return answer.json().get("owner", answer.status_code)


@contextlib.contextmanager
def two_issuers(folder):
    with Issuer(folder) as customers, Issuer(folder) as staff:
        table = lambda issuer: f'[[jwt]]\nissuer = "{issuer.url}"\naudience = "{AUDIENCE}"\n'
        config = f'throttle.failures = "off"\n{table(customers)}{table(staff)}owner_prefix = "staff:"'
        with Wardkey(folder, config).serve() as server:
            site = Site(server.port, customers, staff)
            assert [site.owner(customers.token()), site.owner(staff.token())] == ["ada", "staff:ada"]
            yield site


@pytest.fixture
def site(tmp_path):
    with two_issuers(tmp_path) as site:
        yield site


@pytest.fixture(scope="module")
def shared_site(tmp_path_factory):
    with two_issuers(tmp_path_factory.mktemp("issuers")) as site:
        yield site


def test_a_rotation_ends_only_that_issuers_old_tokens(site):
    customer, old = site.customers.token(), site.staff.token()
    assert [site.owner(customer), site.owner(old)] == ["ada", "staff:ada"]
    site.staff.restart({"second": new_key()})
    assert site.owner(site.staff.token()) == "staff:ada"
    assert [site.owner(customer), site.owner(old)] == ["ada", 401]


def test_an_outage_of_one_leaves_the_other_and_known_keys_working(site):
    unseen = site.staff.token()
    site.staff.stop()
    keys = {"second": new_key(), **site.staff.keys}
    early = site.staff.forge(headers={"kid": "second"}, key=keys["second"])
    assert [site.owner(early), site.owner(unseen)] == [503, "staff:ada"]

    site.customers.restart({"second": new_key()})
    assert site.owner(site.customers.token()) == "ada"

    site.staff.restart(keys)
    eventually("the issuer's return", lambda: site.owner(early) == "staff:ada")
    assert site.owner(unseen) == "staff:ada"


LOGOUT = {"events": {"http://schemas.openid.net/event/backchannel-logout": {}}}
WRONG_TOKENS = {
    "anothers-key": lambda own, other: own.forge(key=other.keys["first"]),
    "anothers-audience": lambda own, _: own.forge({"aud": "https://other.example.com"}),
    "unknown-issuer": lambda own, _: own.forge({"iss": own.url + "/"}),
    "none": lambda own, _: own.forge(algorithm="none"),
    "logout": lambda own, _: own.forge(LOGOUT, {"typ": "logout+jwt"}),
    "untyped-logout": lambda own, _: own.forge(LOGOUT),
    "bound": lambda own, _: own.forge({"cnf": {"jkt": "a-thumbprint"}}),
    "expired": lambda own, _: own.forge({"exp": 1}),
    "huge": lambda own, _: own.forge({"groups": ["a-group"] * 4000}),
    "nested": lambda own, _: own.forge({"deep": functools.reduce(lambda inner, _: [inner], range(500), [])}),
}


@pytest.mark.parametrize("kind", WRONG_TOKENS)
def test_a_wrong_token_of_either_issuer_gets_401(shared_site, kind):
    issuers = [shared_site.customers, shared_site.staff]
    for own, other in [issuers, reversed(issuers)]:
        assert shared_site.owner(own.forge()) in ["ada", "staff:ada"]
        assert shared_site.owner(WRONG_TOKENS[kind](own, other)) == 401
