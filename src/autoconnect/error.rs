//! Why a call, or one of its files, failed.

use crate::{exchange::Refusal, message::Failure, repository, rexx, transport};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Partner(#[from] transport::Error),
    #[error(transparent)]
    Ours(#[from] Refusal),
    /// The rules would not take a file for whole or for delivered. The text names it.
    #[error("{1}")]
    Unsettled(Failure, String),
    #[error("{0}")]
    Definition(String),
    #[error("the script {0} is missing from scripts/")]
    ScriptMissing(String),
    #[error(transparent)]
    Script(#[from] rexx::Error),
    #[error("the script {0} was stopped: {1}")]
    ScriptStuck(String, String),
    #[error("the script {0} exited with {1:.100}")]
    ScriptExit(String, String),
    /// What a script was told of its connection.
    #[error("{1}")]
    CutOff(Failure, String),
    #[error("{}", .0.meaning().to_lowercase())]
    Interrupted(Failure),
}

impl From<repository::Error> for Error {
    fn from(error: repository::Error) -> Self {
        Self::Ours(error.into())
    }
}

impl Error {
    pub fn failure(&self) -> Failure {
        match self {
            Self::Partner(error) => error.failure(),
            Self::Ours(refusal) => refusal.failure(),
            Self::Definition(_) => Failure::DEFINITION,
            Self::ScriptMissing(_) => Failure::SCRIPT_MISSING,
            Self::Script(_) => Failure::SCRIPT_SYNTAX,
            Self::ScriptStuck(..) => Failure::SCRIPT_TIMEOUT,
            Self::ScriptExit(..) => Failure::SCRIPT_EXIT,
            Self::Unsettled(failure, _) | Self::CutOff(failure, _) | Self::Interrupted(failure) => *failure,
        }
    }

    /// `None` unless the partner's server has said no.
    pub fn reason(&self) -> Option<transport::Reason> {
        if let Self::Partner(error) = self { error.reason() } else { None }
    }

    /// Whether only one file is affected, so that the call can go on to the next.
    pub fn leaves_session(&self) -> bool {
        match self {
            Self::Partner(error) => error.leaves_session(),
            other => matches!(other, Self::Ours(_) | Self::Unsettled(..)),
        }
    }
}

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Keeps a refusal as a value, and passes on the loss of the session.
pub fn answered<T>(outcome: transport::Result<T>) -> transport::Result<transport::Result<T>> {
    match outcome {
        Err(error) if !error.leaves_session() => Err(error),
        answer => Ok(answer),
    }
}
