//! SFTP, version 3, over SSH.

pub mod client;
pub mod server;
