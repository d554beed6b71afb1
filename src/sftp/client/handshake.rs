//! The SSH handshake, which ends with the partner's host key.

use super::{
    algorithms::{self, GROUP_BITS, Offer},
    diagnosis::{Greeting, Recorder},
};
use crate::{
    message::Failure,
    odf::Server,
    transport::{Error, LogonTimer, Patience, Result, reach},
};
use parking_lot::Mutex;
use russh::{
    SshId,
    client::{self, Config, Handle},
    keys::{Algorithm, PublicKey, PublicKeyOrCertificate},
};
use std::{net::Shutdown, sync::Arc, time::Duration};

/// SSH allows any text before its version, so a server that greets as FTP does is given this long to go on.
const FTP_GRACE: Duration = Duration::from_secs(2);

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

pub enum Met {
    Known(Handle<Gate>, Socket, LogonTimer),
    Stranger(Box<PublicKey>),
}

pub fn failed(error: impl std::fmt::Display) -> Error {
    Error::Ssh(error.to_string())
}

/// Asks for a host key of the kinds of `known` first, and for none of the kinds in `except`.
pub async fn meet(
    server: &Server,
    patience: &Patience,
    address: (&str, u16),
    known: &[PublicKey],
    except: &[Algorithm],
) -> Result<Met> {
    let allowed = server.ssh_algorithms();
    let (mut offer, mut group_failure) = (Offer::new(allowed, known, except), String::new());
    loop {
        let heard = Arc::default();
        let error = match shake_hands(server, patience, address, known, &offer, &heard).await {
            Err(error @ (Error::Ssh(_) | Error::TimedOut)) => error,
            outcome => return outcome,
        };
        let greeting = Greeting::parse(&heard.lock());
        let Error::Ssh(cause) = error else {
            let text = greeting.explain(&offer, allowed, &error.to_string());
            return Err(Error::Handshake(Failure::NO_ANSWER, format!("SSH failed: {text}")));
        };
        if !greeting.agreed_key_exchange(&offer).is_some_and(algorithms::is_group_exchange) {
            return Err(Error::Ssh(greeting.explain(&offer, allowed, &cause) + &group_failure));
        }
        // A server whose groups are too small may well have a fixed group that will do.
        offer.key_exchanges.retain(|name| !algorithms::is_group_exchange(name));
        let (least, most) = GROUP_BITS.into_inner();
        group_failure = format!(". Its group exchange, which must give {least} to {most} bits, had failed: {cause}");
    }
}

async fn shake_hands(
    server: &Server,
    patience: &Patience,
    (host, port): (&str, u16),
    known: &[PublicKey],
    offer: &Offer,
    heard: &Arc<Mutex<Vec<u8>>>,
) -> Result<Met> {
    let tcp = reach(server, patience, host, port).await?;
    let timer = LogonTimer::start(server, patience);
    let socket = Socket(tcp.set_nodelay(true).and_then(|()| socket2::SockRef::from(&tcp).try_clone()).map_err(failed)?);
    let config = Config {
        client_id: SshId::Standard(concat!("SSH-2.0-Restante_", env!("CARGO_PKG_VERSION")).into()),
        preferred: offer.preferred(),
        gex: algorithms::group_sizes().map_err(failed)?,
        window_size: 8 << 20,
        // Room for the answers to all that is on its way, or russh would stop reading while we write.
        channel_buffer_size: 1024,
        ..Config::default()
    };
    let shown = Arc::<Mutex<_>>::default();
    let gate = Gate { known: known.into(), shown: shown.clone() };
    let handshake = async {
        tokio::select! {
            connected = client::connect_stream(config.into(), Recorder { tcp, heard: heard.clone() }, gate) => connected,
            () = greeted_by_ftp(heard) => Err(russh::Error::Version),
        }
    };
    let connected = timer.wait(handshake).await?;
    let stranger = shown.lock().take().filter(|key| known.iter().all(|known| known.key_data() != key.key_data()));
    match stranger {
        Some(key) => Ok(Met::Stranger(key.into())),
        None => Ok(Met::Known(connected.map_err(failed)?, socket, timer)),
    }
}

async fn greeted_by_ftp(heard: &Mutex<Vec<u8>>) {
    let mut was_ftp = false;
    loop {
        tokio::time::sleep(FTP_GRACE / 2).await;
        let is_ftp = Greeting::parse(&heard.lock()).is_ftp();
        if std::mem::replace(&mut was_ftp, is_ftp) && is_ftp {
            return;
        }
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
