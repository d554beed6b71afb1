//! LIST and NLST.

use super::{
    replies::{self, Broken, grouped},
    session::{Answer, Session},
};
use crate::{
    batch::{
        Attributes, Batch, BidPattern, Content, FlagFilter, Form, Format, MailboxPattern, Renderer, Selection, Target,
    },
    exchange::Refusal,
    ftp::wire::{Data, Reply},
    odf::{NameLength, Separation},
    repository::Pages,
    tls::Use,
};
use futures_util::FutureExt;
use std::{collections::HashSet, time::Duration};

/// How many listed batches a session remembers.
const MAX_REMEMBERED: usize = 100_000;
/// How long a listing waits to see what its client sends, when there is a reason to.
const HEARING_TIME: Duration = Duration::from_millis(250);

/// `argument` without the `ls` options, such as `-la`, that clients put in front of it.
pub fn without_options(mut argument: &str) -> &str {
    loop {
        let (first, rest) = argument.split_once(' ').unwrap_or((argument, ""));
        match first.strip_prefix('-') {
            Some(letters)
                if letters.len() <= 6
                    && letters.bytes().all(|letter| letter.is_ascii_alphabetic() || b"1-".contains(&letter)) =>
            {
                argument = rest.trim_start_matches(' ');
            }
            _ => return argument,
        }
    }
}

/// A listing on its way out.
pub struct Listing {
    data: Data,
    renderer: Renderer,
}

impl Session {
    pub async fn open_listing(&mut self, verb: &str) -> Result<Listing, Broken> {
        self.link.seat.doing(verb);
        self.link.reply(Reply::new(150, "List starting. Opening data connection.")).await;
        let content = if self.representation.content == Content::Ebcdic { Content::Ebcdic } else { Content::Ascii };
        let renderer =
            Renderer::new(Format::TEXT, &Attributes::default(), &Form { content, edi: false, ..self.form() });
        Ok(Listing { data: self.open_data(Use::Download).await?, renderer })
    }

    pub async fn send_lines(&mut self, listing: &mut Listing, text: String) -> Result<(), Broken> {
        let bytes = self.representation.encode(listing.renderer.push(text.into_bytes()));
        Ok(self.link.during(self.remote.idle_time, true, listing.data.send(&bytes)).await??)
    }

    pub async fn end_listing(&mut self, Listing { mut data, .. }: Listing) -> Result<(), Broken> {
        let limit = self.remote.idle_time;
        self.link.during(limit, true, data.send(self.representation.end_of_file())).await??;
        self.link.during(limit, true, data.finish_sending()).await??;
        // Nothing is committed, so the reply does not wait for the close of a client that has given no cause for doubt.
        let heard = match data.has_input() || self.link.protection.may_be_mistaken() {
            true => tokio::time::timeout(HEARING_TIME, data.silence()).await.ok(),
            false => data.silence().now_or_never(),
        };
        if let Some(Err(error)) = heard
            && let Broken::WrongWay = error.into()
        {
            return Err(Broken::WrongWay);
        }
        data.let_go();
        Ok(())
    }

    pub async fn list(&mut self, verb: &str, argument: &str) -> Answer {
        self.restart = 0;
        let path = without_options(argument);
        let mut selection = self.selection(&Target::for_listing(self.below_here(path))?)?;
        // Clients list what PWD has named. That means the mailbox, unless a batch has the same name.
        if path.strip_suffix('/').unwrap_or(path) == self.mailbox.as_str() {
            selection.pattern = BidPattern::NameOr(path.into(), BidPattern::Any.into());
            let resolved = self.link.server.exchange.repository.resolve(selection).await;
            selection = resolved.map_err(|error| replies::refused(verb, &error.into()))?;
        }
        selection.filter =
            if verb == "LIST" { self.options.dir_filter.spend() } else { self.options.ls_filter.spend() };
        // Clients that read the UNIX form take a 550 for an error, not for an empty folder.
        let may_be_empty = self.options.dirform.is_unix() && selection.pattern == BidPattern::Any;
        self.require_endpoint()?;
        let refused = |refusal| replies::refused(verb, &refusal);
        let mut pages = self.visit.directory(selection).await.map_err(refused)?;
        let first = pages.next().await.map_err(|error| refused(error.into()))?;
        if first.is_none() && !may_be_empty {
            return Err(refused(Refusal::NoBatches));
        }
        match self.send_listing(verb, first, pages).await {
            Ok(count) => Ok(Reply::new(
                226,
                format!("List complete. Closing data connection. {} batches listed.", grouped(count)),
            )),
            Err(broken) => Err(self.broke_off(verb, &broken, None).await),
        }
    }

    async fn send_listing(
        &mut self,
        verb: &str,
        mut page: Option<Vec<Batch>>,
        mut pages: Pages,
    ) -> Result<u64, Broken> {
        let mut listing = self.open_listing(verb).await?;
        let (status, now) = (self.link.server.exchange.repository.status().await, self.link.clock().local_now());
        let (mut count, mut named) = (0, HashSet::new());
        while let Some(batches) = page {
            let mut text = String::new();
            for batch in &batches {
                let online = status.is_online(batch.vbq);
                let line = match verb {
                    "LIST" => Some(self.options.dirform.line(batch, !online, &now)),
                    _ => Some(self.listed_name(batch).await).filter(|name| online && named.insert(name.clone())),
                };
                if FlagFilter::WAITING.admits(batch.flags) && self.seen_waiting.len() < MAX_REMEMBERED {
                    self.seen_waiting.insert(batch.number);
                }
                count += u64::from(line.is_some());
                text.extend(line.map(|line| line + "\n"));
            }
            self.send_lines(&mut listing, text).await?;
            page = pages.next().await.map_err(Refusal::from)?;
        }
        self.end_listing(listing).await.map(|()| count)
    }

    /// The name by which NLST offers a batch. RETR of that name fetches it.
    async fn listed_name(&self, batch: &Batch) -> String {
        let numbered = |width| format!("{}.#{}", batch.id.head(width).replace('/', "_"), batch.number);
        // A bare name would be fetched from the current mailbox.
        let path = if batch.mailbox == self.mailbox { String::new() } else { format!("/{}/", batch.mailbox) };
        let name = match (self.options.separation, self.options.name_length) {
            (Separation::Opt4, NameLength::Short) => format!("#{}.dat", batch.number),
            (Separation::Opt4, NameLength::Long) => numbered(24),
            (Separation::Opt4, NameLength::Long64) => numbered(64),
            _ if self.names_batch(batch.id.head(self.name_width()), batch).await => {
                batch.id.head(self.name_width()).into()
            }
            _ => numbered(self.name_width()),
        };
        if self.options.nlst_quotes && name.contains(' ') {
            format!("{path}'{}'", name.replace('\'', "''"))
        } else {
            path + &name
        }
    }

    /// Whether a client that sends `name` back means this batch. It may read as a path or a number,
    /// or have been cut to what is another batch's whole name.
    async fn names_batch(&self, name: &str, batch: &Batch) -> bool {
        let Some(selection) = self.required_selection(name).ok().filter(|_| !name.contains('/')) else { return false };
        match &selection.pattern {
            BidPattern::Exact(name) | BidPattern::NameOr(name, _) if batch.is_named(name) => true,
            BidPattern::NameOr(..) => {
                let selection = Selection { mailbox: MailboxPattern::One(batch.mailbox.clone()), ..selection };
                let resolved = self.link.server.exchange.repository.resolve(selection).await;
                resolved.is_ok_and(|resolved| matches!(resolved.pattern, BidPattern::Prefix(_)))
            }
            _ => false,
        }
    }
}
