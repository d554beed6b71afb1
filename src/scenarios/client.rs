//! A blocking FTP client that does exactly what a test tells it to.

use super::PASSWORD;
use crate::{daemon::Environment, tls::Trust};
use rustix::net::RecvFlags;
use rustls::{ClientConfig, ClientConnection, StreamOwned};
use std::{
    io::{self, Read, Write},
    net::{SocketAddr, TcpStream},
    sync::Arc,
    time::Duration,
};

/// Connects from one of the loopback addresses.
pub fn dial(from: &str, to: SocketAddr) -> TcpStream {
    let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    socket.bind(&SocketAddr::new(from.parse().unwrap(), 0).into()).unwrap();
    socket.connect(&to.into()).unwrap();
    socket.into()
}

pub struct Wire {
    pub tcp: TcpStream,
    pub tls: Option<StreamOwned<ClientConnection, TcpStream>>,
}

impl Wire {
    pub fn new(tcp: TcpStream) -> Self {
        tcp.set_nodelay(true).unwrap();
        tcp.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        Self { tcp, tls: None }
    }

    pub fn secure(&mut self, config: &Arc<ClientConfig>) {
        let mut tls = ClientConnection::new(config.clone(), "127.0.0.1".try_into().unwrap()).unwrap();
        tls.complete_io(&mut self.tcp).unwrap();
        self.tls = Some(StreamOwned::new(tls, self.tcp.try_clone().unwrap()));
    }

    pub fn close_notify(&mut self) {
        if let Some(tls) = &mut self.tls {
            tls.conn.send_close_notify();
            let _ = tls.flush();
        }
    }

    pub fn reset(self) {
        socket2::SockRef::from(&self.tcp).set_linger(Some(Duration::ZERO)).unwrap();
    }

    pub fn all(&mut self) -> io::Result<Vec<u8>> {
        let mut data = Vec::new();
        self.read_to_end(&mut data).map(|_| data)
    }

    /// A line with its end, or what is left at the connection's end.
    pub fn line(&mut self) -> String {
        let (mut line, mut byte) = (Vec::new(), [0]);
        while !line.ends_with(b"\n") && matches!(self.read(&mut byte), Ok(1)) {
            line.extend(byte);
        }
        String::from_utf8(line).unwrap()
    }
}

impl Read for Wire {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match if let Some(tls) = &mut self.tls { tls.read(buffer) } else { self.tcp.read(buffer) } {
                // A read with a timeout is not restarted after the SIGCHLD of another test's program.
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                read => return read,
            }
        }
    }
}

impl Write for Wire {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if let Some(tls) = &mut self.tls { tls.write(bytes) } else { self.tcp.write(bytes) }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.tls.as_mut().map_or(Ok(()), Write::flush)
    }
}

pub struct Client {
    pub control: Wire,
    pub config: Arc<ClientConfig>,
    pub private_data: bool,
}

impl Client {
    pub fn connect(address: SocketAddr, environment: &Environment) -> Self {
        Self::over(TcpStream::connect(address).unwrap(), environment)
    }

    pub fn over(tcp: TcpStream, Environment { site, clock, .. }: &Environment) -> Self {
        Self {
            control: Wire::new(tcp),
            config: Trust::load(site).unwrap().client_configs(clock, None).unwrap().newest,
            private_data: false,
        }
    }

    pub fn has_reply(&self) -> bool {
        rustix::net::recv(&self.control.tcp, &mut [0], RecvFlags::PEEK | RecvFlags::DONTWAIT).is_ok()
    }

    pub fn start_tls(mut self) -> Self {
        self.dialog("AUTH TLS -> 234");
        self.control.secure(&self.config);
        self
    }

    pub fn log_on(&mut self, name: &str) {
        self.dialog(&format!("USER {name} -> 331\nPASS {PASSWORD} -> 230\nTYPE I -> 200"));
    }

    pub fn send(&mut self, line: &str) {
        self.control.write_all(format!("{line}\r\n").as_bytes()).unwrap();
    }

    /// A whole reply, its lines joined by LF; empty if the server has closed.
    pub fn reply(&mut self) -> String {
        let mut lines = Vec::new();
        loop {
            let line = self.control.line();
            let last = line.is_empty() || line.starts_with(char::is_numeric) && line.as_bytes()[3] == b' ';
            lines.push(line.trim_end_matches("\r\n").to_owned());
            if last {
                return lines.join("\n");
            }
        }
    }

    pub fn ask(&mut self, line: &str) -> String {
        self.send(line);
        let reply = self.reply();
        if line.starts_with("PROT") && reply.starts_with("200") {
            self.private_data = line == "PROT P";
        }
        reply
    }

    #[track_caller]
    pub fn expect(&mut self, start: &str) {
        let reply = self.reply();
        assert!(reply.starts_with(start), "expected {start:?}, got {reply:?}");
    }

    /// A transcript. Each line is `command -> how the reply begins`, or for a command that brings
    /// data, `command => the data`, with `|` for CRLF, or how the refusal begins.
    #[track_caller]
    pub fn dialog(&mut self, transcript: &str) {
        for line in transcript.lines().map(str::trim).filter(|line| !line.is_empty()) {
            if let Some((command, expected)) = line.split_once(" -> ") {
                let reply = self.ask(command);
                assert!(reply.starts_with(expected), "{command}: expected {expected:?}, got {reply:?}");
                continue;
            }
            let (command, expected) = line.split_once(" =>").unwrap();
            match self.get(command) {
                Ok(data) => assert_eq!(
                    String::from_utf8_lossy(&data).replace("\r\n", "|"),
                    expected.strip_prefix(' ').unwrap_or(""),
                    "{command}"
                ),
                Err(reply) => {
                    assert!(expected.len() > 3 && reply.starts_with(&expected[1..]), "{command}: got {reply:?}")
                }
            }
        }
    }

    pub fn passive_address(&mut self) -> SocketAddr {
        let port = self.ask("EPSV").split('|').nth(3).unwrap().parse().unwrap();
        SocketAddr::new(self.control.tcp.peer_addr().unwrap().ip(), port)
    }

    /// Sends a transfer command, and returns its data connection and the 150, or else the refusal.
    pub fn try_open(&mut self, command: &str) -> Result<(Wire, String), String> {
        let mut data = Wire::new(TcpStream::connect(self.passive_address()).unwrap());
        let reply = self.ask(command);
        if !reply.starts_with("150") {
            return Err(reply);
        }
        if self.private_data {
            data.secure(&self.config);
        }
        Ok((data, reply))
    }

    #[track_caller]
    pub fn open(&mut self, command: &str) -> Wire {
        self.try_open(command).unwrap().0
    }

    /// The final reply to an upload.
    pub fn put(&mut self, command: &str, bytes: &[u8]) -> String {
        let mut data = match self.try_open(command) {
            Ok((data, _)) => data,
            Err(refusal) => return refusal,
        };
        let _ = data.write_all(bytes);
        data.close_notify();
        drop(data);
        self.reply()
    }

    pub fn get(&mut self, command: &str) -> Result<Vec<u8>, String> {
        let data = self.try_open(command)?.0.all();
        let reply = self.reply();
        if reply.starts_with("226") { Ok(data.unwrap()) } else { Err(reply) }
    }
}
