//! Builds the parts from a site, binds the listeners, and drains them at the end.

mod cluster;
mod environment;
mod init;
mod peers;
mod refresh;
mod server;
mod socket;

pub use environment::{Environment, read_odf};
pub use init::{demonstration, init, invitation};
pub use server::Daemon;
pub use socket::{reach, reach_server};

use crate::{access, repository, site::FileError, tls};
use std::{io, path::PathBuf};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{} is not a site: it has no odf/site.odf; make one with `restante init`, or name yours with --site", .0.display())]
    NoSite(PathBuf),
    #[error("the ODF has errors:\n{0}")]
    Odf(String),
    #[error("the rules have errors:\n{0}")]
    Rules(String),
    #[error("a server is already running on the site {}; stop it first", .0.display())]
    AlreadyRunning(PathBuf),
    #[error("another restante process has had {} open for a minute, and takes no commands", .0.display())]
    Busy(PathBuf),
    #[error(
        "the ODF names no key file; first add a line such as ENCRYPTION_KEY_FILE='keys/batches.key' under *OPTIONS"
    )]
    NoKeyFile,
    #[error("the ODF names no cluster; first add REPOSITORY and BATCH_STORE under *OPTIONS")]
    NoCluster,
    #[error(
        "{} holds batches that the cluster lacks; run `restante migrate --to cluster`, or take REPOSITORY and BATCH_STORE out of the ODF", .0.display()
    )]
    LeftBehind(PathBuf),
    #[error("the server was stopped before it had started")]
    Stopped,
    #[error("{0} cannot be read: {1}")]
    Secret(&'static str, String),
    #[error("cannot listen on {0}: {1}; change {2} in the ODF")]
    Listen(String, io::Error, &'static str),
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Repository(#[from] repository::Error),
    #[error(transparent)]
    Access(#[from] access::Error),
    #[error(transparent)]
    Tls(#[from] tls::Error),
    #[error(transparent)]
    Passive(#[from] crate::ftp::server::Unset),
    #[error(transparent)]
    HostKeys(#[from] crate::sftp::server::Error),
}

pub type Result<T, E = Error> = std::result::Result<T, E>;
