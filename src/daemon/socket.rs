//! How a command reaches the operator API: through the server's socket, or by opening the repository itself.

use super::{Environment, Error, Result, environment::Opened};
use crate::{
    odf::Settings,
    operator::Channel,
    repository::Role,
    site::{InFile, Site},
};
use std::{
    fs,
    io::{self, ErrorKind},
    os::{
        fd::AsRawFd,
        unix::fs::{DirBuilderExt, PermissionsExt},
    },
    path::{Path, PathBuf},
    time::Duration,
};
use tokio::{
    net::{UnixListener, UnixStream},
    task::JoinHandle,
};

const NAME: &str = "console.sock";
const PAUSE: Duration = Duration::from_millis(25);
/// Pauses in the minute that we wait for another process to let go of the repository.
const PAUSES: u32 = 2400;

/// The folder of the socket and the server's lock. Only its owner can enter it.
pub fn run_folder(site: &Site) -> Result<PathBuf> {
    let folder = site.path("run");
    fs::DirBuilder::new().recursive(true).mode(0o700).create(&folder).in_file(&folder)?;
    Ok(folder)
}

/// A socket's path holds about 100 bytes. A longer one is reached through its open folder.
fn short_path(folder: &Path) -> io::Result<(PathBuf, fs::File)> {
    let (path, open) = (folder.join(NAME), fs::File::open(folder)?);
    Ok((
        if path.as_os_str().len() < 100 { path } else { format!("/proc/self/fd/{}/{NAME}", open.as_raw_fd()).into() },
        open,
    ))
}

/// The caller holds the server's lock, so a socket that is there is a dead server's.
pub fn listen(folder: &Path) -> Result<UnixListener> {
    let bind = || {
        let (path, _open) = short_path(folder)?;
        let _ = fs::remove_file(&path);
        let listener = UnixListener::bind(&path)?;
        fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).map(|()| listener)
    };
    Ok(bind().in_file(&folder.join(NAME))?)
}

pub fn remove(folder: &Path) {
    let _ = fs::remove_file(folder.join(NAME));
}

/// The way to the site's server, if one is running.
pub async fn reach_server(site: &Site) -> Result<Option<Channel>> {
    let folder = site.path("run");
    let connect = async {
        let (path, _open) = short_path(&folder)?;
        UnixStream::connect(path).await
    };
    match connect.await {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::ConnectionRefused) => Ok(None),
        connected => Ok(Some(Channel::new(connected.in_file(&folder.join(NAME))?))),
    }
}

impl Environment {
    /// Opens the repository, waiting for a command that has it.
    pub(super) async fn open(&self, settings: &Settings) -> Result<Opened> {
        for _ in 0..PAUSES {
            if let Some(opened) = self.try_open(settings, false, Role::Server).await? {
                return Ok(opened);
            }
            tokio::time::sleep(PAUSE).await;
        }
        Err(Error::Busy(self.site.repository(&settings.storage.name)))
    }
}

/// A way to the operator API, for one request.
pub struct Reached {
    pub channel: Channel,
    /// The task that serves the request, if no server does.
    own: Option<JoinHandle<Result<()>>>,
}

/// With `reindex` the index is rebuilt on the way, which a running server does not allow.
pub async fn reach(environment: &Environment, reindex: bool) -> Result<Reached> {
    let (site, mut settings) = (&environment.site, None);
    for _ in 0..PAUSES {
        if let Some(channel) = reach_server(site).await? {
            return if reindex {
                Err(Error::AlreadyRunning(site.0.clone()))
            } else {
                Ok(Reached { channel, own: None })
            };
        }
        let settings = match &settings {
            Some(settings) => settings,
            None => settings.insert(environment.settings()?.0),
        };
        if let Some(opened) = environment.try_open(settings, reindex, Role::Command).await? {
            let (ours, theirs) = UnixStream::pair().in_file(&site.0)?;
            let operator = environment.operator(opened.exchange.clone(), Default::default()).await?;
            let own = tokio::spawn(async move {
                operator.serve(Channel::new(theirs)).await;
                let closed = operator.exchange.repository.close().await;
                drop((operator, opened));
                Ok(closed?)
            });
            return Ok(Reached { channel: Channel::new(ours), own: Some(own) });
        }
        tokio::time::sleep(PAUSE).await;
    }
    Err(Error::Busy(site.0.clone()))
}

impl Reached {
    /// Ends the request, and closes the repository if this process opened it.
    pub async fn close(self) -> Result<()> {
        drop(self.channel);
        match self.own {
            Some(own) => own.await.unwrap_or(Ok(())),
            None => Ok(()),
        }
    }
}
