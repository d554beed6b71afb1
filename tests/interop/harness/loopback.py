"""What this machine's loopback offers."""

import socket

HOST = "127.0.0.1"


def free_port() -> int:
    """For a program that cannot take port 0 and say what it got."""
    with socket.create_server((HOST, 0)) as probe:
        return int(probe.getsockname()[1])


def can_listen(host: str, port: int = 0) -> bool:
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError:
        return False
    return True


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0
