//! FTP and FTPS, as a server and as a client.

pub mod client;
mod options;
pub mod server;
mod wire;
