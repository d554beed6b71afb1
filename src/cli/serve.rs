//! `init`, `serve` and `partner`.

use super::{
    Error, Result,
    log::{Format, Log},
    output,
};
use crate::{
    daemon::{self, Daemon, Environment},
    limits, message,
    operator::Operator,
    partner::Partner,
    shutdown::Shutdown,
    site::InFile,
    tls,
};
use std::{
    io,
    net::{Ipv4Addr, TcpListener},
    os::{
        linux::net::SocketAddrExt,
        unix::{
            ffi::OsStrExt,
            net::{SocketAddr, UnixDatagram},
        },
    },
    path::PathBuf,
    sync::Arc,
};
use tokio::signal::unix::{SignalKind, signal};

pub async fn init(environment: &Environment) -> Result {
    Ok(output::say(make_site(environment).await?)?)
}

async fn make_site(environment: &Environment) -> Result<String> {
    let site = environment.site.0.display();
    Ok(match daemon::init(environment).await? {
        true => format!(
            "Made the site {site}. Its settings are in odf/site.odf, and the password of the remote DEMO is in demo/netrc."
        ),
        false => format!("{site} is already a site. Nothing was overwritten."),
    })
}

/// Lets `systemctl start` return, in a unit of `Type=notify`.
fn tell_systemd_ready() -> io::Result<()> {
    let Some(socket) = std::env::var_os("NOTIFY_SOCKET") else { return Ok(()) };
    let address = match socket.as_bytes().strip_prefix(b"@") {
        Some(name) => SocketAddr::from_abstract_name(name)?,
        None => SocketAddr::from_pathname(&socket)?,
    };
    UnixDatagram::unbound()?.send_to_addr(b"READY=1", &address).map(drop)
}

fn first_stop_signal() -> io::Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

/// The first SIGTERM or SIGINT drains, and the second stops at once. SIGHUP takes in the ODF.
fn watch_signals() -> io::Result<impl AsyncFnOnce(Shutdown, Arc<Operator>)> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let mut hangup = signal(SignalKind::hangup())?;
    Ok(async move |shutdown: Shutdown, operator: Arc<Operator>| {
        loop {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
                _ = hangup.recv() => {
                    let lines = operator.command("SIGHUP", "$$REFRESH ODF").await.unwrap_or_else(|refusal| vec![refusal]);
                    lines.into_iter().for_each(|line| operator.exchange.console.say(line));
                    continue;
                }
            }
            match shutdown.announced.is_cancelled() {
                false => shutdown.announce(operator.exchange.settings().balancing.notice),
                true => shutdown.begin(true),
            }
        }
    })
}

pub async fn serve(environment: &Environment, format: Format) -> Result {
    let log = Log::start(format, environment.clock.clone())?;
    let environment = Environment { console: log.console(), ..environment.clone() };
    let ended = run_server(&environment, &log).await;
    log.end(ended.as_ref().err().map(ToString::to_string));
    ended
}

async fn run_server(environment: &Environment, log: &Log) -> Result {
    limits::raise_descriptor_limit();
    let (signals, stop) = (watch_signals()?, first_stop_signal()?);

    if !environment.site.odf().exists() {
        log.hint(&make_site(environment).await?);
    }
    let daemon = match Daemon::start(environment, stop).await {
        Err(daemon::Error::Stopped) => return Ok(()),
        started => started?,
    };
    let settings = daemon.operator.exchange.settings();
    if let Some(curl) = daemon
        .addresses
        .first()
        .filter(|_| settings.ftp.is_some())
        .and_then(|address| daemon::demonstration(&environment.site, &settings, *address))
    {
        log.hint(&format!("To upload a file, try:\n{curl}"));
    }
    if let Some(url) = &daemon.web_url {
        log.hint(&daemon::invitation(&environment.site, &daemon.operator.exchange.access.table(), url));
    }
    if let Err(error) = tell_systemd_ready() {
        output::warn(format_args!("NOTIFY_SOCKET could not be told that the server is ready: {error}"));
    }
    environment.console.say(message::ready(env!("CARGO_PKG_VERSION")));
    tokio::select! {
        () = signals(daemon.shutdown.clone(), daemon.operator.clone()) => Ok(()),
        ended = daemon.run() => Ok(ended?),
    }
}

pub async fn partner(environment: &Environment, root: PathBuf, port: u16) -> Result {
    environment.require_site()?;
    let (certificate, key) = tls::partner_certificate(&environment.site, environment.clock.now())?;
    std::fs::create_dir_all(&root).in_file(&root)?;
    let failed = |error: io::Error| Error::Said(format!("the rehearsal partner on port {port} failed: {error}"));
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).map_err(failed)?;
    output::say(format_args!("The rehearsal partner serves {} on {}", root.display(), listener.local_addr()?))?;
    let partner = tokio::task::spawn_blocking(|| Partner { root, certificate, key }.run(listener, Default::default()));
    partner.await.map_err(io::Error::other).flatten().map_err(failed)
}
