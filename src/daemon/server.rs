//! A running server: started with everything bound, then run until it has drained.

use super::{
    Environment, Error, Result,
    environment::{Opened, try_lock},
    peers::{keep_company, note_odf},
    refresh::{Refresher, acceptors, acceptors_asking},
    socket,
};
use crate::{
    batch::BatchNumber,
    door::{Door, Seldom},
    ftp::server::{Greeting, Passive, Server},
    message::{self, Message},
    odf::{Ftp, Listen, Settings},
    operator::{Channel, Listener, Online, Operator},
    rules::{Agents, Commands},
    sftp::{self, server::HostKeys},
    shutdown::Shutdown,
    tls,
    web::{self, Transport},
};
use socket2::{Domain, Socket, Type};
use std::{
    fs, io,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    path::PathBuf,
    pin::Pin,
    sync::Arc,
    time::Duration,
};
use tokio::{
    net::{TcpListener, UnixListener},
    task::JoinSet,
};

pub struct Daemon {
    pub shutdown: Shutdown,
    /// Where FTP listens, then implicit FTPS, then SFTP, as far as they do.
    pub addresses: Vec<SocketAddr>,
    pub web_url: Option<String>,
    pub operator: Arc<Operator>,
    commands: UnixListener,
    /// The listeners and the schedule. Each ends when a shutdown has drained it.
    parts: JoinSet<()>,
    /// The web listener, which outlasts those so that it can report the drain.
    web: Option<(Shutdown, JoinSet<()>)>,
    /// The application agents, which end last, since the other parts cause their events.
    rules: JoinSet<()>,
    /// What it does for its peers, until the very end.
    company: JoinSet<()>,
    run_folder: PathBuf,
    opened: Opened,
    _lock: ServerLock,
}

struct ServerLock(fs::File);

