//! The SFTP server that partners call. It offers the folder view and nothing else: no shell, command or forwarding.
//!
//! How it fails: whatever is open when a connection ends is given up. An upload stays flagged `I`, and a download is offered again.

mod algorithms;
mod channel;
mod connection;
mod download;
mod guest;
mod host_keys;
mod packets;
mod requests;
mod status;
mod upload;

pub use host_keys::{Error, HostKeys};

use crate::{
    door::{Door, Seat, TurnedAway},
    exchange::Folders,
    message::Failure,
};
use connection::Connection;
use guest::{Event, Guest};
use russh::{MethodKind, MethodSet, SshId, server::Config};
use std::{future::pending, pin::pin, sync::Arc, time::Duration};
use tokio::{
    net::{TcpListener, TcpStream},
    sync::mpsc,
    task::JoinSet,
};
use tokio_util::sync::CancellationToken;

/// An agent may offer many keys before the right one.
const MAX_ATTEMPTS: usize = 20;
/// How long a client is given to take its last replies, once the session is over.
const PARTING_TIME: Duration = Duration::from_millis(500);
/// The silence after which a connection is probed. Under DISCINTV=0 nothing else frees what a vanished client has open.
const KEEP_ALIVE: Duration = Duration::from_secs(120);

pub struct Server {
    door: Arc<Door>,
    mismatches: algorithms::Mismatches,
    config: Arc<Config>,
}

impl Server {
    pub fn new(door: Arc<Door>, keys: HostKeys) -> Self {
        let config = Config {
            server_id: SshId::Standard("SSH-2.0-Restante".into()),
            methods: MethodSet::from(&[MethodKind::PublicKey, MethodKind::Password][..]),
            keys: keys.0,
            // The door does the slowing down, and the session has its own limits of time.
            auth_rejection_time: Duration::ZERO,
            inactivity_timeout: None,
            max_auth_attempts: MAX_ATTEMPTS,
            window_size: 8 << 20,
            preferred: algorithms::offered(),
            ..Config::default()
        };
        Self { door, mismatches: Default::default(), config: config.into() }
    }

    /// Serves until a shutdown has begun and the last session has ended.
    pub async fn run(self: Arc<Self>, listener: TcpListener) {
        let turn_away = |tcp: TcpStream, why| {
            // Clients show a line that comes before the version. A new socket's buffer is empty, so this does not wait.
            let _ = socket2::SockRef::from(&tcp).send(match why {
                TurnedAway::Closed => b"Restante shutdown in progress. Try again later.\r\n",
                TurnedAway::Blocked => b"Too many failed logons from your address. Try again later.\r\n",
                TurnedAway::Checked => b"SSH-2.0-Restante\r\n",
                TurnedAway::Full => b"Too many sessions. Try again later.\r\n",
            });
        };
        self.door.attend(listener, "SFTP", |tcp, seat| self.clone().serve(tcp, seat.into()), turn_away).await;
    }

    async fn serve(self: Arc<Self>, tcp: TcpStream, seat: Arc<Seat>) {
        let (clock, Seat { shutdown, evicted, .. }) = (&self.door.exchange.clock, &*seat);
        let _ = tcp.set_nodelay(true);
        let _ = socket2::SockRef::from(&tcp).set_tcp_keepalive(&socket2::TcpKeepalive::new().with_time(KEEP_ALIVE));
        let ((tcp, monitor), mut unacknowledged) = (Connection::monitored(tcp), Vec::new());
        let (tell, mut events) = mpsc::unbounded_channel();
        let (guest, config) = (Guest::new(self.door.clone(), seat.clone(), tell), self.config.clone());
        let mut ssh = Box::pin(async {
            let ended = async { russh::server::start_stream(config, tcp, guest).await?.1.await }.await;
            ended.inspect_err(|error| self.mismatches.report(&self.door.exchange, seat.address, error))
        });
        let (gone, mut channels) = (CancellationToken::new(), JoinSet::new());
        let (mut folders, mut refused_key, mut last_channel) = (None::<Folders>, None, Failure::NONE);
        let lapse = |limit| clock.within(limit, pending::<()>());
        let mut vacant = pin!(lapse(Some(self.door.exchange.settings().admission.logon_time)));
        let (failure, ended) = loop {
            tokio::select! {
                biased;
                Some(event) = events.recv() => match (event, &folders) {
                    (Event::KeyRefused(user, denial), _) => refused_key = Some((user, denial)),
                    (Event::Undecided, _) => refused_key = None,
                    (Event::LoggedOn(name, remote), _) => {
                        refused_key = None;
                        vacant.set(lapse(remote.idle_time));
                        folders = Some(Folders::new(self.door.sign_on(&seat, &name), name, remote));
                        seat.doing("IDLE");
                    }
                    (Event::Subsystem(channel, permit), Some(folders)) => {
                        let served = channel::serve(channel, folders.clone(), clock.clone(), seat.clone(), gone.clone());
                        channels.spawn(async move { (served.await, permit).0 });
                    }
                    (Event::Subsystem(..), None) => {}
                },
                Some(ended) = channels.join_next() => {
                    let (failure, transfers) = ended.unwrap_or((Failure::SESSION_ERROR, Vec::new()));
                    last_channel = failure;
                    unacknowledged.extend(transfers);
                    if channels.is_empty() && last_channel != Failure::NONE {
                        break (last_channel, false);
                    }
                    vacant.set(lapse(folders.as_ref().and_then(|folders| folders.remote.idle_time)));
                }
                _ = &mut ssh => break (last_channel, true),
                _ = &mut vacant, if channels.is_empty() => break (Failure::IDLE, false),
                () = evicted.cancelled() => break (Failure::NONE, false),
                () = shutdown.draining.cancelled(), if channels.is_empty() => break (Failure::SHUTDOWN, false),
                () = shutdown.stopping.cancelled() => break (Failure::STOPPED, false),
            }
        };
        if !ended && folders.is_some() && channels.is_empty() {
            let _ = tokio::time::timeout(PARTING_TIME, &mut ssh).await;
        }
        drop(ssh);
        if std::iter::from_fn(|| events.try_recv().ok()).any(|event| matches!(event, Event::Undecided)) {
            refused_key = None;
        }
        gone.cancel();
        let mut worst = None;
        for (failure, transfers) in channels.join_all().await {
            worst = worst.or(Some(failure).filter(|failure| *failure != Failure::NONE));
            unacknowledged.extend(transfers);
        }
        if let (Some(folders), Some((answered, _))) = (&folders, unacknowledged.last())
            && !monitor.delivered(*answered).await
        {
            for (_, transfer) in unacknowledged {
                transfer.warn(&folders.visit, "the connection ended with the answer to CLOSE unread");
            }
        }
        match (folders, refused_key) {
            (Some(folders), _) => self.door.sign_off(&seat.thread(), &folders.visit, worst.unwrap_or(failure)),
            // However many keys it offered, a connection counts as one failure.
            (None, Some((user, denial))) => self.door.deny(&seat, &user, &denial).await,
            (None, None) => {}
        }
    }
}
