//! The client's data transfers. One is done only after both the end of its data and a final 2xx reply.

use super::{Client, Error, Result};
use crate::{
    batch::Chunk,
    ftp::wire::{self, Data, Decoder, Listener, Malformed, Reply, Representation, address},
    odf::Ports,
    transport::{MAX_LISTING, Patience},
};
use std::{
    io,
    net::{IpAddr, SocketAddr},
    ops::RangeInclusive,
    time::Duration,
};
use tokio::net::TcpStream;

const CONNECT_TIME: Duration = Duration::from_secs(30);
const CLOSING_TIME: Duration = Duration::from_secs(2);

enum Endpoint {
    Connected(TcpStream),
    Listening(Listener),
}

/// A transfer that the server has accepted. Dropping it resets the data connection.
pub struct Transfer {
    way: Representation,
    command: String,
    data: Data,
    decoder: Decoder,
    /// What has been received in a framed mode, and how much of it is decoded.
    framed: (Vec<u8>, usize),
}

impl Client {
    fn data_ports(&self) -> Vec<RangeInclusive<u16>> {
        match &self.server.data_ports.ports {
            Ports::Ranges(ranges) => ranges.clone(),
            Ports::OfControl => vec![self.control.local.port()..=self.control.local.port()],
            _ => Vec::new(),
        }
    }

    async fn connect_passively(&mut self) -> Result<TcpStream> {
        let (local, peer) = (self.control.local, self.control.peer);
        let pasv = if peer.is_ipv4() { Some(self.command("PASV", "").await?).filter(Reply::is_done) } else { None };
        let (mut target, mut passed_over) = (peer, None);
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
                passed_over = Some(told.ip()).filter(|ip| !own_address && *ip != target.ip());
            }
            None => {
                let reply = self.require("EPSV", "").await?;
                target.set_port(
                    address::find_extended_port(reply.text()).ok_or(Error::Protocol("its 229 reply has no port"))?,
                );
            }
        }
        let (ports, clock) = (self.data_ports(), &self.patience.clock);
        let dial = || async {
            let connected = clock.within(Some(CONNECT_TIME), wire::dial(local, &ports, target)).await;
            connected.unwrap_or(Err(io::ErrorKind::TimedOut.into()))
        };
        self.patience.wait(wire::with_retries(&self.server.data_ports, clock, dial)).await?.map_err(|error| {
            let hint = match passed_over {
                Some(ip) => format!("; its 227 reply names {ip}, which only PASV_DATA_IPADDR=R227 follows"),
                None if target.ip() == peer.ip() => String::new(),
                None => "; if the server is behind NAT, set PASV_DATA_IPADDR=CPADDR".into(),
            };
            Error::DataConnect(format!("{target}: {error}{hint}"))
        })
    }

    async fn listen_actively(&mut self) -> Result<Listener> {
        let mut local = self.control.local;
        let cannot = |error: io::Error| Error::DataConnect(error.to_string());
        let ports = self.data_ports();
        let listen =
            wire::with_retries(&self.server.data_ports, &self.patience.clock, || async { wire::listen(local, &ports) });
        let listener = self.patience.wait(listen).await?.map_err(cannot)?;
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
    pub async fn begin(&mut self, verb: &str, name: &str) -> Result<Transfer> {
        self.begin_or_reply(verb, name).await?.map_err(|(command, reply)| Error::Refused(command, reply.into()))
    }

    /// The same, with the command and its reply if that is a final one.
    async fn begin_or_reply(&mut self, verb: &str, name: &str) -> Result<Result<Transfer, (String, Reply)>> {
        self.keep_resumable().await?;
        let endpoint = match self.passive {
            true => Endpoint::Connected(self.connect_passively().await?),
            false => Endpoint::Listening(self.listen_actively().await?),
        };
        self.send(verb, name).await?;
        let (reply, command) = (self.reply().await?, format!("{verb} {name}").trim_end().to_owned());
        let Some(reply) = Box::pin(self.give_account(verb, name, reply)).await? else {
            drop(endpoint);
            return Box::pin(self.begin_or_reply(verb, name)).await;
        };
        if !reply.is_preliminary() {
            return Ok(Err((command, reply)));
        }
        let tcp = match endpoint {
            Endpoint::Connected(tcp) => tcp,
            Endpoint::Listening(listener) => {
                let accept = self.patience.clock.within(Some(CONNECT_TIME), listener.accept(self.control.peer.ip()));
                match self.patience.wait(accept).await? {
                    Some(Ok(tcp)) => tcp,
                    failed => {
                        let cause = failed.and_then(Result::err).map(|error| error.to_string());
                        // The server's own verdict must not be taken for the next command's reply.
                        self.final_reply().await?;
                        return Err(Error::DataConnect(
                            cause.unwrap_or("the server did not connect to us; try SENDPASV=YES".into()),
                        ));
                    }
                }
            }
        };
        self.data_ends = tcp.local_addr().ok().zip(tcp.peer_addr().ok());
        match self.patience.wait(Data::open(tcp, self.security.as_ref(), self.control.trace.clone())).await? {
            Ok(data) => Ok(Ok(Transfer {
                decoder: Decoder::new(self.way).showing_marks(),
                framed: Default::default(),
                way: self.way,
                command,
                data,
            })),
            Err(error) => Err(self.explain(command, error).await),
        }
    }

    /// After the data connection broke, the server's reply usually says why.
    async fn explain(&mut self, command: String, error: io::Error) -> Error {
        match self.final_reply().await {
            Ok(reply) if reply.is_done() => Error::Data(error),
            Ok(reply) => Error::Refused(command, reply.into()),
            Err(error) => error,
        }
    }

    /// A listing's text, and the final reply. A server that has no files may give that reply at once.
    pub async fn listing(&mut self, verb: &str, path: &str) -> Result<(Vec<u8>, Reply)> {
        self.represent(Representation::default()).await?;
        self.listing_as_it_is(verb, path).await
    }

    /// The same in the type and mode that the server has now.
    pub(super) async fn listing_as_it_is(&mut self, verb: &str, path: &str) -> Result<(Vec<u8>, Reply)> {
        let mut transfer = match self.begin_or_reply(verb, path).await? {
            Ok(transfer) => transfer,
            Err((_, reply)) if matches!(reply.code, 226 | 250) => return Ok((Vec::new(), reply)),
            Err((command, reply)) => return Err(Error::Refused(command, reply.into())),
        };
        let (mut listing, mut buffer) = (Vec::new(), Chunk::default());
        loop {
            match transfer.receive(&self.patience, &mut buffer).await {
                Ok(true) if listing.len() > MAX_LISTING => {
                    return Err(Error::Protocol("its listing is longer than 64 MiB"));
                }
                Ok(true) => listing.extend(&buffer.bytes),
                Ok(false) => return transfer.verdict(self).await.map(|reply| (listing, reply)),
                Err(error) => return Err(transfer.explain(self, error).await),
            }
        }
    }
}

