//! The SSH connection: the partner's host key, and our key or password.

use super::{Client, keys::fingerprint};
use crate::{
    odf::Server,
    trace::Trace,
    transport::{Error, Patience, Result, reach},
};
use parking_lot::Mutex;
use russh::{
    ChannelMsg, MethodKind, Preferred, SshId,
    client::{self, AuthResult, Config, Handle, KeyboardInteractiveAuthResponse as Prompted},
    keys::{Algorithm, HashAlg, PrivateKey, PrivateKeyWithHashAlg, PublicKey, PublicKeyOrCertificate},
};
use std::{net::Shutdown, sync::Arc};

/// What a connection is made with.
pub struct Setup {
    pub server: Arc<Server>,
    pub known: Vec<PublicKey>,
    pub key: Option<PrivateKey>,
    pub patience: Patience,
    pub trace: Trace,
}

/// How far a logon has come.
pub enum Logon {
    Done,
    NeedsPassword(String),
    Refused(String),
}

/// Lets only a known host key through, and notes the one that was shown.
pub struct Gate {
    known: Vec<PublicKey>,
    shown: Arc<Mutex<Option<PublicKey>>>,
}

impl client::Handler for Gate {
    type Error = russh::Error;

    async fn check_server_key(&mut self, shown: &PublicKeyOrCertificate) -> Result<bool, Self::Error> {
        let PublicKeyOrCertificate::PublicKey { key, .. } = shown else { return Ok(false) };
        *self.shown.lock() = Some(key.clone());
        Ok(self.known.iter().any(|known| known.key_data() == key.key_data()))
    }
}

/// A second hold on the connection. Dropping it ends russh's task, whatever that waits for.
pub struct Socket(pub socket2::Socket);

impl Drop for Socket {
    fn drop(&mut self) {
        let _ = self.0.shutdown(Shutdown::Both);
    }
}

enum Met {
    Known(Handle<Gate>, Socket),
    Stranger(Box<PublicKey>),
}

fn failed(error: impl std::fmt::Display) -> Error {
    Error::Ssh(error.to_string())
}

pub fn same_kind(one: &Algorithm, other: &Algorithm) -> bool {
    one == other || matches!((one, other), (Algorithm::Rsa { .. }, Algorithm::Rsa { .. }))
}

/// Asks for a host key of the kinds of `known` first, and for none of the kinds in `except`.
async fn meet(
    server: &Server,
    patience: &Patience,
    (host, port): (&str, u16),
    known: &[PublicKey],
    except: &[Algorithm],
) -> Result<Met> {
    let tcp = reach(server, patience, host, port).await?;
    let socket = Socket(tcp.set_nodelay(true).and_then(|()| socket2::SockRef::from(&tcp).try_clone()).map_err(failed)?);
    let mut kinds = Preferred::DEFAULT.key.to_vec();
    kinds.retain(|kind| !except.iter().any(|other| same_kind(kind, other)));
    kinds.sort_by_key(|kind| !known.iter().any(|key| same_kind(kind, &key.algorithm())));
    let config = Config {
        client_id: SshId::Standard(concat!("SSH-2.0-Restante_", env!("CARGO_PKG_VERSION")).into()),
        preferred: Preferred { key: kinds.into(), ..Preferred::DEFAULT },
        window_size: 8 << 20,
        // Room for the answers to all that is on its way, or russh would stop reading while we write.
        channel_buffer_size: 1024,
        ..Config::default()
    };
    let shown = Arc::<Mutex<_>>::default();
    let gate = Gate { known: known.into(), shown: shown.clone() };
    let connected = patience.wait(client::connect_stream(config.into(), tcp, gate)).await?;
    let stranger = shown.lock().take().filter(|key| known.iter().all(|known| known.key_data() != key.key_data()));
    match stranger {
        Some(key) => Ok(Met::Stranger(key.into())),
        None => Ok(Met::Known(connected.map_err(failed)?, socket)),
    }
}

/// The key that a server shows, unless it is a known one. Nothing of ours is sent.
pub async fn strange_key(
    server: &Server,
    patience: &Patience,
    address: (&str, u16),
    known: &[PublicKey],
    except: &[Algorithm],
) -> Result<Option<PublicKey>> {
    Ok(match meet(server, patience, address, known, except).await? {
        Met::Known(..) => None,
        Met::Stranger(key) => Some(*key),
    })
}

