"""A TCP relay whose connections can fall silent, as behind a firewall that has forgotten them."""

import contextlib
import select
import socket
import socketserver


class Relay(socketserver.ThreadingTCPServer):
    daemon_threads = True
    request_queue_size = 512

    def __init__(self, target_port):
        super().__init__(("127.0.0.1", 0), Handler)
        self.port = self.server_address[1]
        self.target_port = target_port
        # Each open connection, and whether it passes bytes on.
        self.is_passing = {}

    def silence_open_connections(self):
        for connection in list(self.is_passing):
            self.is_passing[connection] = False


class Handler(socketserver.BaseRequestHandler):
    def handle(self):
        self.server.is_passing[self] = True
        with socket.create_connection(("127.0.0.1", self.server.target_port)) as target:
            other = {self.request: target, target: self.request}
            with contextlib.suppress(OSError):
                while data := (source := select.select(list(other), [], [])[0][0]).recv(1 << 16):
                    if self.server.is_passing[self]:
                        other[source].sendall(data)
