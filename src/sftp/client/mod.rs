//! The SFTP client that auto connect uses. It fails as the FTP client does, with FTP's reply codes,
//! so that one exchange and one script serve both.

mod algorithms;
mod auth;
mod commands;
mod diagnosis;
mod handshake;
pub mod keys;
mod logon;
mod packets;
mod transfer;

pub use auth::Logon;
pub use handshake::strange_key;
pub use logon::Setup;
pub use transfer::Transfer;

use crate::{
    batch::{decode_name, wildcard_matches},
    ftp::{
        client::{Error, Facts, MAX_LISTING, Patience, Result, Transcript},
        wire::{Reply, Representation},
    },
    message::printable,
    odf::Server,
    trace::Trace,
    transport::LogonTimer,
};
use packets::{Answer, Attributes, Entry, Kind, Packets, Request};
use russh::{Disconnect, client::Handle, keys::PrivateKey};
use std::{collections::HashMap, net::SocketAddr, sync::Arc, time::Duration};

pub struct Client {
    ssh: Handle<handshake::Gate>,
    socket: handshake::Socket,
    logon_timer: LogonTimer,
    /// Our end of the connection, and the server's.
    pub ends: (SocketAddr, SocketAddr),
    server: Arc<Server>,
    key: Option<Arc<PrivateKey>>,
    user: Option<auth::Auth>,
    /// Present once we are logged on.
    packets: Option<Packets>,
    patience: Patience,
    pub trace: Trace,
    pub transcript: Transcript,
    /// SFTP has no working directory, so we keep it.
    folder: Vec<u8>,
    pub way: Representation,
    /// Listed names that were not UTF-8, with the bytes by which the server knows them.
    raw_names: HashMap<String, Vec<u8>>,
    /// The last file read, as it was between its last byte and its close.
    pub at_end: Option<Facts>,
}

fn refused(what: &str, code: u16, text: impl Into<String>) -> Error {
    Error::Refused(what.into(), Reply::new(code, text).into())
}

fn reply_of(denial: &crate::transport::Denial) -> Reply {
    Reply::new(denial.text[..3].parse().unwrap_or(451), &denial.text[4..])
}

/// An answer other than the one that was hoped for.
fn unwanted(what: &str, answer: Answer) -> Error {
    let Answer::Status(status @ 1.., text) = answer else {
        return Error::Protocol("its answer does not fit the request");
    };
    let (code, meaning) = match status {
        packets::NO_SUCH_FILE => (550, "No such file"),
        3 => (550, "Permission denied"),
        packets::UNSUPPORTED => (502, "The server cannot do that"),
        _ => (451, "Failure"),
    };
    refused(what, code, if text.is_empty() { meaning.into() } else { printable(&text).to_string() })
}

fn done(what: &str, answer: Answer) -> Result<()> {
    if matches!(answer, Answer::Status(packets::OK, _)) { Ok(()) } else { Err(unwanted(what, answer)) }
}

impl From<Attributes> for Facts {
    fn from(attributes: Attributes) -> Self {
        let time = attributes.modified.and_then(|time| jiff::Timestamp::from_second(time.into()).ok());
        // As MDTM gives it, so that the ledger still holds when a partner moves from FTP to SFTP.
        let time = time.map(|time| time.strftime("%Y%m%d%H%M%S").to_string());
        if attributes.may_be_file() { Self { size: attributes.size, time } } else { Self::default() }
    }
}

impl Client {
    /// A connection whose host key is known, before the logon.
    fn new(
        ssh: Handle<handshake::Gate>,
        socket: handshake::Socket,
        logon_timer: LogonTimer,
        setup: Setup,
    ) -> Result<Self> {
        let Setup { server, key, patience, trace, .. } = setup;
        let ends = [socket.0.local_addr(), socket.0.peer_addr()].map(|end| end.ok()?.as_socket());
        Ok(Self {
            ends: ends[0].zip(ends[1]).ok_or_else(|| Error::Ssh("the connection was lost".into()))?,
            ssh,
            socket,
            logon_timer,
            server,
            key: key.map(Arc::new),
            user: None,
            packets: None,
            patience,
            trace,
            transcript: Transcript::default(),
            folder: Vec::new(),
            way: Representation::default(),
            raw_names: HashMap::new(),
            at_end: None,
        })
    }

