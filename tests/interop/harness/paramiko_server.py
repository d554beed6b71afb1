"""An SFTP server that takes a password and has faults: `paramiko_server.py ROOT password|prompt|prompt+key`.

It gives at most 10,000 bytes to a read. While ROOT holds a file named
`full`, `cut`, `unclosable` or `growing`, writes fail, the connection drops, closes fail, or files grow as they are read.
"""

import os
import socket
import sys
from pathlib import Path
from typing import Any

import paramiko

ROOT, METHOD = Path(sys.argv[1]), sys.argv[2]
PASSWORD = "s3cret-Pass"


class Logon(paramiko.ServerInterface):
    wants_key = False

    def get_allowed_auths(self, username: str) -> str:
        if self.wants_key:
            return "publickey"
        return "password" if METHOD == "password" else "keyboard-interactive"

    def check_auth_password(self, username: str, password: str) -> int:
        print("password tried", flush=True)
        if password != PASSWORD:
            return paramiko.AUTH_FAILED
        self.wants_key = METHOD == "prompt+key"
        return paramiko.AUTH_PARTIALLY_SUCCESSFUL if self.wants_key else paramiko.AUTH_SUCCESSFUL

    def check_auth_publickey(self, username: str, key: paramiko.PKey) -> int:
        return paramiko.AUTH_SUCCESSFUL if self.wants_key else paramiko.AUTH_FAILED

    def check_auth_interactive(self, username: str, submethods: str) -> paramiko.InteractiveQuery:
        return paramiko.InteractiveQuery("", "", ("Password: ", False))

    def check_auth_interactive_response(self, responses: list[str]) -> int:
        return self.check_auth_password("", responses[0])

    def check_channel_request(self, kind: str, chanid: int) -> int:
        return paramiko.OPEN_SUCCEEDED


class File(paramiko.SFTPHandle):
    def read(self, offset: int, length: int) -> Any:
        if offset == 0 and (ROOT / "growing").exists():
            with open(self.readfile.name, "ab") as file:
                file.write(b"more")
        return super().read(offset, min(length, 10_000))

    def write(self, offset: int, data: bytes) -> int:
        if offset and (ROOT / "cut").exists():
            connection.shutdown(socket.SHUT_RDWR)
        if offset and ((ROOT / "full").exists() or (ROOT / "cut").exists()):
            return paramiko.SFTP_FAILURE
        return super().write(offset, data)

    def close(self) -> None:
        super().close()
        if (ROOT / "unclosable").exists() and not getattr(self, "refused", False):
            self.refused = True
            raise OSError("it cannot be closed")


class Files(paramiko.SFTPServerInterface):
    def list_folder(self, path: str) -> list[paramiko.SFTPAttributes]:
        files = Path(f"{ROOT}{path}").iterdir()
        listed = [paramiko.SFTPAttributes.from_stat(file.stat(), file.name) for file in files]
        return [*listed, paramiko.SFTPAttributes.from_stat((ROOT / "private").stat(), "x/../../private")]

    def canonicalize(self, path: str) -> str:
        return os.path.normpath("/" + path.lstrip("/"))

    def stat(self, path: str) -> Any:
        file = Path(f"{ROOT}{self.canonicalize(path)}")
        return paramiko.SFTPAttributes.from_stat(file.stat()) if file.exists() else paramiko.SFTP_NO_SUCH_FILE

    def open(self, path: str, flags: int, attr: paramiko.SFTPAttributes) -> File:
        handle = File(flags)
        mode = "wb" if flags & os.O_WRONLY else "rb"
        file = open(f"{ROOT}{self.canonicalize(path)}", mode, buffering=0)  # noqa: SIM115 (the handle closes it)
        handle.readfile = handle.writefile = file
        return handle

    def remove(self, path: str) -> int:
        os.remove(f"{ROOT}{self.canonicalize(path)}")
        return paramiko.SFTP_OK

    def rename(self, oldpath: str, newpath: str) -> int:
        os.rename(f"{ROOT}{oldpath}", f"{ROOT}{newpath}")
        return paramiko.SFTP_OK


key = paramiko.ECDSAKey.generate()
with socket.create_server(("127.0.0.1", 0)) as listener:
    print("port", listener.getsockname()[1], flush=True)
    while True:
        connection = listener.accept()[0]
        transport = paramiko.Transport(connection)
        transport.add_server_key(key)
        transport.set_subsystem_handler("sftp", paramiko.SFTPServer, Files)
        try:
            transport.start_server(server=Logon())
        except (EOFError, OSError, paramiko.SSHException):
            pass
