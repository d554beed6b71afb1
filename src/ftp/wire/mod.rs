//! What both sides of FTP share: commands, replies, addresses, and control and data connections.

pub mod address;
mod codec;
mod command;
mod control;
mod data;
mod lines;
mod reply;
mod stream;

pub use crate::transport::ports::{Listener, dial, listen, with_retries};
pub use codec::{Decoder, MODES, Malformed, Mode, Representation, STRUCTURES, TYPES};
pub use command::Command;
pub use control::{Control, KEEP_ALIVE, LineError};
pub use data::{Data, WrongWay};
pub use reply::{Reply, ReplyReader};
pub use stream::{Security, Tap};
