//! What an operator can decide about a file in doubt.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Choice {
    /// The partner has it, so its batches count as delivered there.
    Arrived,
    /// Its batches wait again, and go as possible repeats.
    Resend,
}

impl Choice {
    pub fn words(self) -> &'static str {
        match self {
            Self::Arrived => "it arrived",
            Self::Resend => "send it again",
        }
    }
}
