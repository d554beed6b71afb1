//! FTP and FTPS, as a server and as a client.

pub mod client;
pub mod options;
pub mod server;
mod transfers;
pub mod wire;
