//! One file to a partner. Its batches are flagged `T` only after the partner's final reply and any rename.

use super::{
    call::{Call, Error, Result},
    link::Link,
};
use crate::{
    batch::{Attributes, Batch, Content, Form, MailboxPattern, Selection},
    exchange::{Request, Transmission},
    ftp::{client, wire::Representation},
    odf::{NameLength, Separation},
    site::random_text,
};
use tokio::sync::MutexGuard;

/// Claimed batches that are to go as one file.
pub struct Offer<'a> {
    pub transmission: Transmission,
    /// The first of them.
    pub first: Batch,
    _turn: Option<MutexGuard<'a, ()>>,
}

/// Where a file goes, and how.
pub struct Placing {
    /// `None` leaves the name to the server.
    pub name: Option<String>,
    pub way: Representation,
    /// The partner has no file of that name.
    pub is_free: bool,
}

/// A batch ID as a file name that cannot lead out of the directory, hide, or pass for an option.
pub fn file_name(id: &str) -> String {
    let name = id.trim_end().replace(['/', '\\'], "_");
    name.strip_prefix(['.', '~', '-', ' ']).map_or(name.clone(), |rest| format!("_{rest}"))
}

/// The record format as SITE takes it, as far as it is known.
pub fn site_operands(attributes: &Attributes) -> Vec<String> {
    let number = |name, value: Option<u16>| value.filter(|value| *value > 0).map(|value| format!("{name}={value:05}"));
    let format = attributes.recfm.as_ref().map(|format| format!("RECFM={format}"));
    [number("LRECL", attributes.lrecl), number("BLKSIZE", attributes.blksize), format].into_iter().flatten().collect()
}

impl Offer<'_> {
    /// The type that carries all the batches unharmed.
    pub fn content(&self) -> Content {
        let both = |one, other| match (one, other) {
            (Content::Binary, _) | (_, Content::Binary) => Content::Binary,
            _ if one == other => one,
            _ => Content::Ascii,
        };
        self.transmission.batches().map(|batch| batch.format.content).fold(self.first.format.content, both)
    }
}

impl<'a> Call<'a> {
    /// The requests for the selected batches: one for all that are `joined`, or else one for each that waits.
    pub async fn requests(&self, selection: Selection, joined: bool) -> Result<Vec<Request>> {
        self.stock(&selection).await?;
        let audience = match &selection.mailbox {
            MailboxPattern::One(mailbox) => self.run.overrides.audience(&self.run.list, mailbox),
            MailboxPattern::Prefix(_) => Vec::new(),
        };
        let whole = Request {
            one_batch: self.options.one_batch,
            allow_empty: self.options.transmit_empty,
            audience,
            ..Request::new(selection, Form::plain(Content::Binary))
        };
        self.visit.divide(whole, joined).await.map_err(Error::from)
    }

