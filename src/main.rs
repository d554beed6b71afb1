//! Restante: a managed file-transfer mailbox server. ARCHITECTURE.md is the map.

mod access;
mod autoconnect;
mod batch;
mod cli;
mod clock;
mod daemon;
mod exchange;
mod ftp;
mod message;
mod odf;
mod operator;
mod partner;
mod repository;
mod rexx;
mod rules;
#[cfg(test)]
mod scenarios;
mod shutdown;
mod site;
mod tls;

fn main() -> std::process::ExitCode {
    cli::main()
}
