//! What a partner's end can do, in no protocol's words.

mod dial;
mod error;
mod logon_timer;
pub mod ports;

pub use dial::{Patience, reach};
pub use error::{Denial, Error, Reason, Result};
pub use logon_timer::LogonTimer;
