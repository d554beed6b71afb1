//! The built-in exchange's sending: every waiting batch, and nothing at the partner overwritten.

use super::{
    call::{Call, Error, Result},
    link::Link,
    store::{Offer, Placing, file_name},
};
use crate::{
    batch::{Batch, Content},
    exchange::{Refusal, Request},
    ftp::{
        client,
        options::choose,
        wire::{MODES, Mode, Representation},
    },
    odf::Separation,
    repository::Function,
};
use std::collections::HashSet;

impl Call<'_> {
    /// &DATAMODE and &DATASTRU, with this type.
    pub fn way(&self, content: Content) -> Representation {
        let server = &self.entry.server;
        let mode = choose(MODES, server.data_mode).unwrap_or(Mode::Stream);
        Representation { content, mode, records: server.data_structure == "R" }
    }

    pub async fn send(&mut self, client: &mut Link) -> Result<()> {
        // The partner's directory is entered, and listed, only when there is something to send.
        let (run, mut taken) = (self.run, None);
        let joined = matches!(self.entry.separation, Some(Separation::None | Separation::Opt3));
        for mailbox in run.overrides.mailboxes(&run.list, self.entry) {
            for request in self.requests(self.options.selection(mailbox, run.overrides.pattern()), joined).await? {
                if self.options.one_batch && !self.progress.sent.is_empty() {
                    return Ok(());
                }
                self.go_on()?;
                let taken = match &mut taken {
                    Some(taken) => taken,
                    None => taken.insert(self.enter_send_path(client).await?),
                };
                let except = if joined { self.progress.sent.clone() } else { self.sent_of(&request) };
                let sent = match self.offer(Request { except, ..request }).await {
                    Ok(offer) => {
                        let placing = self.place(client, &offer, taken).await;
                        let name = placing.as_ref().ok().and_then(|placing| placing.name.clone());
                        self.send_file(client, offer, placing).await.map(|()| taken.extend(name))
                    }
                    // It is empty, this remote has it already, or another session has it now.
                    Err(Error::Ours(Refusal::NoBatches | Refusal::InUse)) => Ok(()),
                    Err(error) => Err(error),
                };
                self.survive(sent)?;
            }
        }
        Ok(())
    }

    fn sent_of(&self, request: &Request) -> HashSet<crate::batch::Arrival> {
        request.exactly.iter().flatten().copied().filter(|batch| self.progress.sent.contains(batch)).collect()
    }

    /// Returns the names that are there. A drop folder may refuse to be listed.
    async fn enter_send_path(&self, client: &mut Link) -> Result<HashSet<String>> {
        if let Some(path) = &self.entry.server.send_path {
            self.enter(client, Function::Send, path).await?;
        }
        match client.names("").await {
            Err(error) if error.leaves_session() => Ok(HashSet::new()),
            names => Ok(names?.iter().filter_map(|name| name.rsplit('/').next()).map(String::from).collect()),
        }
    }

    async fn place(&self, client: &mut Link, offer: &Offer<'_>, taken: &HashSet<String>) -> Result<Placing> {
        let name = self.free_name(client, &offer.first, taken).await?;
        // &DATATYPE, or else the batches' own. Few servers take EBCDIC; the others get that text as ASCII.
        let written = self.entry.server.data_type;
        let mut way = self.way(written.unwrap_or(offer.content()));
        if client.is_sftp() && written.is_none() && way.content == Content::Ebcdic {
            way.content = Content::Ascii;
        }
        match client.represent(way).await {
            Err(client::Error::Refused(..)) if written.is_none() && way.content == Content::Ebcdic => {
                way.content = Content::Ascii;
            }
            set => set?,
        }
        self.announce(client, &offer.first).await?;
        Ok(Placing { name: Some(name), way, is_free: !client.is_mailbox() })
    }

    async fn free_name(&self, client: &mut Link, batch: &Batch, taken: &HashSet<String>) -> Result<String> {
        let first = match self.entry.separation {
            None => file_name(batch.id.as_str()),
            Some(_) => self.foreign_name(batch, None),
        };
        let has_number = self.entry.separation == Some(Separation::Opt4);
        let numbered = if has_number { first.clone() } else { format!("{first}.#{}", batch.number) };
        let names = (!has_number).then_some(first).into_iter().chain([numbered.clone()]);
        let names = names.chain((2..100_000).map(|copy| format!("{numbered}.{copy}")));
        for name in names.filter(|name| !taken.contains(name)).take(100) {
            match client.size(&name).await {
                Ok(Some(_)) => {}
                // Some servers answer 450 for a file that is not there.
                Err(error) if !error.leaves_session() => return Err(error.into()),
                _ => return Ok(name),
            }
        }
        Err(client::Error::Protocol("it claims to have a file of every name").into())
    }
}