    /// Begins SFTP on a channel whose subsystem has been started.
    async fn begin(&mut self, channel: russh::Channel<russh::client::Msg>) -> Result<()> {
        self.packets = Some(Packets::start(Box::new(channel.into_stream()), self.patience.clone()).await?);
        self.folder = self.real_path(b".").await?;
        Ok(())
    }

    pub fn is_logged_on(&self) -> bool {
        self.packets.is_some()
    }

    pub fn keep_alive(&self, seconds: u32) {
        let _ = match Duration::from_secs(seconds.into()) {
            Duration::ZERO => self.socket.0.set_keepalive(false),
            time => self.socket.0.set_tcp_keepalive(&socket2::TcpKeepalive::new().with_time(time)),
        };
    }

    fn packets(&mut self) -> Result<&mut Packets> {
        self.packets.as_mut().ok_or_else(|| refused("the command", 530, "Not logged on."))
    }

    async fn ask(&mut self, request: Request) -> Result<Answer> {
        self.packets()?.ask(request).await
    }

    fn announce(&mut self, command: &str) {
        self.trace.control(true, format!("{}\r\n", printable(command)).as_bytes());
    }

    /// Gives the script and the trace the reply that an FTP server would have given.
    pub fn tell(&mut self, reply: Reply) -> Reply {
        let line = reply.encode();
        self.trace.control(false, line.as_bytes());
        self.transcript.note(line.trim_end().into(), Some(reply.code));
        reply
    }

    fn told<T>(&mut self, outcome: Result<T>) -> Result<T> {
        if let Err(Error::Refused(_, reply)) = &outcome {
            self.tell(reply_of(reply));
        }
        outcome
    }

    fn path(&self, name: &str) -> Vec<u8> {
        let name = self.raw_names.get(name).map_or(name.as_bytes(), Vec::as_slice);
        match name {
            [] => self.folder.clone(),
            [b'/', ..] => name.into(),
            _ => [self.folder.strip_suffix(b"/").unwrap_or(&self.folder), b"/", name].concat(),
        }
    }

    fn about(&self, kind: Kind, name: &str) -> Request {
        Request::new(kind).bytes(&self.path(name))
    }

    async fn real_path(&mut self, path: &[u8]) -> Result<Vec<u8>> {
        match self.ask(Request::new(Kind::RealPath).bytes(path)).await? {
            Answer::Names(mut names) if names.len() == 1 => Ok(names.remove(0).name),
            other => Err(unwanted("finding the directory", other)),
        }
    }

    /// `None` if there is no such file, or the server will not tell, as in a drop folder.
    async fn attributes(&mut self, name: &str) -> Result<Option<Attributes>> {
        match self.ask(self.about(Kind::Stat, name)).await? {
            Answer::Attributes(attributes) => Ok(Some(attributes)),
            Answer::Status(1.., _) => Ok(None),
            other => Err(unwanted(name, other)),
        }
    }

    pub async fn facts(&mut self, name: &str) -> Result<Facts> {
        Ok(self.attributes(name).await?.map(Facts::from).unwrap_or_default())
    }

    pub async fn is_directory(&mut self, name: &str) -> Result<bool> {
        Ok(self.attributes(name).await?.is_some_and(|attributes| attributes.is_directory()))
    }

    pub fn directory(&self) -> String {
        decode_name(&self.folder)
    }

    pub fn represent(&mut self, way: Representation) -> Result<()> {
        if !way.is_bare() {
            return Err(refused("the mode or structure", 504, commands::ONLY_STREAMS));
        }
        self.way = way;
        Ok(())
    }

    async fn require_free(&mut self, what: &str, name: &str) -> Result<()> {
        match self.attributes(name).await? {
            Some(_) => Err(refused(what, 553, format!("{name} exists, and is not overwritten."))),
            None => Ok(()),
        }
    }

    /// SFTP forbids a rename to replace a file, but some servers let it, so we look first.
    pub async fn rename(&mut self, from: &str, to: &str) -> Result<()> {
        let what = format!("RENAME {from} {to}");
        self.announce(&what);
        let rename = async {
            self.require_free(&what, to).await?;
            done(&what, self.ask(self.about(Kind::Rename, from).bytes(&self.path(to))).await?)
        };
        let renamed = rename.await;
        self.told(renamed)?;
        self.tell(Reply::new(250, "Renamed."));
        Ok(())
    }

