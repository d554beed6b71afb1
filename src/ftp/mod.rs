//! FTP and FTPS, as a server and as a client.

pub mod client;
pub mod server;
mod wire;
