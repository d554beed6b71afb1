//! The client's data transfers. One is done only after both the end of its data and a final 2xx reply.

use super::{Client, Error, Result};
use crate::{
    batch::{Content, decode_name},
    ftp::wire::{self, Data, Listener, Reply, address},
};
use std::{
    io,
    net::{IpAddr, SocketAddr},
    time::Duration,
};
use tokio::net::TcpStream;

/// The longest listing that we read, in bytes.
const MAX_LISTING: usize = 64 << 20;
const CONNECT_TIME: Duration = Duration::from_secs(30);
const CLOSING_TIME: Duration = Duration::from_secs(2);

enum Endpoint {
    Connected(TcpStream),
    Listening(Listener),
}

/// A transfer that the server has accepted. Dropping it resets the data connection.
pub struct Transfer<'a> {
    client: &'a mut Client,
    command: String,
    data: Data,
}

impl Client {
    async fn connect_passively(&mut self) -> Result<TcpStream> {
        let (local, peer) = (self.control.local, self.control.peer);
        let pasv = if peer.is_ipv4() { Some(self.command("PASV", "").await?).filter(Reply::is_done) } else { None };
        let mut target = peer;
        match pasv {
            Some(reply) => {
                let told =
                    address::find_six_numbers(reply.text()).ok_or(Error::Protocol("its 227 reply has no address"))?;
                // A server elsewhere must not be able to point us at this machine's own services.
                let own_address = told.ip().is_unspecified() || told.ip().is_loopback() && !peer.ip().is_loopback();
                target = if self.server.pasv_to_control_address || own_address {
                    SocketAddr::new(peer.ip(), told.port())
                } else {
                    told
                };
            }
            None => {
                let reply = self.require("EPSV", "").await?;
                target.set_port(
                    address::find_extended_port(reply.text()).ok_or(Error::Protocol("its 229 reply has no port"))?,
                );
            }
        }
        let connect = self.patience.clock.within(Some(CONNECT_TIME), wire::dial(local, &[], target));
        self.patience.wait(connect).await?.unwrap_or(Err(io::ErrorKind::TimedOut.into())).map_err(|error| {
            let hint = if target.ip() == peer.ip() {
                ""
            } else {
                "; if the server is behind NAT, set PASV_DATA_IPADDR=CPADDR"
            };
            Error::DataConnect(format!("{target}: {error}{hint}"))
        })
    }

    async fn listen_actively(&mut self) -> Result<Listener> {
        let mut local = self.control.local;
        let cannot = |error: io::Error| Error::DataConnect(error.to_string());
        let listener = wire::listen(local, &[]).map_err(cannot)?;
        local.set_port(listener.port().map_err(cannot)?);
        match local.ip() {
            IpAddr::V4(ip) => self.require("PORT", &address::six_numbers(ip, local.port())).await,
            IpAddr::V6(_) => self.require("EPRT", &address::extended(local)).await,
        }
        .map_err(|error| match error {
            Error::Refused(..) => Error::DataConnect(format!("{error}; try SENDPASV=YES")),
            other => other,
        })?;
        Ok(listener)
    }