    /// `None` if there is no such directory.
    async fn read_directory(&mut self, what: &str, name: &str) -> Result<Option<Vec<Entry>>> {
        let handle = match self.ask(self.about(Kind::OpenDir, name)).await? {
            Answer::Handle(handle) => handle,
            Answer::Status(packets::NO_SUCH_FILE, _) => return Ok(None),
            other => return Err(unwanted(what, other)),
        };
        let (mut entries, mut size) = (Vec::new(), 0);
        let outcome = loop {
            match self.ask(Request::new(Kind::ReadDir).bytes(&handle)).await? {
                Answer::Names(more) if more.is_empty() => break Ok(()),
                Answer::Names(more) => {
                    size += more.iter().map(|entry| entry.name.len() + entry.line.len() + 64).sum::<usize>();
                    entries.extend(more);
                }
                Answer::Status(packets::END, _) => break Ok(()),
                other => break Err(unwanted(what, other)),
            }
            if size > MAX_LISTING {
                return Err(Error::Protocol("its listing is longer than 64 MiB"));
            }
        };
        self.ask(Request::new(Kind::Close).bytes(&handle)).await?;
        // A name that is a path could lead a fetch, and its delete, out of the directory.
        let is_path =
            |name: &[u8]| matches!(name, b"" | b"." | b"..") || name.iter().any(|byte| b"/\\\0".contains(byte));
        entries.retain(|entry| !is_path(&entry.name));
        entries.sort_by(|one, other| one.name.cmp(&other.name));
        outcome.map(|()| Some(entries))
    }

    /// What a directory holds, or a file or a pattern names, each with the path that leads to it.
    async fn find(&mut self, what: &str, operand: &str) -> Result<Vec<Entry>> {
        // Options, as in `LIST -la`, mean nothing here.
        let path = if operand.starts_with('-') { operand.split_once(' ').map_or("", |parts| parts.1) } else { operand };
        let (folder, pattern) = match path.is_empty() || self.is_directory(path).await? {
            true => (path, "*"),
            false => path.split_at(path.rfind('/').map_or(0, |at| at + 1)),
        };
        let mut entries = self.read_directory(what, folder).await?.unwrap_or_default();
        entries.retain(|entry| {
            let name = decode_name(&entry.name);
            name == pattern || wildcard_matches(pattern, &name) && (pattern.starts_with('.') || !name.starts_with('.'))
        });
        let prefix = if folder.is_empty() { String::new() } else { format!("{}/", folder.trim_end_matches('/')) };
        self.raw_names.clear();
        for entry in &mut entries {
            let (name, raw) = (prefix.clone() + &decode_name(&entry.name), [prefix.as_bytes(), &entry.name].concat());
            if name.as_bytes() != raw {
                self.raw_names.insert(name.clone(), raw);
            }
            entry.name = name.into();
        }
        Ok(entries)
    }

    async fn list(&mut self, verb: &str, path: &str) -> Result<Vec<Entry>> {
        let what = format!("{verb} {path}");
        self.announce(what.trim_end());
        let found = self.find(what.trim_end(), path).await;
        let entries = self.told(found)?;
        self.tell(Reply::new(150, "Reading the directory."));
        self.tell(Reply::new(226, format!("{} listed.", entries.len())));
        Ok(entries)
    }

    pub async fn names(&mut self, path: &str) -> Result<Vec<String>> {
        Ok(self.list("NLST", path).await?.iter().map(|entry| decode_name(&entry.name)).collect())
    }

    pub async fn listing(&mut self, verb: &str, path: &str) -> Result<Vec<u8>> {
        let line = |entry: &Entry| {
            let shown = if verb == "NLST" || entry.line.is_empty() { &entry.name } else { &entry.line };
            format!("{}\r\n", printable(&decode_name(shown)))
        };
        Ok(String::from_iter(self.list(verb, path).await?.iter().map(line)).into())
    }

    pub async fn close(mut self) {
        self.patience.limit = Some(Duration::from_secs(5));
        let ssh = &mut self.ssh;
        let leave = async {
            let _ = ssh.disconnect(Disconnect::ByApplication, "", "").await;
            let _ = tokio::time::timeout(Duration::from_secs(1), ssh).await;
        };
        let _ = self.patience.wait(leave).await;
    }
}