impl Drop for ServerLock {
    /// Closing would not be enough while a program that is being started has a copy of the descriptor.
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

struct RuleCommands(Arc<Operator>);

impl Commands for RuleCommands {
    fn run(&self, who: String, line: String) -> Pin<Box<dyn Future<Output = Result<Vec<Message>, Message>> + Send>> {
        let operator = self.0.clone();
        Box::pin(async move { operator.command(&who, &line).await })
    }
}

fn bind_address(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(4096)?;
    TcpListener::from_std(socket.into())
}

async fn bind(Listen { host, port }: &Listen, keyword: &'static str) -> Result<(TcpListener, SocketAddr)> {
    let bind = async {
        let listener = match host {
            None => bind_address((Ipv6Addr::UNSPECIFIED, *port).into())
                .or_else(|_| bind_address((Ipv4Addr::UNSPECIFIED, *port).into()))?,
            Some(host) => {
                let addresses = tokio::net::lookup_host((host.as_str(), *port)).await?;
                bind_address(addresses.min_by_key(SocketAddr::is_ipv6).ok_or(io::ErrorKind::AddrNotAvailable)?)?
            }
        };
        listener.local_addr().map(|address| (listener, address))
    };
    bind.await.map_err(|error| {
        Error::Listen(format!("{} port {port}", host.as_deref().unwrap_or("every address,")), error, keyword)
    })
}

async fn bind_ftp(ftp: &Ftp) -> Result<Vec<(Greeting, (TcpListener, SocketAddr))>> {
    let mut listeners = vec![(Greeting::InClear, bind(&ftp.listen, "FTP_SERVER_CONTROL_PORT").await?)];
    if let Some(implicit) = &ftp.implicit {
        listeners.push((Greeting::UnderTls, bind(implicit, "FTP_IMPLICIT_PORT").await?));
    }
    Ok(listeners)
}

async fn bind_web(
    environment: &Environment,
    settings: &Settings,
    listen: &Listen,
) -> Result<(TcpListener, SocketAddr, Transport)> {
    let (listener, address) = bind(listen, "HTTP_SERVER_PORT").await?;
    if address.ip().is_loopback() {
        return Ok((listener, address, Transport::Clear));
    }
    let no_tls = || {
        Error::Listen(
            address.to_string(),
            io::Error::other("it is not loopback, and needs SSL=YES"),
            "HTTP_SERVER_PORT",
        )
    };
    let acceptors = acceptors_asking(environment, settings, false)?.ok_or_else(no_tls)?;
    Ok((listener, address, Transport::Tls(acceptors.into())))
}

impl Daemon {
    /// `stop` ends the wait for a cluster's database or store.
    pub async fn start(environment: &Environment, stop: impl Future<Output = ()>) -> Result<Self> {
        let Environment { site, console, .. } = environment;
        let (settings, odf) = environment.settings()?;
        let run_folder = socket::run_folder(site)?;
        let lock = try_lock(&run_folder.join("server.lock"))?
            .map(ServerLock)
            .ok_or_else(|| Error::AlreadyRunning(site.0.clone()))?;
        odf.diagnostics.iter().for_each(|warning| console.say(message::odf_warning(warning.line, &warning.message)));
        let listen = async || {
            let ftp = match &settings.ftp {
                Some(ftp) => Some((
                    ftp.clone(),
                    Passive::of(site, ftp)?,
                    acceptors(environment, &settings)?,
                    bind_ftp(ftp).await?,
                )),
                None => None,
            };
            let sftp = match &settings.sftp {
                Some(listen) => Some((bind(listen, "SFTP_SERVER_PORT").await?, HostKeys::load(site)?)),
                None => None,
            };
            let http = match &settings.http {
                Some(listen) => Some(bind_web(environment, &settings, listen).await?),
                None => None,
            };
            Ok::<_, Error>((ftp, sftp, http))
        };

        // Partners and load balancers must not be left hanging by a node that waits.
        let mut listeners = Some(listen().await?);
        let opened = environment.open_when_there(&settings, stop, || listeners = None).await?;
        let (ftp, sftp, http) = match listeners {
            Some(listeners) => listeners,
            None => listen().await?,
        };
        let (exchange, shutdown) = (opened.exchange.clone(), Shutdown::default());
        let (hearing, setup) = (Listener::new(&exchange), Arc::<parking_lot::Mutex<_>>::default());
        note_odf(&setup, &odf, &[]);
        let agents = match Agents::open(exchange.clone(), site.clone(), shutdown.clone()) {
            Ok(agents) => agents,
            Err(report) => {
                return Err(exchange.repository.close().await.map_or_else(Error::from, |()| Error::Rules(report)));
            }
        };
        let commands = socket::listen(&run_folder)?;
        let status = exchange.repository.status().await;
        console.say(message::current_files(status.current.0, status.current.1));
        console.say(message::batch_numbers(BatchNumber::MAX, status.batches, status.last_number, status.rollovers));

        let door = Arc::new(Door::new(exchange.clone(), shutdown.clone()));
        let (mut parts, mut rules) = (JoinSet::new(), JoinSet::new());
        let (mut addresses, operator) = (Vec::new(), environment.operator(exchange.clone(), shutdown.clone()).await?);
        let mut refresher = Refresher {
            environment: environment.clone(),
            exchange: exchange.clone(),
            traces: operator.traces.clone(),
            server: None,
            setup: setup.clone(),
            one_at_a_time: Default::default(),
        };
        if let Some((settings, passive, tls, listeners)) = ftp {
            let server = Server::new(door.clone(), site.clone(), operator.traces.clone(), settings, passive, tls);
            let server = refresher.server.insert(Arc::new(server));
            for (greeting, (listener, address)) in listeners {
                parts.spawn(server.clone().run(listener, greeting));
                console.say(message::listening(
                    if greeting == Greeting::InClear { "FTP" } else { "IMPLICIT FTPS" },
                    address,
                ));
                addresses.push(address);
            }
        }
        if let Some(((listener, address), keys)) = sftp {
            keys.fingerprints().for_each(|(kind, fingerprint)| console.say(message::host_key(kind, fingerprint)));
            setup.lock().set("SSH host keys", String::from_iter(keys.fingerprints().map(|(_, print)| print)));
            parts.spawn(Arc::new(sftp::server::Server::new(door.clone(), keys)).run(listener));
            console.say(message::listening("SFTP", address));
            addresses.push(address);
        }
        exchange.review_clock().await;
        let watch = shutdown.draining.clone().run_until_cancelled_owned(exchange.clone().watch_clock());
        parts.spawn(async move { watch.await.unwrap_or_default() });
        if settings.exchanges() {
            let auto = operator.auto_connect.clone();
            parts.spawn(auto.clone().follow_schedule(auto.resume_schedule().await, exchange.clock_set_back()));
            parts.spawn(auto.follow_queue());
        }
        tls::Trust::load(site).iter().for_each(|trust| exchange.warn_of_faults(trust));
        let watch = tls::watch_expiry(site.clone(), exchange.refreshes(), exchange.clock.clone(), console.clone());
        let draining = shutdown.draining.clone();
        parts.spawn(async move { draining.run_until_cancelled(watch).await.unwrap_or_default() });
        let online =
            Online { door, shutdown: shutdown.clone(), agents: agents.clone(), reload: Arc::new(refresher), setup };
        let operator = Arc::new(Operator { online: Some(online), ..operator });
        parts.spawn(operator.clone().keep_house());
        let mut web = None;
        let web_url = http.map(|(listener, address, transport)| {
            let scheme = if matches!(transport, Transport::Clear) { "http" } else { "https" };
            let (last, task) = web.insert((shutdown.last_part(), JoinSet::new()));
            task.spawn(web::serve(operator.clone(), last.clone(), listener, transport));
            console.say(message::listening(scheme.to_uppercase(), address));
            let host = if address.ip().is_unspecified() {
                format!("localhost:{}", address.port())
            } else {
                address.to_string()
            };
            format!("{scheme}://{host}/")
        });
        rules.spawn(agents.run(Arc::new(RuleCommands(operator.clone()))));
        // Only now, so that the web console and the rules hear of the runs that a crash cut short.
        operator.auto_connect.review_open_runs().await;
        parts.spawn(operator.auto_connect.clone().follow_open_runs());
        let mut company = JoinSet::new();
        company.spawn(keep_company(environment.clone(), operator.clone(), hearing));
        Ok(Self {
            shutdown,
            addresses,
            web_url,
            operator,
            commands,
            parts,
            web,
            rules,
            company,
            run_folder,
            opened,
            _lock: lock,
        })
    }

