//! What both sides of FTP share: commands, replies, addresses, and control and data connections.

pub mod address;
mod command;
mod control;
mod data;
mod ports;
mod reply;
mod stream;

pub use command::Command;
pub use control::{Control, LineError};
pub use data::Data;
pub use ports::{Listener, dial, listen};
pub use reply::{Reply, ReplyReader};
pub use stream::Security;

/// UTF-8, or else Latin-1, which is what older clients send and in which any bytes are text.
pub fn decode(bytes: &[u8]) -> String {
    str::from_utf8(bytes).map_or_else(|_| bytes.iter().copied().map(char::from).collect(), String::from)
}
