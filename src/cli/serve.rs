//! `init`, `serve` and `partner`.

use super::{Error, Result, output};
use crate::{
    daemon::{self, Daemon, Environment},
    message::{self, Console, Message},
    operator::Operator,
    partner::Partner,
    shutdown::Shutdown,
    site::InFile,
    tls,
};
use rustix::process::{Resource, Rlimit, Signal, getrlimit, setrlimit};
use std::{
    io,
    net::{Ipv4Addr, TcpListener},
    path::PathBuf,
    sync::Arc,
};
use tokio::signal::unix::{SignalKind, signal};
use tracing_subscriber::{filter::Targets, prelude::*};

pub async fn init(environment: &Environment) -> Result {
    let site = environment.site.0.display();
    Ok(output::say(match daemon::init(environment).await? {
        true => format!(
            "Made the site {site}. Its settings are in odf/site.odf, and the password of the remote DEMO is in demo/netrc."
        ),
        false => format!("{site} is already a site. Nothing was overwritten."),
    })?)
}

fn trace(message: Message) {
    match message.id.chars().last() {
        Some('E') => tracing::error!("{message}"),
        Some('W') => tracing::warn!("{message}"),
        _ if message.text.starts_with("WARNING") => tracing::warn!("{message}"),
        _ => tracing::info!("{message}"),
    }
}

/// The first SIGTERM or SIGINT drains, and the second stops at once. SIGHUP takes in the ODF.
fn watch_signals() -> io::Result<impl AsyncFnOnce(Shutdown, Arc<Operator>)> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let mut hangup = signal(SignalKind::hangup())?;
    // Handling this makes a file-size limit an error from `write`, like a full disk, and not the end.
    let file_too_large = signal(SignalKind::from_raw(Signal::XFSZ.as_raw()))?;
    Ok(async move |shutdown: Shutdown, operator: Arc<Operator>| {
        let _kept = file_too_large;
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
            shutdown.begin(shutdown.draining.is_cancelled());
        }
    })
}

pub async fn serve(environment: &Environment) -> Result {
    // Only our own messages: a library's could hold a partner's text, unescaped.
    let filter = Targets::new().with_target(env!("CARGO_CRATE_NAME"), tracing::Level::INFO);
    let lines = tracing_subscriber::fmt::layer().with_target(false).with_ansi(false).log_internal_errors(false);
    tracing_subscriber::registry().with(lines).with(filter).init();
    let environment = &Environment { console: Console::new(trace), ..environment.clone() };
    // A session needs up to four descriptors, and the usual soft limit is 1024.
    let most = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most });
    let signals = watch_signals()?;

    if !environment.site.odf().exists() {
        init(environment).await?;
    }
    let daemon = Daemon::start(environment).await?;
    let settings = daemon.operator.exchange.settings();
    if let Some(curl) = daemon
        .addresses
        .first()
        .filter(|_| settings.ftp.is_some())
        .and_then(|address| daemon::demonstration(&environment.site, &settings, *address))
    {
        let _ = output::say(format_args!("To upload a file, try:\n{curl}"));
    }
    if let Some(url) = &daemon.web_url {
        let _ = output::say(daemon::invitation(&environment.site, &daemon.operator.exchange.access.table(), url));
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
