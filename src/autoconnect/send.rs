//! Sending a remote its batches. Nothing at the partner is overwritten, and a batch is flagged `T`
//! only after the partner's final reply and any rename.

use super::call::{Call, Error, Result};
use crate::{
    batch::{Batch, BidPattern, Content, FlagFilter, Form, MailboxId, MailboxPattern, Selection},
    exchange::{Refusal, Request, Transmission},
    ftp::client::{self, Client},
    odf::{List, ListEntry, Separation},
    repository::Function,
};
use std::collections::HashSet;

/// The mailboxes that an entry sends from, in order.
fn mailboxes(list: &List, entry: &ListEntry) -> Vec<MailboxId> {
    let own = [entry.server.name.mailbox(), list.name.mailbox()];
    let middle = if entry.id_list.is_empty() { &own[..] } else { &entry.id_list };
    let mut seen = HashSet::new();
    entry.begin_list.iter().chain(middle).chain(&entry.end_list).filter(|id| seen.insert(*id)).cloned().collect()
}

/// A batch ID as a file name that cannot lead out of the directory, hide, or pass for an option.
fn file_name(batch: &Batch) -> String {
    let name = batch.id.as_str().replace(['/', '\\'], "_");
    name.strip_prefix(['.', '~', '-', ' ']).map_or(name.clone(), |rest| format!("_{rest}"))
}

