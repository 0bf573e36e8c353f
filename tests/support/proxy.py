"""A TCP proxy that makes the faults of a network."""

import socket
import threading
from contextlib import suppress

from tests.support.processes import free_port


class Proxy:
    """Passes connections to its `port` on to another loopback port. `connections` counts them."""

    def __init__(self, upstream_port):
        self.upstream_port = upstream_port
        self.port = free_port()
        self.connections = 0
        self._sockets = []
        self._refusing = False
        self._closed = False
        self._up, self._down = threading.Event(), threading.Event()
        self.restore()

    def __enter__(self):
        self._listener = socket.create_server(("127.0.0.1", self.port))
        self._listener.settimeout(0.1)
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._closed = True
        self.cut()
        self.restore()

    def hang(self):
        """Keep connections open, new ones too, but pass nothing on."""
        self._up.clear()
        self._down.clear()

    def hold_answers(self):
        """Pass on what clients send, but nothing that the server answers."""
        self._down.clear()

    def cut(self):
        """Break the open connections, and lose what they held. New ones are taken."""
        while self._sockets:
            _shut(self._sockets.pop())

    def refuse(self):
        """Break the open connections, and each new one."""
        self._refusing = True
        self.cut()

    def restore(self):
        self._refusing = False
        self._up.set()
        self._down.set()

    def _accept(self):
        with self._listener:
            while not self._closed:
                with suppress(TimeoutError):
                    client, _ = self._listener.accept()
                    self.connections += 1
                    threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _serve(self, client):
        with client, socket.socket() as server:
            self._sockets += client, server
            if self._refusing or server.connect_ex(("127.0.0.1", self.upstream_port)):
                return
            answers = threading.Thread(target=_pump, args=(server, client, self._down), daemon=True)
            answers.start()
            _pump(client, server, self._up)
            answers.join()


def _pump(source, sink, is_open):
    with suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := source.recv(65536):
            is_open.wait()
            sink.sendall(data)
        is_open.wait()
    _shut(source)
    _shut(sink)


def _shut(connection):
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
