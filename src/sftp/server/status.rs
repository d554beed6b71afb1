//! Where refusals become status replies. Paths and other details of the site stay on the console.

use crate::{exchange::Refusal, repository::Error};
use russh_sftp::protocol::StatusCode;

#[derive(Debug, Clone)]
pub struct Denied(pub StatusCode, pub String);

impl Denied {
    pub fn because(cause: impl Into<String>) -> Self {
        Self(StatusCode::Failure, cause.into())
    }

    pub fn end_of_file() -> Self {
        Self(StatusCode::Eof, "End of file".into())
    }

    pub fn unsupported(cause: &str) -> Self {
        Self(StatusCode::OpUnsupported, cause.into())
    }
}

impl From<&Refusal> for Denied {
    fn from(refusal: &Refusal) -> Self {
        match refusal {
            Refusal::NoBatches | Refusal::Changed => Self(StatusCode::NoSuchFile, "No such file".into()),
            Refusal::NotAuthorized | Refusal::Vetoed => Self(StatusCode::PermissionDenied, "Permission denied".into()),
            Refusal::NotInFolders(cause) => Self(StatusCode::PermissionDenied, (*cause).into()),
            Refusal::Storage(Error::Full | Error::OverLimit { .. } | Error::NoNumbers) => {
                Self::because("Insufficient storage space")
            }
            Refusal::Storage(Error::Damaged { .. }) => {
                Self::because("The stored batch is damaged. The operator has been told")
            }
            Refusal::OverLimit(excess) => Self::because(format!("Exceeded storage allocation: {excess}")),
            Refusal::Storage(_) => Self::because("Local error in processing"),
            _ => Self::because(format!("Refused: {refusal}")),
        }
    }
}

impl From<Refusal> for Denied {
    fn from(refusal: Refusal) -> Self {
        (&refusal).into()
    }
}
