"""A stretch of network that a test can cut."""

import contextlib
import socket
import threading

from . import loopback


class Relay:
    """Passes connections to its `port` on to `target`."""

    def __init__(self, target: int) -> None:
        self.target, self.port = target, 0
        self._lock = threading.Lock()
        self._open: set[socket.socket] = set()
        self.mend()

    def mend(self) -> None:
        listener = socket.create_server((loopback.HOST, self.port))
        self.port = listener.getsockname()[1]
        self._open.add(listener)
        threading.Thread(target=self._accept, args=[listener], daemon=True).start()

    def cut(self) -> None:
        """Ends the open connections, and refuses new ones."""
        with self._lock:
            for end in self._open:
                with contextlib.suppress(OSError):
                    end.shutdown(socket.SHUT_RDWR)
            self._open.clear()

    def _accept(self, listener: socket.socket) -> None:
        with listener, contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._join, args=[listener, listener.accept()[0]], daemon=True).start()

    def _join(self, listener: socket.socket, near: socket.socket) -> None:
        with near, contextlib.suppress(OSError), socket.create_connection((loopback.HOST, self.target)) as far:
            with self._lock:
                if listener not in self._open:
                    return
                self._open |= {near, far}
            back = threading.Thread(target=_copy, args=[far, near], daemon=True)
            back.start()
            _copy(near, far)
            back.join()
            with self._lock:
                self._open -= {near, far}


def _copy(source: socket.socket, sink: socket.socket) -> None:
    with contextlib.suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := source.recv(1 << 18):
            sink.sendall(data)
    with contextlib.suppress(OSError):
        sink.shutdown(socket.SHUT_WR)
