//! SFTP, version 3, over SSH.

pub mod client;
pub mod key_file;
pub mod server;