    /// Takes commands until a shutdown has drained every part, then closes the repository.
    pub async fn run(mut self) -> Result<()> {
        let (exchange, mut commands) = (self.opened.exchange.clone(), JoinSet::new());
        let drain = async {
            self.shutdown.announced.cancelled().await;
            if !self.shutdown.draining.is_cancelled() {
                let notice = exchange.settings().balancing.notice;
                let over = exchange.clock.sleep(notice);
                exchange.console.say(message::shutdown_announced(notice.as_secs()));
                self.shutdown.draining.run_until_cancelled(over).await;
                self.shutdown.begin(false);
            }
            let Some(Online { door, agents, .. }) = &self.operator.online else { return };
            let sessions = door.roster.present().len() + self.operator.auto_connect.running().len();
            exchange.console.say(if sessions == 0 {
                message::shutdown_accepted()
            } else {
                message::shutdown_pending(sessions)
            });
            while self.parts.join_next().await.is_some() {}
            self.operator.auto_connect.idle().await;
            if let Some((last, task)) = &mut self.web {
                last.begin(false);
                task.join_next().await;
            }
            agents.close();
            self.rules.join_next().await;
        };
        let take_commands = async {
            let mut failure = Seldom::default();
            loop {
                while commands.try_join_next().is_some() {}
                match self.commands.accept().await {
                    Ok((stream, _)) => {
                        let operator = self.operator.clone();
                        commands.spawn(async move { operator.serve(Channel::new(stream)).await });
                    }
                    Err(error) => {
                        if failure.is_due(exchange.clock.now()) {
                            exchange.console.say(message::accept_failed(error));
                        }
                        tokio::time::sleep(Duration::from_millis(500)).await;
                    }
                }
            }
        };
        tokio::select! {
            () = drain => {}
            () = take_commands => {}
        }
        socket::remove(&self.run_folder);
        drop(self.commands);
        // Even an immediate shutdown lets the command that asked for it have its answer.
        let cut_off = async {
            self.shutdown.stopping.cancelled().await;
            tokio::time::sleep(Duration::from_millis(500)).await;
        };
        tokio::select! {
            () = async { while commands.join_next().await.is_some() {} } => {}
            () = cut_off => {}
        }
        commands.shutdown().await;
        self.company.shutdown().await;
        exchange.repository.close().await?;
        exchange.console.say(message::shutdown_complete());
        Ok(())
    }
}
