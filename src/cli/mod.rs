//! The command line: arguments in, text or JSON out.

mod accounts;
mod add;
mod arguments;
mod backup;
mod change;
mod check;
mod console;
mod doubts;
mod extract;
mod inspect;
mod jobs;
mod keys;
mod lists;
mod log;
mod manual;
mod migrate;
mod output;
mod report;
mod request;
mod selector;
mod serve;
mod spool;
mod staff;
mod trust;
mod utility;
mod wait;

use crate::{
    access, daemon,
    daemon::Environment,
    exchange::Change,
    message::Console,
    site::{FileError, Site},
    tls,
};
use arguments::{Arguments, Command};
use clap::Parser;
use std::{io, process::ExitCode};

#[derive(Debug, thiserror::Error)]
enum Error {
    #[error("{0}")]
    Said(String),
    #[error("the server went away before it answered ({0}); see `restante list` and `restante report` for what it did")]
    Lost(io::Error),
    #[error("no batch was found")]
    NoBatches,
    /// The output has already said what is wrong.
    #[error("")]
    Shown,
    /// The same, with an exit status that means something.
    #[error("")]
    Status(u8),
    #[error("the output could not be written: {0}")]
    Output(#[from] io::Error),
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Daemon(#[from] daemon::Error),
    #[error(transparent)]
    Access(#[from] access::Error),
    #[error(transparent)]
    Tls(#[from] tls::Error),
}

type Result<T = (), E = Error> = std::result::Result<T, E>;

pub fn main() -> ExitCode {
    let Arguments { site, command } = Arguments::parse();
    let run = || {
        let runtime = tokio::runtime::Builder::new_multi_thread().enable_all().build()?;
        crate::limits::withstand(&runtime)?;
        let result = runtime.block_on(run(Site(site), command));
        // Everything is closed by now; a name lookup that hangs must not hold up the exit.
        runtime.shutdown_background();
        result
    };
    match run() {
        Ok(()) => return ExitCode::SUCCESS,
        Err(Error::Status(status)) => return status.into(),
        Err(Error::Shown) => {}
        Err(Error::Output(error)) if error.kind() == io::ErrorKind::BrokenPipe => {}
        Err(error) => output::warn(error),
    }
    ExitCode::FAILURE
}

async fn run(site: Site, command: Command) -> Result {
    let environment = &Environment::real(site, Console::new(output::warn));
    match command {
        Command::Init => serve::init(environment).await,
        Command::Serve { log_format } => serve::serve(environment, log_format).await,
        Command::Manual { folder } => manual::manual(&folder),
        Command::Completions { shell } => manual::completions(shell),
        Command::Partner { root, port } => serve::partner(environment, root, port).await,
        Command::Check { odf, json } => check::check(environment, odf, json),
        Command::Passwd { name, ssh_key: Some(file), .. } => accounts::add_keys(environment, name, &file).await,
        Command::Passwd { name, remove_ssh_key: Some(key), .. } => accounts::remove_key(environment, name, &key).await,
        Command::Passwd { name, .. } => accounts::passwd(environment, name).await,
        Command::Operator(account) => staff::account(environment, account).await,
        Command::Token(token) => staff::token(environment, token).await,
        Command::Trust(trust) => trust::trust(environment, trust).await,
        Command::SshKey { remote, rsa } => trust::ssh_key(environment, remote, rsa),
        Command::Grant(grant) => accounts::grant(environment, grant).await,
        Command::Revoke(grant) => accounts::revoke(environment, grant).await,
        Command::Add(add) => add::add(environment, add).await.map(drop),
        Command::Extract(extract) => extract::extract(environment, extract).await.map(drop),
        Command::List { selector, json } => inspect::list(environment, selector, json).await.map(drop),
        Command::History { number, selector, json } => report::history(environment, number, selector, json).await,
        Command::Delete(chosen) => change::change(environment, chosen, Change::DELETE).await.map(drop),
        Command::Erase(chosen) => change::change(environment, chosen, Change::Erase).await.map(drop),
        Command::Statflg { on, off, chosen } => {
            change::change(environment, chosen, jobs::flag_change(on, off)?).await.map(drop)
        }
        Command::Move { to_vbq, chosen } => change::change(environment, chosen, Change::Move(to_vbq)).await.map(drop),
        Command::Purge { all: _, dry_run } => change::purge(environment, dry_run).await,
        Command::Report(report) => report::report(environment, report).await.map(drop),
        Command::Verify { repair, json } => inspect::verify(environment, repair, json).await,
        Command::Utility { cards, files } => utility::utility(environment, cards, files).await,
        Command::Backup { folder, json } => backup::backup(environment, folder, json).await,
        Command::Restore { folder, json, .. } => backup::restore(environment, folder, json).await,
        Command::Migrate { to, json } => migrate::migrate(environment, to, json).await,
        Command::Schedule { list, days, json } => lists::schedule(environment, list, days, json).await,
        Command::Rehearse(rehearse) => lists::rehearse(environment, rehearse).await,
        Command::Rexx { file, arguments } => lists::rexx(environment, file, arguments),
        Command::Keys(command) => keys::keys(environment, command).await,
        Command::Reindex => inspect::reindex(environment).await,
        Command::Console { command, wait, json } => console::console(environment, command, wait, json).await,
        Command::Doubts { json } => doubts::doubts(environment, json).await,
        Command::Settle(settle) => doubts::settle(environment, settle).await,
    }
}
