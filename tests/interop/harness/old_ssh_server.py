"""The handshake and logon of an old SSH server, on paramiko: `old_ssh_server.py BITS KEY_EXCHANGE...`.

Its group exchange gives a group of BITS bits, whatever is asked for. It does not list the signatures that it takes,
and takes an RSA key only with SHA-1. It has no files.
"""

import contextlib
import socket
import sys

import paramiko
from paramiko.kex_group1 import KexGroup1
from paramiko.kex_group14 import KexGroup14


class OneGroup:
    def get_modulus(self, least: int, preferred: int, most: int) -> tuple[int, int]:
        group = {"1024": KexGroup1, "2048": KexGroup14}[sys.argv[1]]
        return group.G, group.P


class AnyKey(paramiko.ServerInterface):
    def get_allowed_auths(self, username: str) -> str:
        return "publickey"

    def check_auth_publickey(self, username: str, key: paramiko.PKey) -> int:
        return paramiko.AUTH_SUCCESSFUL

    def check_channel_request(self, kind: str, chanid: int) -> int:
        return paramiko.OPEN_SUCCEEDED


host_key = paramiko.ECDSAKey.generate()
paramiko.Transport._modulus_pack = OneGroup()
with socket.create_server(("127.0.0.1", 0)) as listener:
    print("port", listener.getsockname()[1], flush=True)
    while True:
        without = {"pubkeys": ["rsa-sha2-256", "rsa-sha2-512"]}
        transport = paramiko.Transport(listener.accept()[0], disabled_algorithms=without, server_sig_algs=False)
        transport.get_security_options().kex = sys.argv[2:]
        transport.add_server_key(host_key)
        transport.set_subsystem_handler("sftp", paramiko.SFTPServer, paramiko.SFTPServerInterface)
        with contextlib.suppress(EOFError, OSError, paramiko.SSHException):
            transport.start_server(server=AnyKey())
