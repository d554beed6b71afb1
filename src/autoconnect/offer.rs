//! Which of our batches go to a remote as one file, and what BCHSEP calls it.

use super::{
    call::Call,
    error::{Error, Result},
    send::{Naming, Outgoing, names::file_name},
};
use crate::{
    batch::{Batch, Content, Form, MailboxPattern, Name, Selection},
    exchange::{Refusal, Request, Transmission},
    odf::{NameLength, Separation},
    transport::DataType,
};
use tokio::sync::MutexGuard;

/// Claimed batches that are to go as one file.
pub struct Offer<'a> {
    transmission: Transmission,
    audience: Vec<Name>,
    /// The first of them.
    pub first: Batch,
    turn: Turn<'a>,
}

/// It must be kept until the file has been sent.
pub type Turn<'a> = Option<MutexGuard<'a, ()>>;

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

    /// Gives the batches back, with a record of why they could not even be begun.
    pub async fn fail(self, call: &Call<'_>, error: Error) -> Error {
        self.transmission.fail(error.failure(), &call.context.masked(&error), false).await;
        call.note(&error);
        error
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

    pub async fn offer(&self, mut request: Request) -> Result<Offer<'a>> {
        let (run, audience) = (self.run, request.audience.clone());
        let turn = if audience.len() > 1 { Some(run.shared_turn.lock().await) } else { None };
        self.context.go_on()?;
        request.except.extend(self.sender.withheld());
        let transmission = self.visit.offer(request).await?;
        let first = transmission.batches().next().cloned().ok_or(Refusal::NoBatches)?;
        Ok(Offer { transmission, audience, first, turn })
    }

    /// With `announces`, SENDSITE has its effect.
    pub fn outgoing(
        &self,
        offer: Offer<'a>,
        naming: Naming,
        data_type: DataType,
        announces: bool,
    ) -> (Outgoing, Turn<'a>) {
        let Offer { transmission, audience, first, turn } = offer;
        let attributes = (announces && self.entry.server.send_attributes).then_some(first.attributes);
        (Outgoing { transmission, audience, naming, data_type, edi: self.options.edi, attributes }, turn)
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
}
