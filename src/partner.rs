//! The rehearsal partner: an ordinary FTP and FTPS server on loopback, from libunftp. It takes any logon.

use crate::site::is_shortage;
use libunftp::{ServerBuilder, options::ActivePassiveMode};
use std::{io, path::PathBuf, time::Duration};
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use unftp_sbe_fs::Filesystem;

pub struct Partner {
    pub root: PathBuf,
    pub certificate: PathBuf,
    pub key: PathBuf,
}

impl Partner {
    /// Blocks, and serves until it fails or is told to `stop`.
    ///
    /// libunftp switches to TLS from a task of its own, and a quick client's handshake can overtake
    /// that task. On one thread that looks at sockets only when it has nothing to run, it cannot.
    pub fn run(self, listener: std::net::TcpListener, stop: CancellationToken) -> io::Result<()> {
        let runtime = tokio::runtime::Builder::new_current_thread().event_interval(u32::MAX).enable_all().build()?;
        listener.set_nonblocking(true)?;
        runtime.block_on(async { stop.run_until_cancelled(self.serve(listener.try_into()?)).await.unwrap_or(Ok(())) })
    }

    async fn serve(self, listener: TcpListener) -> io::Result<()> {
        loop {
            match self.take_caller(&listener).await {
                Err(error) if is_shortage(&error) => tokio::time::sleep(Duration::from_millis(500)).await,
                taken => taken?,
            }
        }
    }

    async fn take_caller(&self, listener: &TcpListener) -> io::Result<()> {
        let (tcp, _) = listener.accept().await?;
        // libunftp takes a maker of back ends that cannot fail, so the folder is opened here first.
        let (opened, root) = (parking_lot::Mutex::new(Some(Filesystem::new(&self.root)?)), self.root.clone());
        let files =
            move || opened.lock().take().or_else(|| Filesystem::new(&root).ok()).expect("the folder was just opened");
        let server = ServerBuilder::new(Box::new(files))
            .greeting("Restante rehearsal partner")
            .active_passive_mode(ActivePassiveMode::ActiveAndPassive)
            .ftps(&self.certificate, &self.key)
            .build()
            .map_err(io::Error::other)?;
        tcp.set_nodelay(true)?;
        tokio::spawn(server.service(tcp));
        Ok(())
    }
}
