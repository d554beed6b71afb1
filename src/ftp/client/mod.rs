//! The FTP client that auto connect uses: the control connection and logon.

mod transfer;

use super::wire::{Control, LineError, Reply, ReplyReader, Security};
use crate::{
    batch::{Content, decode_name},
    clock::Clock,
    message::Failure,
    odf::{Policy, Server},
};
use rustls::{ClientConfig, pki_types::ServerName};
use std::{collections::HashMap, io, sync::Arc, time::Duration};
use tokio::net::TcpStream;
use tokio_util::sync::CancellationToken;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot connect to {0}: {1}")]
    Connect(String, io::Error),
    #[error("TLS failed: {0}{hint}", hint = trust_hint(.0))]
    Tls(io::Error),
    #[error("the control connection failed: {0}")]
    Control(#[from] LineError),
    #[error("the server's answer makes no sense: {0}")]
    Protocol(&'static str),
    #[error("the server did not answer in time")]
    TimedOut,
    #[error("an immediate shutdown ended the session")]
    Stopped,
    #[error("the logon was refused: {0}")]
    Logon(Reply),
    #[error("{0} was refused: {1}")]
    Refused(String, Reply),
    #[error("the data connection could not be made: {0}")]
    DataConnect(String),
    #[error("the data connection broke: {0}")]
    Data(io::Error),
    #[error("a name holds a control character, and cannot go into an FTP command")]
    UnsafeText,
}

fn trust_hint(error: &io::Error) -> &'static str {
    let untrusted = ["UnknownIssuer", "CaUsedAsEndEntity"].iter().any(|sign| error.to_string().contains(sign));
    if untrusted { "; put the partner's CA in certs/trusted/, or its own certificate in certs/pinned/" } else { "" }
}

impl Error {
    pub fn failure(&self) -> Failure {
        match self {
            Self::Connect(..) => Failure::CONNECT,
            Self::Tls(_) | Self::Protocol(_) => Failure::SESSION_ERROR,
            Self::Control(_) => Failure::CONTROL_CLOSED,
            Self::TimedOut => Failure::NO_ANSWER,
            Self::Stopped => Failure::STOPPED,
            Self::Logon(_) => Failure::LOGON,
            Self::Refused(..) | Self::UnsafeText => Failure::REFUSED,
            Self::DataConnect(_) => Failure::DATA_CONNECT,
            Self::Data(_) => Failure::DATA_TRANSFER,
        }
    }

    /// Whether commands and replies are still in step, so that the session can go on.
    pub fn leaves_session(&self) -> bool {
        match self {
            Self::Refused(_, reply) => reply.code != 421,
            _ => matches!(self, Self::Data(_) | Self::UnsafeText),
        }
    }
}

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The bounds on every wait.
#[derive(Clone)]
pub struct Patience {
    pub clock: Clock,
    pub limit: Option<Duration>,
    pub stopping: CancellationToken,
}

impl Patience {
    async fn wait<T>(&self, work: impl Future<Output = T>) -> Result<T> {
        let waited = self.stopping.run_until_cancelled(self.clock.within(self.limit, work)).await;
        waited.ok_or(Error::Stopped)?.ok_or(Error::TimedOut)
    }
}

pub struct Client {
    control: Control,
    server: Arc<Server>,
    pub patience: Patience,
    /// Present while data connections are protected.
    security: Option<Security>,
    content: Option<Content>,
    /// Listed names that were not UTF-8, with the bytes by which the server knows them.
    raw_names: HashMap<String, Vec<u8>>,
}

impl Client {
    /// Connects, starts TLS as the remote's policy says, and logs on.
    pub async fn open(
        server: Arc<Server>,
        host: &str,
        password: &str,
        tls: Option<Arc<ClientConfig>>,
        patience: Patience,
    ) -> Result<Self> {
        let unreachable = |error| Error::Connect(format!("{host} port {}", server.port), error);
        let tcp = match patience.wait(TcpStream::connect((host, server.port))).await {
            Err(Error::TimedOut) => Err(io::ErrorKind::TimedOut.into()),
            connected => connected?,
        };
        let control = tcp.and_then(Control::new).map_err(unreachable)?;
        let mut client = Self { control, server, patience, security: None, content: None, raw_names: HashMap::new() };
        let greeting = client.final_reply().await?;
        if !greeting.is_done() {
            return Err(Error::Logon(greeting));
        }
        if let Some(tls) = tls {
            let name = ServerName::try_from(host.to_owned()).map_err(|error| Error::Tls(io::Error::other(error)))?;
            client = client.start_tls(Security::Connect(tls.into(), name)).await?;
        }
        client.log_on(password).await?;
        if client.security.is_some() {
            client.require("PBSZ", "0").await?;
            client.require("PROT", "P").await?;
        }
        Ok(client)
    }

