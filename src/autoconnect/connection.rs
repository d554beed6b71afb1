//! A connection to a partner's server, by whichever protocol its remote has.
//!
//! The clients' futures are large. They are boxed here, or each caller up to the script would hold copies on its stack.

use crate::{
    ftp::{client as ftp, wire::Mode},
    sftp::client as sftp,
    transport::{Error, Reason, Result, Transport},
};

pub enum Connection {
    Ftp(Box<ftp::Client>),
    Sftp(Box<sftp::Client>),
}

impl Connection {
    pub async fn log_on(self, password: &str) -> Result<Self> {
        Ok(match self {
            Self::Ftp(client) => Self::Ftp(Box::pin(client.log_on(password)).await?.into()),
            Self::Sftp(client) => Self::Sftp(Box::pin(client.log_on(password)).await?.into()),
        })
    }

    /// Only FTP has modes.
    pub fn transport(&mut self, mode: Mode) -> Result<Box<dyn Transport + '_>> {
        match self {
            Self::Ftp(client) => Ok(client.transport(mode)),
            Self::Sftp(client) => match client.session() {
                Some(session) => Ok(Box::new(session.clone())),
                None => Err(Error::refused("the command", Reason::Other, "Not logged on.")),
            },
        }
    }

    pub async fn quit(self) {
        match self {
            Self::Ftp(client) => Box::pin(client.quit()).await,
            Self::Sftp(client) => Box::pin(client.close()).await,
        }
    }
}
