//! Restante: a managed file-transfer mailbox server. ARCHITECTURE.md is the map.

mod access;
mod autoconnect;
mod batch;
mod cli;
mod clock;
mod daemon;
mod door;
mod exchange;
mod ftp;
mod limits;
mod message;
mod odf;
mod operator;
mod partner;
mod repository;
mod rexx;
mod rules;
#[cfg(test)]
mod scenarios;
mod sftp;
mod shutdown;
mod site;
mod tls;
mod trace;
mod transport;
mod web;

/// glibc's allocator takes a sixth of the server's time in small transfers. Version 3 of this one, or huge
/// pages, would double the memory in use.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    limits::launch_if_asked().unwrap_or_else(cli::main)
}