    /// Sends a transfer command and opens its data connection.
    pub async fn begin(&mut self, verb: &str, name: &str) -> Result<Transfer<'_>> {
        let endpoint = match self.server.passive {
            true => Endpoint::Connected(self.connect_passively().await?),
            false => Endpoint::Listening(self.listen_actively().await?),
        };
        self.send(verb, name).await?;
        let (reply, command) = (self.reply().await?, format!("{verb} {name}").trim_end().to_owned());
        if !reply.is_preliminary() {
            return Err(Error::Refused(command, reply));
        }
        let tcp = match endpoint {
            Endpoint::Connected(tcp) => tcp,
            Endpoint::Listening(listener) => {
                let accept =
                    self.patience.clock.within(Some(CONNECT_TIME), listener.accept(Some(self.control.peer.ip())));
                let silent = || Error::DataConnect("the server did not connect to us; try SENDPASV=YES".into());
                self.patience
                    .wait(accept)
                    .await?
                    .ok_or_else(silent)?
                    .map_err(|error| Error::DataConnect(error.to_string()))?
            }
        };
        match self.patience.wait(Data::open(tcp, self.security.as_ref())).await? {
            Ok(data) => Ok(Transfer { client: self, command, data }),
            Err(error) => Err(self.explain(command, error).await),
        }
    }

    /// After the data connection broke, the server's reply usually says why.
    async fn explain(&mut self, command: String, error: io::Error) -> Error {
        match self.final_reply().await {
            Ok(reply) if reply.is_done() => Error::Data(error),
            Ok(reply) => Error::Refused(command, reply),
            Err(error) => error,
        }
    }

    /// The names in the working directory. Servers report an empty one in several ways.
    pub async fn names(&mut self) -> Result<Vec<String>> {
        self.set_type(Content::Ascii).await?;
        let listing = match self.read_listing().await {
            Err(Error::Refused(_, reply)) if matches!(reply.code, 226 | 250 | 450 | 550) => Vec::new(),
            listing => listing?,
        };
        let lines = listing.split(|byte| *byte == b'\n').map(|line| line.strip_suffix(b"\r").unwrap_or(line));
        self.raw_names = lines
            .clone()
            .filter(|line| str::from_utf8(line).is_err())
            .map(|line| (decode_name(line), line.into()))
            .collect();
        Ok(lines.filter(|line| !line.is_empty()).map(decode_name).collect())
    }

    async fn read_listing(&mut self) -> Result<Vec<u8>> {
        let (mut transfer, mut listing, mut buffer) = (self.begin("NLST", "").await?, Vec::new(), Vec::new());
        loop {
            match transfer.receive(&mut buffer).await {
                Ok(true) if listing.len() > MAX_LISTING => {
                    return Err(Error::Protocol("its listing is longer than 64 MiB"));
                }
                Ok(true) => listing.extend(&buffer),
                Ok(false) => return transfer.finish_receiving().await.map(|()| listing),
                Err(error) => return Err(transfer.explain(error).await),
            }
        }
    }
}

impl Transfer<'_> {
    pub async fn send(&mut self, bytes: &[u8]) -> Result<()> {
        self.client.patience.wait(self.data.send(bytes)).await?.map_err(Error::Data)
    }

    /// Replaces what `buffer` holds with the next data, and tells whether there was any.
    pub async fn receive(&mut self, buffer: &mut Vec<u8>) -> Result<bool> {
        self.client.patience.wait(self.data.receive(buffer)).await?.map_err(Error::Data)
    }

    /// Ends the transfer after `send` or `receive` failed, with the server's reason if it gives one.
    pub async fn explain(self, error: Error) -> Error {
        drop(self.data);
        match error {
            Error::Data(error) => self.client.explain(self.command, error).await,
            other => other,
        }
    }

    /// Resets the data connection, so that what was sent cannot pass for a whole file.
    pub async fn abandon(self) -> Result<()> {
        drop(self.data);
        self.client.final_reply().await.map(drop)
    }

    pub async fn finish_receiving(self) -> Result<()> {
        self.client.patience.wait(self.data.finish_receiving()).await?;
        let reply = self.client.final_reply().await?;
        if reply.is_done() { Ok(()) } else { Err(Error::Refused(self.command, reply)) }
    }

    /// Ends the data and waits for the server's verdict. The connection is read to its end meanwhile:
    /// a TLS server sends the ticket for the next one there, and unread data would draw a reset.
    ///
    /// Tells whether the server also closed in good order. Some reset even a connection that went well.
    pub async fn finish_sending(mut self) -> Result<bool> {
        let (patience, answered_early) = (self.client.patience.clone(), self.client.control.has_news());
        if let Err(error) = patience.wait(self.data.finish_sending()).await? {
            return Err(self.explain(Error::Data(error)).await);
        }
        let mut reply = std::pin::pin!(self.client.final_reply());
        let (reply, closed) = tokio::select! {
            biased;
            closed = self.data.closed_by_peer() => (reply.await?, Some(closed)),
            reply = &mut reply => (reply?, None),
        };
        if !reply.is_done() {
            return Err(Error::Refused(self.command, reply));
        }
        let closed = match closed {
            Some(closed) => closed,
            None if answered_early => patience.wait(self.data.closed_by_peer()).await?,
            None => tokio::time::timeout(CLOSING_TIME, self.data.closed_by_peer())
                .await
                .unwrap_or_else(|late| Err(late.into())),
        };
        match closed {
            // A reply that came before the data's end is no receipt.
            Err(error) if answered_early => Err(Error::Data(error)),
            closed => {
                self.data.let_go();
                Ok(closed.is_ok())
            }
        }
    }
}