    pub async fn offer(&self, request: Request) -> Result<Offer<'a>> {
        let run = self.run;
        let turn = if request.audience.len() > 1 { Some(run.shared_turn.lock().await) } else { None };
        self.go_on()?;
        let transmission = self.visit.offer(request).await?;
        let first = transmission.batches().next().cloned().ok_or(crate::exchange::Refusal::NoBatches)?;
        Ok(Offer { transmission, first, _turn: turn })
    }

    /// The name that BCHSEP and the name lengths give a file, from `given` or else from its first batch.
    pub fn foreign_name(&self, first: &Batch, given: Option<&str>) -> String {
        let (server, number) = (&self.entry.server, first.number);
        let base = |width| given.map_or_else(|| file_name(first.id.head(width)), String::from);
        match (self.options.separation, self.options.name_length) {
            (Separation::None, _) => base(server.none_name_width),
            (Separation::Opt3, _) => base(server.opt3_name_width),
            (Separation::Opt4, NameLength::Short) => format!("#{number}.dat"),
            (Separation::Opt4, NameLength::Long) => format!("{}.#{number}", base(24)),
            (Separation::Opt4, NameLength::Long64) => format!("{}.#{number}", base(64)),
        }
    }

    /// Announces a batch's record format under SENDSITE. A server that does not know of formats may refuse it.
    pub async fn announce(&self, client: &mut Link, batch: &Batch) -> Result<()> {
        let operands = site_operands(&batch.attributes);
        if self.entry.server.send_attributes && !operands.is_empty() {
            client.command("SITE", &operands.join(" ")).await?;
        }
        Ok(())
    }

    /// Sends the file if it could be placed, and flags or releases its batches.
    pub async fn send_file(&mut self, client: &mut Link, offer: Offer<'_>, placing: Result<Placing>) -> Result<()> {
        let (Offer { mut transmission, _turn, .. }, mut in_doubt) = (offer, false);
        let delivered = match placing {
            Ok(placing) => self.deliver(client, &mut transmission, placing, &mut in_doubt).await,
            Err(error) => Err(error),
        };
        match delivered {
            Ok(()) => {
                self.progress.sent.extend(transmission.batches().map(|batch| batch.arrival));
                Ok(transmission.delivered().await?)
            }
            Err(Error::Ours(refusal)) => Err(transmission.refuse(refusal).await.into()),
            Err(error) => {
                let answered = matches!(error, Error::Partner(client::Error::Refused(..)));
                transmission.fail(error.failure(), &self.told(&error), in_doubt && !answered).await;
                Err(error)
            }
        }
    }

    /// Sets `in_doubt` once only the partner's answer is missing.
    async fn deliver(
        &self,
        client: &mut Link,
        transmission: &mut Transmission,
        Placing { name, way, is_free }: Placing,
        in_doubt: &mut bool,
    ) -> Result<()> {
        let server = &self.entry.server;
        client.represent(way).await?;
        let code_page = server.code_page.clone();
        transmission.render_as(Form { content: way.content, records: way.records, edi: self.options.edi, code_page });
        let first = transmission.batches().next().filter(|_| client.is_sftp());
        // An SFTP server cannot choose a name.
        let name = name.or_else(|| {
            first.map(|batch| format!("{}.#{}.{}", file_name(batch.id.as_str()), batch.number, random_text(6)))
        });
        // A mailbox shows no batch before it is whole, and cannot rename.
        let suffix = server.temp_suffix.as_deref().filter(|_| name.is_some() && !client.is_mailbox()).unwrap_or("");
        // With the batch's number in it, the temporary name can hold nothing but an earlier try of ours.
        let number = first.filter(|_| !suffix.is_empty()).map(|batch| format!(".{}", batch.number)).unwrap_or_default();
        let stored_as = format!("{}{number}{suffix}", name.as_deref().unwrap_or(""));
        let mut transfer = client.store(name.as_deref(), &stored_as).await?;
        let mut sent = 0;
        let pour = async {
            transmission.start().await?;
            while let Some(chunk) = transmission.next().await? {
                sent += chunk.bytes.len() as u64;
                transfer.send(chunk).await?;
            }
            Ok(())
        };
        let poured = pour.await;
        let mut stored = match poured {
            Ok(()) => {
                *in_doubt = suffix.is_empty();
                let measurable = way.content == Content::Binary && way.is_bare() && name.is_some();
                match transfer.finish_sending().await {
                    Ok(false) if measurable && !client.is_mailbox() => confirm_size(client, &stored_as, sent).await,
                    finished => finished.map(drop).map_err(Error::from),
                }
            }
            Err(Error::Partner(error)) => Err(transfer.explain(error).await.into()),
            Err(ours) => Err(transfer.abandon().await.map_or_else(Error::from, |()| ours)),
        };
        if let Some(name) = name.filter(|_| stored.is_ok() && !suffix.is_empty()) {
            *in_doubt = true;
            stored = client.rename(&stored_as, &name).await.map_err(Error::from);
        }
        // Only a name that was free, or our temporary one, is sure to hold our own fragment.
        if stored.as_ref().is_err_and(Error::leaves_session)
            && (is_free || !suffix.is_empty())
            && matches!(client.size(&stored_as).await, Ok(Some(_)))
        {
            let _quiet = self.transcript.quiet();
            let _ = client.command("DELE", &stored_as).await;
        }
        stored
    }
}

/// A second opinion, from a server that said 226 and did not close in good order. If it gives none, its 226 stands.
async fn confirm_size(client: &mut Link, name: &str, sent: u64) -> Result<()> {
    match client.size(name).await {
        Ok(Some(size)) if size < sent => {
            Err(client::Error::Data(std::io::Error::other(format!("the partner has {size} of {sent} bytes"))).into())
        }
        _ => Ok(()),
    }
}
