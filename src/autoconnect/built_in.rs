//! The built-in exchange: every waiting batch to &SENDPATH, and then every file from &RECVPATH.

use super::{
    call::Call,
    collect::Wanted,
    connection::Connection,
    error::{Error, Result},
    offer::Offer,
    send::{Destination, Naming, names::file_name},
};
use crate::{
    batch::Content,
    exchange::{Refusal, Request},
    ftp::{
        options::choose,
        wire::{MODES, Mode, Representation},
    },
    odf::Separation,
    repository::Function,
    transport::{DataType, Transport},
};

impl Call<'_> {
    /// &DATAMODE and &DATASTRU, with this type.
    fn way(&self, content: Content) -> Representation {
        let server = &self.entry.server;
        let mode = choose(MODES, server.data_mode).unwrap_or(Mode::Stream);
        Representation { content, mode, records: server.data_structure == "R" }
    }

    pub async fn exchange_files(&mut self, mut connection: Connection) -> Result<()> {
        let server = self.entry.server.clone();
        let mode = self.way(Content::Binary).mode;
        let exchange = async {
            for path in [&server.send_path, &server.receive_path].into_iter().flatten() {
                self.furnish(&mut connection, path).await.inspect_err(|error| self.note(error))?;
            }
            let transport = &*connection.transport(mode).map_err(|error| self.noted(error))?;
            let home = transport.folder().await.map_err(|error| self.noted(error))?;
            survive(self.send_all(transport).await)?;
            survive(self.collect_all(transport, home).await)
        };
        exchange.await?;
        connection.quit().await;
        Ok(())
    }

    /// Calls again, only to see what has become of a file whose answer was lost. By the next run it may have been taken.
    pub async fn look_again(&mut self) {
        let Ok(mut connection) = self.log_on().await else { return };
        if let Ok(transport) = connection.transport(self.way(Content::Binary).mode)
            && let Ok(destination) = self.enter_send_path(&*transport).await
        {
            let _told = self.sender.recover(&*transport, &destination, true).await;
        }
        connection.quit().await;
    }

    /// Changes directory, and logs a refusal, which no batch's record would show.
    async fn enter(&self, transport: &dyn Transport, function: Function, path: &str) -> Result<()> {
        transport.enter(path).await.map_err(|error| {
            self.visit.log(self.visit.detail(function).failed(error.failure()).saying(self.context.masked(&error)));
            self.noted(error)
        })
    }

    async fn enter_send_path(&self, transport: &dyn Transport) -> Result<Destination> {
        if let Some(path) = &self.entry.server.send_path {
            self.enter(transport, Function::Send, path).await?;
        }
        Ok(Destination { account: String::new(), folder: transport.folder().await.map_err(|error| self.noted(error))? })
    }

    async fn send_all(&mut self, transport: &dyn Transport) -> Result<()> {
        // The partner's directory is entered only when there is something to do there.
        let (run, mut destination) = (self.run, None);
        if self.sender.has_unfinished().await.map_err(|error| self.noted(error))? {
            let destination = destination.insert(self.enter_send_path(transport).await?);
            self.sender.recover(transport, destination, false).await?;
        }
        let joined = matches!(self.entry.separation, Some(Separation::None | Separation::Opt3));
        for mailbox in run.overrides.mailboxes(&run.list, self.entry) {
            let requests = self.requests(self.options.selection(mailbox, run.overrides.pattern()), joined).await;
            for request in requests.map_err(|error| self.noted(error))? {
                let sent = &self.sender.progress.batches;
                if self.options.one_batch && !sent.is_empty() {
                    return Ok(());
                }
                let except = match &request.exactly {
                    Some(batches) => batches.iter().copied().filter(|batch| sent.contains(batch)).collect(),
                    None => sent.clone(),
                };
                let destination = match &mut destination {
                    Some(destination) => destination,
                    None => destination.insert(self.enter_send_path(transport).await?),
                };
                survive(match self.offer(Request { except, ..request }).await {
                    Ok(offer) => self.send(transport, destination, offer).await,
                    // It is empty, this remote has it already, or another session has it now.
                    Err(Error::Ours(Refusal::NoBatches | Refusal::InUse)) => Ok(()),
                    Err(error) => Err(self.noted(error)),
                })?;
            }
        }
        Ok(())
    }

    async fn send<'o>(&mut self, transport: &dyn Transport, to: &Destination, offer: Offer<'o>) -> Result<()>
    where
        Self: 'o,
    {
        let server = &self.entry.server;
        // &DATATYPE, or else the batches' own. Few servers take EBCDIC; the others get that text as ASCII.
        let content = match (server.data_type, offer.content()) {
            (None, Content::Ebcdic) => match transport.takes_ebcdic().await {
                Ok(true) => Content::Ebcdic,
                Ok(false) => Content::Ascii,
                Err(error) => return Err(offer.fail(self, error.into()).await),
            },
            (written, own) => written.unwrap_or(own),
        };
        let name = match self.entry.separation {
            Some(_) => self.foreign_name(&offer.first, None),
            None if server.name_length_written => file_name(offer.first.id.as_str()),
            None => file_name(offer.first.name()),
        };
        let data_type = DataType { content, records: self.way(content).records };
        let (outgoing, _turn) = self.outgoing(offer, Naming::Free(name), data_type, true);
        self.sender.send(transport, to, outgoing).await
    }

    /// `home` is where the partner's server put us at logon.
    async fn collect_all(&mut self, transport: &dyn Transport, home: Option<String>) -> Result<()> {
        let server = &self.entry.server;
        let Some(path) = &server.receive_path else { return Ok(()) };
        if server.send_path.is_some() && !path.starts_with('/') {
            let unknown = || Error::Definition("the server does not answer PWD, so &RECVPATH must begin with /".into());
            self.enter(transport, Function::Recv, &home.ok_or_else(|| self.noted(unknown()))?).await?;
        }
        self.enter(transport, Function::Recv, path).await?;
        let way = self.way(server.data_type.unwrap_or(Content::Binary));
        let wanted = Wanted {
            intake: self.options.intake(server.name.mailbox(), String::new(), way, None),
            data_type: DataType { content: way.content, records: way.records },
            remembers: true,
            directory: String::new(),
            account: String::new(),
        };
        self.collector.collect_all(transport, &wanted).await
    }
}

/// Passes on only an error that the call cannot outlive.
fn survive(result: Result<()>) -> Result<()> {
    result.or_else(|error| if error.leaves_session() { Ok(()) } else { Err(error) })
}
