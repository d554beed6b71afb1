//! What an operator's account may do.

use serde::{Deserialize, Serialize};
use std::{fmt, str::FromStr};

/// Each may do all that the one before it may.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, clap::ValueEnum, utoipa::ToSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// Sees everything but the content of batches, and changes nothing
    Viewer,
    /// Also reads, adds, sends again and deletes batches, runs lists, and lifts blocks
    Operator,
    /// Also sets partners' passwords, keys and grants, and reconfigures or stops the server
    Admin,
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

impl FromStr for Role {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        clap::ValueEnum::from_str(text, true)
    }
}