impl Transfer {
    pub async fn send(&mut self, patience: &Patience, chunk: Chunk) -> Result<()> {
        patience.wait(self.data.send(&self.way.encode(chunk))).await?.map_err(Error::Data)
    }

    /// Replaces what `chunk` holds with the next data, and tells whether the file goes on.
    pub async fn receive(&mut self, patience: &Patience, chunk: &mut Chunk) -> Result<bool> {
        if self.way.is_bare() {
            return patience.wait(self.data.receive(&mut chunk.bytes)).await?.map_err(Error::Data);
        }
        let malformed = |cause: Malformed| Error::Data(io::Error::new(io::ErrorKind::InvalidData, cause));
        let (buffer, decoded) = &mut self.framed;
        if *decoded == buffer.len() {
            if self.decoder.has_ended() {
                return Ok(false);
            }
            *decoded = 0;
            if !patience.wait(self.data.receive(buffer)).await?.map_err(Error::Data)? {
                return self.decoder.finish().map(|()| false).map_err(malformed);
            }
        }
        let mut input = &buffer[*decoded..];
        *chunk = self.decoder.decode(&mut input).map_err(malformed)?;
        *decoded = buffer.len() - input.len();
        Ok(true)
    }

    /// Ends the transfer after `send` or `receive` failed, with the server's reason if it gives one.
    pub async fn explain(self, client: &mut Client, error: Error) -> Error {
        drop(self.data);
        match error {
            Error::Data(error) => client.explain(self.command, error).await,
            other => other,
        }
    }

    /// Resets the data connection, so that what was sent cannot pass for a whole file.
    pub async fn abandon(self, client: &mut Client) -> Result<()> {
        drop(self.data);
        client.final_reply().await.map(drop)
    }

    pub async fn finish_receiving(self, client: &mut Client) -> Result<()> {
        self.verdict(client).await.map(drop)
    }

    async fn verdict(self, client: &mut Client) -> Result<Reply> {
        let Self { way, command, mut data, .. } = self;
        // The end-of-file mark comes before the connection's end, and a close with that unread is a reset.
        if !way.is_bare() {
            let _ = tokio::time::timeout(CLOSING_TIME, data.receive(&mut Vec::new())).await;
        }
        client.patience.wait(data.finish_receiving()).await?;
        let reply = client.final_reply().await?;
        if reply.is_done() { Ok(reply) } else { Err(Error::Refused(command, reply.into())) }
    }

    /// Ends the data and waits for the server's verdict. The connection is read to its end meanwhile:
    /// a TLS server sends the ticket for the next one there, and unread data would draw a reset.
    pub async fn finish_sending(mut self, client: &mut Client) -> Result<()> {
        let (patience, answered_early) = (client.patience.clone(), client.control.has_news());
        let end = async {
            self.data.send(self.way.end_of_file()).await?;
            self.data.finish_sending().await
        };
        if let Err(error) = patience.wait(end).await? {
            return Err(self.explain(client, Error::Data(error)).await);
        }
        let mut reply = std::pin::pin!(client.final_reply());
        let (reply, closed) = tokio::select! {
            biased;
            closed = self.data.closed_by_peer() => (reply.await?, Some(closed)),
            reply = &mut reply => (reply?, None),
        };
        if !reply.is_done() {
            return Err(Error::Refused(self.command, reply.into()));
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
            // Some reset even a connection that went well.
            _ => {
                self.data.let_go();
                Ok(())
            }
        }
    }
}