    /// Under OPTIONAL a server may decline TLS. One that accepts it must then prove who it is.
    async fn start_tls(mut self, security: Security) -> Result<Self> {
        let reply = self.command("AUTH", "TLS").await?;
        if reply.is_done() {
            self.control = self.patience.wait(self.control.secure(&security)).await?.map_err(Error::Tls)?;
            self.security = Some(security);
        } else if self.server.tls_policy == Policy::Required {
            return Err(Error::Refused("AUTH TLS, which SSL_POLICY requires,".into(), reply));
        }
        Ok(self)
    }

    async fn log_on(&mut self, password: &str) -> Result<()> {
        let mut reply = self.command("USER", &self.server.user.clone()).await?;
        if reply.code == 331 {
            reply = self.command("PASS", password).await?;
        }
        if !password.is_empty() {
            // Some servers quote what they refuse.
            reply.lines.iter_mut().for_each(|line| *line = line.replace(password, "********"));
        }
        if reply.is_done() { Ok(()) } else { Err(Error::Logon(reply)) }
    }

    /// The one place where text enters a command, so the one check that it cannot add another.
    async fn send(&mut self, verb: &str, argument: &str) -> Result<()> {
        if argument.contains(char::is_control) {
            return Err(Error::UnsafeText);
        }
        let argument = self.raw_names.get(argument).map_or(argument.as_bytes(), Vec::as_slice);
        let line = [verb.as_bytes(), if argument.is_empty() { b"" } else { b" " }, argument, b"\r\n"].concat();
        Ok(self.patience.wait(self.control.send(&line)).await?.map_err(LineError::Io)?)
    }

    async fn reply(&mut self) -> Result<Reply> {
        let mut reader = ReplyReader::default();
        let read = async {
            loop {
                if let Some(reply) = reader.line(&decode_name(&self.control.line().await?)).map_err(Error::Protocol)? {
                    return Ok(reply);
                }
            }
        };
        self.patience.wait(read).await?
    }

    async fn final_reply(&mut self) -> Result<Reply> {
        for _ in 0..10_000 {
            let reply = self.reply().await?;
            if !reply.is_preliminary() {
                return Ok(reply);
            }
        }
        Err(Error::Protocol("it sends preliminary replies without end"))
    }

    pub async fn command(&mut self, verb: &str, argument: &str) -> Result<Reply> {
        self.send(verb, argument).await?;
        self.final_reply().await
    }

    /// A command that must succeed.
    pub async fn require(&mut self, verb: &str, argument: &str) -> Result<Reply> {
        let reply = self.command(verb, argument).await?;
        if reply.is_done() {
            Ok(reply)
        } else {
            Err(Error::Refused(format!("{verb} {argument}").trim_end().into(), reply))
        }
    }

    pub async fn set_type(&mut self, content: Content) -> Result<()> {
        if self.content != Some(content) {
            let code = match content {
                Content::Binary => "I",
                Content::Ascii => "A",
                Content::Ebcdic => "E",
            };
            self.require("TYPE", code).await?;
            self.content = Some(content);
        }
        Ok(())
    }

    /// The working directory, as CWD takes it, if the server tells; and whether it calls that a mailbox.
    pub async fn directory(&mut self) -> Result<(Option<String>, bool)> {
        let reply = self.command("PWD", "").await?;
        let quoted = reply.lines.first().and_then(|line| line.split_once('"')?.1.rsplit_once('"'));
        let Some((path, comment)) = quoted.filter(|_| reply.is_done()) else { return Ok((None, false)) };
        Ok((Some(path.replace("\"\"", "\"")), comment.contains("Mailbox")))
    }

    /// A 4xx says only that the server cannot tell just now, which is not the same as a no.
    async fn fact(&mut self, verb: &str, name: &str) -> Result<Option<String>> {
        match self.command(verb, name).await? {
            reply if reply.code / 100 == 4 => Err(Error::Refused(format!("{verb} {name}"), reply)),
            reply => Ok((reply.code == 213).then(|| reply.text().trim().into())),
        }
    }

    /// A file's size, if the server has the file and tells. Many tell only in binary.
    pub async fn size(&mut self, name: &str) -> Result<Option<u64>> {
        self.set_type(Content::Binary).await?;
        Ok(self.fact("SIZE", name).await?.and_then(|size| size.parse().ok()))
    }

    pub async fn modified(&mut self, name: &str) -> Result<Option<String>> {
        self.fact("MDTM", name).await
    }

    pub async fn rename(&mut self, from: &str, to: &str) -> Result<()> {
        match self.command("RNFR", from).await? {
            reply if reply.code == 350 => self.require("RNTO", to).await.map(drop),
            reply => Err(Error::Refused(format!("RNFR {from}"), reply)),
        }
    }

    pub async fn quit(mut self) {
        self.patience.limit = Some(Duration::from_secs(5));
        let _ = self.command("QUIT", "").await;
        let _ = self.patience.wait(self.control.close()).await;
    }
}