impl Call<'_> {
    pub async fn send(&mut self, client: &mut Client) -> Result<()> {
        // The partner's directory is entered, and listed, only when there is something to send.
        let mut taken = None;
        for mailbox in mailboxes(self.list, self.entry) {
            for request in self.requests(&mailbox).await? {
                if self.entry.one_batch && !self.progress.sent.is_empty() {
                    return Ok(());
                }
                self.go_on()?;
                let taken = match &mut taken {
                    Some(taken) => taken,
                    None => taken.insert(self.enter_send_path(client).await?),
                };
                let sent = match self.visit.offer(request).await {
                    Ok(transmission) => self.send_file(client, transmission, taken).await,
                    // It is empty, this remote has it already, or another session has it now.
                    Err(Refusal::NoBatches | Refusal::InUse) => Ok(()),
                    Err(refusal) => Err(refusal.into()),
                };
                self.survive(sent)?;
            }
        }
        Ok(())
    }

    /// One request for each file that is to go from a mailbox.
    async fn requests(&self, mailbox: &MailboxId) -> Result<Vec<Request>> {
        let (list, entry) = (self.list, self.entry);
        let selection = Selection::new(MailboxPattern::One(mailbox.clone()), BidPattern::Any);
        let owed = |other: &&ListEntry| *mailbox == list.name.mailbox() && mailboxes(list, other).contains(mailbox);
        let whole = Request {
            one_batch: entry.one_batch,
            allow_empty: entry.server.transmit_empty,
            audience: list.entries.iter().filter(owed).map(|other| other.server.name.clone()).collect(),
            ..Request::new(Selection { filter: FlagFilter::SENDABLE, ..selection }, Form::plain(Content::Binary))
        };
        let (mut pages, mut requests) = (self.auto.exchange.repository.pages(whole.selection.clone()), Vec::new());
        while let Some(page) = pages.next().await? {
            for batch in page.iter().filter(|batch| !self.progress.sent.contains(&batch.arrival)) {
                if matches!(entry.separation, Some(Separation::None | Separation::Opt3)) {
                    return Ok(vec![Request { except: self.progress.sent.clone(), ..whole }]);
                }
                let selection =
                    Selection { pattern: BidPattern::Exact(batch.id.to_string()), ..whole.selection.clone() };
                requests.push(Request { selection, exactly: Some(vec![batch.arrival]), ..whole.clone() });
            }
        }
        Ok(requests)
    }

    /// Returns the names that are there. A drop folder may refuse to be listed.
    async fn enter_send_path(&self, client: &mut Client) -> Result<HashSet<String>> {
        if let Some(path) = &self.entry.server.send_path {
            self.enter(client, Function::Send, path).await?;
        }
        match client.names().await {
            Err(error) if error.leaves_session() => Ok(HashSet::new()),
            names => Ok(names?.iter().filter_map(|name| name.rsplit('/').next()).map(String::from).collect()),
        }
    }

    async fn free_name(&self, client: &mut Client, batch: &Batch, taken: &HashSet<String>) -> Result<String> {
        let (plain, numbered) = (file_name(batch), format!("{}.#{}", file_name(batch), batch.number));
        let plain = (self.entry.separation != Some(Separation::Opt4)).then_some(plain);
        let names =
            plain.into_iter().chain([numbered.clone()]).chain((2..100_000).map(|copy| format!("{numbered}.{copy}")));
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

    async fn send_file(
        &mut self,
        client: &mut Client,
        mut transmission: Transmission,
        taken: &mut HashSet<String>,
    ) -> Result<()> {
        let mut in_doubt = false;
        match self.deliver(client, &mut transmission, taken, &mut in_doubt).await {
            Ok(()) => {
                self.progress.sent.extend(transmission.batches().map(|batch| batch.arrival));
                Ok(transmission.delivered().await?)
            }
            Err(Error::Ours(refusal)) => Err(transmission.refuse(refusal).await.into()),
            Err(error) => {
                let answered = matches!(error, Error::Partner(client::Error::Refused(..)));
                transmission.fail(error.failure(), &error.to_string(), in_doubt && !answered).await;
                Err(error)
            }
        }
    }

    /// Sets `in_doubt` once only the partner's answer is missing.
    async fn deliver(
        &self,
        client: &mut Client,
        transmission: &mut Transmission,
        taken: &mut HashSet<String>,
        in_doubt: &mut bool,
    ) -> Result<()> {
        let first = transmission.batches().next().ok_or(Refusal::NoBatches)?;
        let name = self.free_name(client, first, taken).await?;
        let binary = self.choose_type(client, transmission).await? == Content::Binary;
        let stored_as = format!("{name}{}", self.entry.server.temp_suffix.as_deref().unwrap_or(""));
        let mut transfer = client.begin("STOR", &stored_as).await?;
        let mut sent = 0;
        let pour = async {
            transmission.start().await?;
            while let Some(chunk) = transmission.next().await? {
                transfer.send(&chunk.bytes).await?;
                sent += chunk.bytes.len() as u64;
            }
            Ok(())
        };
        let mut stored = match pour.await {
            Ok(()) => {
                *in_doubt = stored_as == name;
                match transfer.finish_sending().await {
                    Ok(false) if binary => confirm_size(client, &stored_as, sent).await,
                    finished => finished.map(drop).map_err(Error::from),
                }
            }
            Err(Error::Partner(error)) => Err(transfer.explain(error).await.into()),
            Err(ours) => Err(transfer.abandon().await.map_or_else(Error::from, |()| ours)),
        };
        if stored.is_ok() && stored_as != name {
            *in_doubt = true;
            stored = client.rename(&stored_as, &name).await.map_err(Error::from);
        }
        // The name was free, so a file that has it now is our own fragment.
        if stored.as_ref().is_err_and(Error::leaves_session) && matches!(client.size(&stored_as).await, Ok(Some(_))) {
            let _ = client.command("DELE", &stored_as).await;
        }
        taken.extend(stored.is_ok().then_some(name));
        stored
    }

    /// &DATATYPE, or else the batches' own. Few servers take EBCDIC; the others get that text as ASCII.
    async fn choose_type(&self, client: &mut Client, transmission: &mut Transmission) -> Result<Content> {
        let contents = transmission.batches().map(|batch| batch.format.content);
        let own = contents.reduce(|one, other| match (one, other) {
            (Content::Binary, _) | (_, Content::Binary) => Content::Binary,
            _ if one == other => one,
            _ => Content::Ascii,
        });
        let written = self.entry.server.data_type;
        let mut content = written.or(own).unwrap_or(Content::Binary);
        match client.set_type(content).await {
            Err(client::Error::Refused(..)) if written.is_none() && content == Content::Ebcdic => {
                content = Content::Ascii;
                client.set_type(content).await?;
            }
            set => set?,
        }
        transmission.render_as(content);
        Ok(content)
    }
}

/// A second opinion, from a server that said 226 and did not close in good order. If it gives none, its 226 stands.
async fn confirm_size(client: &mut Client, name: &str, sent: u64) -> Result<()> {
    match client.size(name).await {
        Ok(Some(size)) if size < sent => {
            Err(client::Error::Data(std::io::Error::other(format!("the partner has {size} of {sent} bytes"))).into())
        }
        _ => Ok(()),
    }
}
