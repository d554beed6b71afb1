"""A server that runs out of descriptors, and the limit that it hands to the site's programs."""

import contextlib
import ftplib
import socket
import time

from harness import process, samples
from harness.case import Case
from harness.python_ftp import Ftplib, get, put
from harness.samples import MIB
from harness.waiting import until


class Descriptors(Case):
    def test_each_transfer_fails_or_succeeds_alone(self):
        site = self.new_site()
        server, stored = self.serve(site), []
        for spare in range(7):
            with Ftplib(server.account).session() as ftp:
                ftp.voidcmd("NOOP")
                server.limit_descriptors(spare)
                with contextlib.suppress(*ftplib.all_errors):
                    put(ftp, f"with{spare}", samples.binary(MIB))
                    stored.append(f"with{spare}")
                server.limit_descriptors(None)
            server.await_idle()
        self.assertTrue("with0" not in stored and "with6" in stored, stored)
        with Ftplib(server.account).session() as ftp:
            self.assertEqual(ftp.nlst(), stored)
            self.assert_same(get(ftp, "with6"), samples.binary(MIB))
        self.assertIn(b"no damage", site.run("verify"))

    def test_every_listener_waits_and_then_goes_on(self):
        site = self.new_site(options="SFTP_SERVER_PORT='127.0.0.1',0 HTTP_SERVER_PORT='127.0.0.1',0")
        server = self.serve(site)
        web = ("127.0.0.1", int(server.expect(r"CMB2109I - HTTP .*:(\d+)$")[1]))
        ftp, sftp = ((account.host, account.port) for account in (server.account, server.sftp_account))
        server.limit_descriptors(0)
        callers = [self.enterContext(socket.create_connection(address, 60)) for address in (ftp, sftp, web)]
        callers[2].sendall(b"GET /healthz HTTP/1.0\r\n\r\n")
        with process.piped(site.command("list", "--json")) as command:
            until(lambda: sum("RST044E" in line for line in server.lines) == 4, "each listener to say so")
            before = server.cpu_seconds()
            time.sleep(1)
            self.assertLess(server.cpu_seconds() - before, 0.3)
            server.limit_descriptors(None)
            self.assertEqual(command.stdout.read().strip(), b"[]")
        self.assertEqual([caller.recv(3) for caller in callers], [b"220", b"SSH", b"HTT"])

    def test_a_program_gets_the_limit_that_the_server_started_with(self):
        site, noted = self.new_site(options="RULES=YES RULESEOB=EOB"), self.folder / "noted"
        rules = "RULE NAME=NOTE\n EXECUTE PROGRAM=note,ARGS='&BID'\n EXECUTE PROGRAM=broken\nSELECT RULE=NOTE,ID=*\n"
        self.file("site/rules/eob", rules.encode())
        self.file("site/programs/note", f'#!/bin/sh\necho "$1 $(ulimit -Sn)" >{noted}\n'.encode()).chmod(0o755)
        self.file("site/programs/broken", b"#!/no/such/shell\n").chmod(0o755)
        command = site.command
        site.command = lambda *arguments: ["prlimit", "--nofile=300:900", *command(*arguments)]
        server = self.serve(site)
        with Ftplib(server.account).session() as ftp:
            put(ftp, "pay", b"x")
        server.expect("(?i)broken cannot be started: No such file")
        self.assertEqual(noted.read_text(), "pay 300\n")
