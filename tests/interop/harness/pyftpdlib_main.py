"""Run by Debian's Python, which has pyftpdlib: ROOT [CERTIFICATE KEY]. It says what it hears, and from which ports.

While ROOT holds a file named `taking`, an upload is gone as soon as it is stored, as on a gateway that takes files at close.
"""

import logging
import os
import sys
from typing import Any

from pyftpdlib import authorizers, handlers, log, servers

root, *identity = sys.argv[1:]
Control: Any = handlers.TLS_FTPHandler if identity else handlers.FTPHandler


class Data(Control.dtp_handler):  # type: ignore[misc]
    def __init__(self, sock: Any, control: Any) -> None:
        print("data from", sock.getpeername()[1], flush=True)
        super().__init__(sock, control)


class Handler(Control):  # type: ignore[misc]
    authorizer = authorizers.DummyAuthorizer()
    dtp_handler = Data

    def on_connect(self) -> None:
        print("control from", self.remote_port, flush=True)

    def on_file_received(self, file: str) -> None:
        if os.path.exists(os.path.join(root, "taking")):
            os.remove(file)

    def pre_process_command(self, line: str, verb: str, argument: str) -> None:
        print("command", line, flush=True)
        super().pre_process_command(line, verb, argument)


if identity:
    Handler.certfile, Handler.keyfile = identity
    Handler.tls_control_required = Handler.tls_data_required = True
Handler.authorizer.add_user("payer", "restante", root, perm="elradfmwMT")
log.config_logging(logging.WARNING)
server = servers.FTPServer(("127.0.0.1", 0), Handler)
print("listening on", server.address[1], flush=True)
server.serve_forever()
