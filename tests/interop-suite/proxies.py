"""Starts each proxy on its recipe from the manual. Only the ports are changed."""

import contextlib
import re
from dataclasses import dataclass
from typing import Callable

import yaml
from support import PROGRAMS, Server, code_blocks, debian_program, free_port


@dataclass
class Recipe:
    """The code blocks below one heading of the forward-auth page."""

    blocks: list
    port: int

    @classmethod
    def read(cls, heading):
        return cls(code_blocks("forward-auth.md", heading), free_port())

    def texts(self, language):
        return [text for kind, text in self.blocks if kind == language]

    def with_ports(self, wardkey, upstream, address_suffix):
        ports = {"8080": self.port, "8787": wardkey, "9000": upstream}

        def edit(text):
            text = text.replace("/billing", "/billing" + address_suffix)
            return re.sub("|".join(ports), lambda written: str(ports[written[0]]), text)

        return Recipe([(kind, edit(text)) for kind, text in self.blocks], self.port)


def run_nginx(folder, port, server_block):
    temporary = "".join(
        f"{kind}_temp_path {kind};" for kind in ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    )
    (folder / f"{port}.conf").write_text(
        f"daemon off; master_process off; pid {port}.pid; error_log stderr; events {{}}\n"
        f"http {{ access_log off; {temporary}\n{server_block}\n}}"
    )
    command = [debian_program("nginx"), "-e", "stderr", "-c", f"{port}.conf", "-p", str(folder)]
    return Server(command, folder, port)


def nginx(folder, recipe, _upstream):
    return run_nginx(folder, recipe.port, recipe.texts("nginx")[0])


def ingress_nginx(folder, recipe, upstream):
    """nginx, set up as the ingress controller sets it up for the recipe's annotations."""
    annotations = yaml.safe_load(recipe.texts("yaml")[0])["metadata"]["annotations"]
    settings = {name.split("/")[1]: value for name, value in annotations.items()}
    copied = ""
    for number, name in enumerate(settings.pop("auth-response-headers").split(",")):
        variable = name.strip().lower().replace("-", "_")
        copied += f"auth_request_set $copy{number} $upstream_http_{variable};"
        copied += f"proxy_set_header {name.strip()} $copy{number};"
    buffer_size = settings.pop("proxy-buffer-size")
    auth_url = settings.pop("auth-url")
    assert not settings, f"this test cannot apply {settings}"
    server_block = f"""
        map $http_upgrade $connection_upgrade {{ default upgrade; "" ""; }}
        server {{
            listen 127.0.0.1:{recipe.port};
            proxy_buffer_size {buffer_size};
            proxy_buffers 4 {buffer_size};
            location = /_auth {{
                internal;
                proxy_pass_request_body off;
                proxy_set_header Content-Length "";
                proxy_set_header X-Original-URL $scheme://$http_host$request_uri;
                proxy_set_header X-Original-Method $request_method;
                proxy_set_header X-Real-IP $remote_addr;
                proxy_set_header X-Forwarded-For $remote_addr;
                proxy_pass {auth_url};
            }}
            location / {{
                auth_request /_auth;
                {copied}
                proxy_http_version 1.1;
                proxy_set_header Upgrade $http_upgrade;
                proxy_set_header Connection $connection_upgrade;
                proxy_set_header X-Real-IP $remote_addr;
                proxy_set_header X-Forwarded-For $remote_addr;
                proxy_pass http://127.0.0.1:{upstream};
            }}
        }}"""
    return run_nginx(folder, recipe.port, server_block)


def caddy(version):
    def start(folder, recipe, _upstream):
        (folder / "Caddyfile").write_text("{\nadmin off\n}\n" + recipe.texts("caddy")[0])
        program = PROGRAMS / f"caddy-{version}/bin/caddy" if version else debian_program("caddy")
        return Server([program, "run"], folder, recipe.port)

    return start


def traefik(folder, recipe, _upstream):
    static, dynamic = recipe.texts("yaml")
    no_telemetry = "global: { checkNewVersion: false, sendAnonymousUsage: false }\n"
    (folder / "traefik.yml").write_text(static + no_telemetry)
    (folder / "wardkey.yml").write_text(dynamic)
    return Server([PROGRAMS / "bin/traefik", "--configfile=traefik.yml"], folder, recipe.port)


@contextlib.contextmanager
def traefik_behind_a_balancer(folder, recipe, upstream):
    """The balancer adds the client's address, and passes every other header on, as most do."""
    port = free_port()
    server_block = f"""
        server {{
            listen 127.0.0.1:{port};
            ignore_invalid_headers off;
            underscores_in_headers on;
            location / {{
                proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
                proxy_http_version 1.1;
                proxy_set_header Connection $http_connection;
                proxy_set_header Upgrade $http_upgrade;
                proxy_pass http://127.0.0.1:{recipe.port};
            }}
        }}"""
    with traefik(folder, recipe, upstream), run_nginx(folder, port, server_block) as balancer:
        yield balancer


def envoy(folder, recipe, _upstream):
    (folder / "envoy.yaml").write_text(recipe.texts("yaml")[0])
    options = ["-c", "envoy.yaml", "--disable-hot-restart", "--concurrency", "1"]
    return Server([PROGRAMS / "bin/envoy", *options], folder, recipe.port)


@dataclass
class Proxy:
    heading: str
    start: Callable
    # nginx answers 403 for every refusal that its configuration does not map back.
    keeps_statuses: bool = True
    is_behind_balancer: bool = False
    # Without `[forward_auth] original`, a service with rules refuses all of its requests.
    needs_setting: bool = False


PROXIES = {
    "nginx": Proxy("nginx", nginx),
    "ingress-nginx": Proxy("ingress-nginx", ingress_nginx, keeps_statuses=False, needs_setting=True),
    "caddy-debian": Proxy("Caddy", caddy(None)),
    "caddy-2.11.1": Proxy("Caddy", caddy("2.11.1")),
    "caddy-2.11.2": Proxy("Caddy", caddy("2.11.2")),
    "traefik": Proxy("Traefik", traefik),
    "traefik-behind-a-balancer": Proxy("Traefik", traefik_behind_a_balancer, is_behind_balancer=True),
    "envoy": Proxy("Envoy", envoy),
}
