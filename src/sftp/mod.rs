//! SFTP, version 3, over SSH.

pub mod server;