impl Client {
    pub async fn connect(setup: Setup, host: &str, port: u16) -> Result<Self> {
        let Setup { server, known, patience, .. } = &setup;
        let (ssh, socket) = match meet(server, patience, (host, port), known, &[]).await? {
            Met::Known(ssh, socket) => (ssh, socket),
            Met::Stranger(key) => {
                let (shown, remote) = (fingerprint(&key), &server.name);
                return Err(Error::HostKey(match known.is_empty() {
                    true => format!("the host key {shown} is not known; run `restante trust {remote}`"),
                    false => format!(
                        "THE HOST KEY HAS CHANGED to {shown}; if the partner confirms it, run `restante trust {remote} --replace`"
                    ),
                }));
            }
        };
        Self::new(ssh, socket, setup)
    }

    pub async fn log_on(mut self, password: &str) -> Result<Self> {
        let mut logon = self.offer_key(&self.server.user.clone()).await?;
        if let Logon::NeedsPassword(_) = logon {
            logon = self.offer_password(password).await?;
        }
        match logon {
            Logon::Done => Ok(self),
            Logon::NeedsPassword(cause) | Logon::Refused(cause) => Err(Error::Logon(cause)),
        }
    }

    /// The first step, which names the user.
    pub async fn offer_key(&mut self, user: &str) -> Result<Logon> {
        self.user = Some(user.into());
        let Some(key) = self.key.clone() else { return Ok(Logon::NeedsPassword("A password is needed.".into())) };
        let ssh = &mut self.ssh;
        let offer = async {
            let hash = match key.algorithm().is_rsa() {
                true => ssh.best_supported_rsa_hash().await?.unwrap_or(Some(HashAlg::Sha256)),
                false => None,
            };
            ssh.authenticate_publickey(user, PrivateKeyWithHashAlg::new(key, hash)).await
        };
        match self.patience.wait(offer).await?.map_err(failed)? {
            AuthResult::Success => self.start_sftp().await,
            AuthResult::Failure { .. } => {
                Ok(Logon::NeedsPassword("The key is not enough. A password is needed.".into()))
            }
        }
    }

    /// A wrong password is tried only once, since partners lock accounts.
    pub async fn offer_password(&mut self, password: &str) -> Result<Logon> {
        let Some(user) = self.user.clone() else { return Ok(Logon::Refused("No user has been named.".into())) };
        if password.is_empty() {
            let cause = match &self.key {
                Some(key) => format!("The key {} was not enough for {user}", fingerprint(key.public_key())),
                None => "There is no key (`restante ssh-key` makes one)".into(),
            };
            return Ok(Logon::Refused(format!("{cause}, and there is no password.")));
        }
        match self.patience.wait(try_password(&mut self.ssh, &user, password)).await?.map_err(failed)? {
            None => self.start_sftp().await,
            Some(cause) => Ok(Logon::Refused(cause.into())),
        }
    }

    async fn start_sftp(&mut self) -> Result<Logon> {
        let ssh = &mut self.ssh;
        let open = async {
            let mut channel = ssh.channel_open_session().await.map_err(failed)?;
            channel.request_subsystem(true, "sftp").await.map_err(failed)?;
            loop {
                match channel.wait().await {
                    Some(ChannelMsg::Success) => return Ok(channel),
                    Some(ChannelMsg::Failure) | None => return Err(failed("the server offers this account no SFTP")),
                    Some(_) => {}
                }
            }
        };
        let channel = self.patience.wait(open).await??;
        self.begin(channel).await.map(|()| Logon::Done)
    }
}

/// Why the password did not log us on, if it did not. Some servers take one only as the answer to a prompt.
async fn try_password(
    ssh: &mut Handle<Gate>,
    user: &str,
    password: &str,
) -> Result<Option<&'static str>, russh::Error> {
    const REFUSED: &str = "The name or the password was refused.";
    let AuthResult::Failure { remaining_methods, .. } = ssh.authenticate_none(user).await? else { return Ok(None) };
    if remaining_methods.contains(&MethodKind::Password) {
        return Ok((!ssh.authenticate_password(user, password).await?.success()).then_some(REFUSED));
    } else if !remaining_methods.contains(&MethodKind::KeyboardInteractive) {
        return Ok(Some("The server takes no password; give the partner the key that `restante ssh-key` shows."));
    }
    let (mut step, mut unsaid) = (ssh.authenticate_keyboard_interactive_start(user, None).await?, Some(password));
    for _ in 0..10 {
        let answers = match step {
            Prompted::Success => return Ok(None),
            Prompted::Failure { .. } => return Ok(Some(REFUSED)),
            Prompted::InfoRequest { prompts, .. } => match (&prompts[..], &mut unsaid) {
                ([], _) => Vec::new(),
                ([_], unsaid @ Some(_)) => Vec::from_iter(unsaid.take().map(String::from)),
                _ => break,
            },
        };
        step = ssh.authenticate_keyboard_interactive_respond(answers).await?;
    }
    Ok(Some("The server asks for more than a password."))
}
