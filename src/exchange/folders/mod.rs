//! The folder view, for SFTP and for FTP under VIEW=FOLDERS: a mailbox is a folder, and each batch that waits is a file.

mod coverage;
mod download;
mod fetch;
mod fetched;
mod held;
mod history;
mod make_way;
mod place;
mod recent;
mod remove;
mod sent;
mod shared;
mod upload;

pub use coverage::Coverage;
pub use download::{Download, Opening};
pub use place::Place;
pub(super) use sent::Sessions;
pub use upload::Filing;

use super::{Party, Refusal, Request, Visit};
use crate::{
    access::Right,
    batch::{
        Batch, BidPattern, Content, FlagFilter, Flags, Form, MAX_NAME, MailboxId, MailboxPattern, Name, Renderer,
        Selection, split_number, unix_date,
    },
    odf::{Client, MailboxCheck},
};
use jiff::{Timestamp, ZonedDateTime};
use sent::Outbox;
use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

/// The most entries in a listing: the oldest. The rest appear as those are fetched.
const MAX_ENTRIES: usize = 100_000;

#[derive(Debug, Clone)]
pub struct Entry {
    pub name: String,
    /// `None` for a folder.
    pub size: Option<u64>,
    pub time: Timestamp,
}

impl Entry {
    /// As `ls -l` shows it.
    pub fn line(&self, owner: &str, now: &ZonedDateTime) -> String {
        let (mode, size) = self.size.map_or(("drwxr-xr-x", 0), |size| ("-rw-r--r--", size));
        format!("{mode}   1 {owner:8} {owner:8} {size:>12} {} {}", unix_date(self.time, now), self.name)
    }
}

/// One session's view.
#[derive(Clone)]
pub struct Folders {
    pub visit: Visit,
    pub name: Name,
    pub remote: Arc<Client>,
    outbox: Arc<Outbox>,
}

fn selection(mailbox: &MailboxId, pattern: BidPattern, filter: FlagFilter) -> Selection {
    Selection { filter, ..Selection::new(MailboxPattern::One(mailbox.clone()), pattern) }
}

/// A batch's name with its number. A name that could not stand alone in a folder is always shown so.
fn numbered(batch: &Batch) -> String {
    let (name, number) = (batch.name().trim_start_matches(' '), format!(".#{}", batch.number));
    name[..name.floor_char_boundary(MAX_NAME - number.len())].replace('/', "_") + &number
}

/// FTP drops the blanks around a path.
fn stands_alone(name: &str) -> bool {
    !name.contains('/')
        && name == name.trim_matches(' ')
        && !matches!(name, "." | ".." | "~")
        && split_number(name).is_none()
}

impl Folders {
    pub fn new(visit: Visit, name: Name, remote: Arc<Client>) -> Self {
        Self { outbox: visit.exchange.sessions.open(&name, visit.started), visit, name, remote }
    }

    pub fn home(&self) -> Place {
        Place::Mailbox(self.name.mailbox())
    }

    pub fn place(&self, from: &Place, path: &str) -> Result<Place, Refusal> {
        from.join(path, &self.name.mailbox()).ok_or(Refusal::NoBatches)
    }

    /// As `authorize`, but silent.
    fn may(&self, right: Right, mailbox: &MailboxId) -> bool {
        let (granted, check) = self.visit.standing(&self.name, right, mailbox);
        granted || check != MailboxCheck::Enforce
    }

    fn folder(&self, mailbox: &MailboxId) -> Option<Entry> {
        let usable = Right::ALL.into_iter().any(|right| self.may(right, mailbox));
        usable.then(|| Entry { name: mailbox.to_string(), size: None, time: self.visit.started })
    }

    fn is_offered(&self, batch: &Batch) -> bool {
        FlagFilter::SENDABLE.admits(batch.flags) && (batch.bytes > 0 || batch.records > 0 || self.remote.transmit_empty)
    }

    /// Hands over the batches that a file's name can mean, oldest first, while `more` wants them.
    /// Like a listing, it leaves out those that wait in a deallocated VBQ.
    async fn each_named(
        &self,
        mailbox: &MailboxId,
        name: &str,
        filter: FlagFilter,
        mut more: impl FnMut(Batch) -> bool,
    ) -> Result<(), Refusal> {
        let number = split_number(name).map(|(_, number)| number);
        let pattern = number.map_or_else(|| BidPattern::Exact(name.into()), BidPattern::Number);
        let repository = &self.visit.exchange.repository;
        let mut pages = repository.pages(selection(mailbox, pattern, filter));
        while let Some(page) = pages.next().await? {
            let is_meant =
                |batch: &Batch| if number.is_some() { numbered(batch) == name } else { batch.name() == name };
            for batch in page.into_iter().filter(|batch| filter.admits(batch.flags) && is_meant(batch)) {
                let offline = !batch.flags.has(Flags::TRANSMITTED) && repository.is_deallocated(batch.vbq).await;
                if !offline && !more(batch) {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    async fn waiting(&self, mailbox: &MailboxId, name: &str) -> Result<Option<Batch>, Refusal> {
        let mut found = None;
        self.each_named(mailbox, name, FlagFilter::SENDABLE, |batch| {
            found = self.is_offered(&batch).then_some(batch);
            found.is_none()
        })
        .await?;
        Ok(found)
    }

    /// How a file is sent unless FTP's TYPE says otherwise.
    pub fn binary(&self) -> Form {
        Form { code_page: self.remote.code_page.clone(), ..Form::plain(Content::Binary) }
    }

    fn request_for(&self, batch: &Batch, form: Form) -> Request {
        Request {
            exactly: Some(vec![batch.arrival]),
            allow_repeat: false,
            allow_empty: self.remote.transmit_empty,
            image_text_ebcdic: self.remote.image_text_ebcdic,
            ..Request::new(selection(&batch.mailbox, BidPattern::Number(batch.number), FlagFilter::OFF), form)
        }
    }

    /// How long a waiting file is in this form.
    pub async fn measure(&self, place: &Place, form: Form) -> Result<u64, Refusal> {
        let Place::File(mailbox, name) = place else { return Err(Refusal::NoBatches) };
        self.length(&self.waiting(mailbox, name).await?.ok_or(Refusal::NoBatches)?, form).await
    }

    async fn length(&self, batch: &Batch, form: Form) -> Result<u64, Refusal> {
        if !self.may(Right::Req, &batch.mailbox) {
            return Err(Refusal::NotAuthorized);
        }
        self.visit.read_unclaimed(batch, &self.request_for(batch, form)).await?.measure().await
    }

    /// A batch as a file, with the size that a download will have.
    async fn file(&self, batch: &Batch, name: String) -> Result<Entry, Refusal> {
        let content = if self.remote.image_text_ebcdic { Content::Ebcdic } else { Content::Binary };
        let mut size = batch.bytes;
        if !Renderer::new(batch.format, &batch.attributes, &Form { content, ..self.binary() }).keeps_length() {
            size = self.length(batch, self.binary()).await.or_else(|refusal| refusal.unless_passing(size))?;
        }
        Ok(Entry { name, size: Some(size), time: batch.created })
    }

    /// Whatever a client may ask about by this path: also a fetched file that it has renamed, and a folder made for that.
    pub async fn stat(&self, from: &Place, path: &str) -> Result<Entry, Refusal> {
        // Some clients miss the refusal of an upload, and then take an earlier file of its size for their own.
        if matches!(self.place(from, path), Ok(Place::File(mailbox, name)) if self.outbox.has_unfinished(&mailbox, &name))
        {
            return Err(Refusal::NoBatches);
        }
        match async { self.stat_place(&self.place(from, path)?).await }.await {
            Err(Refusal::NoBatches) => {}
            found => return found,
        }
        match self.made(from, path) {
            Some(folder) => self.stat_place(&folder).await,
            None => self.stat_renamed(from, path).await,
        }
    }

    fn made(&self, from: &Place, path: &str) -> Option<Place> {
        from.absolute(path, &self.name.mailbox()).filter(|path| self.outbox.has_made(path)).map(Place::Made)
    }

    /// The folder that a client means to list or enter.
    pub async fn folder_at(&self, from: &Place, path: &str) -> Result<Place, Refusal> {
        match self.lasting_folder_at(from, path).await {
            Err(Refusal::NoBatches) => self.made(from, path).ok_or(Refusal::NoBatches),
            found => found,
        }
    }

    /// The root or a mailbox.
    async fn lasting_folder_at(&self, from: &Place, path: &str) -> Result<Place, Refusal> {
        let place = self.place(from, path)?;
        match (self.stat_place(&place).await, place) {
            (Err(Refusal::NoBatches), Place::File(mailbox, name)) if place::repeats(&mailbox, &name) => {
                self.folder(&mailbox).map(|_| Place::Mailbox(mailbox)).ok_or(Refusal::NoBatches)
            }
            (Err(refusal), _) => Err(refusal),
            (Ok(_), Place::File(..)) => Err(Refusal::NotInFolders("That is a file")),
            (Ok(_), place) => Ok(place),
        }
    }

    /// Succeeds for a folder that is there, and returns its path. After a download it succeeds for any other too, since
    /// clients then make the `done/` to which they move the file. Only that session sees it, and it takes no upload.
    pub async fn make_folder(&self, from: &Place, path: &str) -> Result<String, Refusal> {
        match self.folder_at(from, path).await {
            Ok(place) => Ok(place.to_string()),
            Err(Refusal::NoBatches) => {
                let absolute = from.absolute(path, &self.name.mailbox());
                absolute.filter(|absolute| self.outbox.make_folder(absolute)).ok_or(Refusal::NO_NEW_FOLDERS)
            }
            Err(refusal) => refusal.unless_passing(()).and(Err(Refusal::NO_NEW_FOLDERS)),
        }
    }

    /// A mailbox that the remote may not use looks like one that is not there.
    pub async fn stat_place(&self, place: &Place) -> Result<Entry, Refusal> {
        self.find(place, true).await
    }

    /// The same for a listing of one file, which like any listing leaves out what has been fetched.
    pub async fn listed(&self, place: &Place) -> Result<Entry, Refusal> {
        self.find(place, false).await
    }

    async fn find(&self, place: &Place, with_fetched: bool) -> Result<Entry, Refusal> {
        let (mailbox, name) = match place {
            Place::Root => return Ok(Entry { name: "/".into(), size: None, time: self.visit.started }),
            Place::Mailbox(mailbox) => return self.folder(mailbox).ok_or(Refusal::NoBatches),
            Place::Made(path) => {
                let name = path.rsplit('/').next().unwrap_or_default().into();
                return Ok(Entry { name, size: None, time: self.visit.started });
            }
            Place::File(mailbox, name) => (mailbox, name),
        };
        let memory = self.sent(mailbox, name).await?;
        let (is_listed, sent) = (memory.as_ref().is_some_and(|own| own.is_listed), memory.map(|own| own.sent));
        if let Some(sent) = sent.as_ref().filter(|sent| !sent.is_requestable)
            && (self.waiting(mailbox, name).await?.is_none() || is_listed)
        {
            return Ok(sent.entry());
        }
        let right = [Right::Dir, Right::Req].into_iter().find(|right| self.may(*right, mailbox));
        let Some(right) = right else { return sent.map(|sent| sent.entry()).ok_or(Refusal::NoBatches) };
        self.visit.authorize_request(right, mailbox).await?;
        // What the remote has just sent comes before an older batch of that name, or its client would
        // take the upload for cut short. It stays until the remote itself has fetched it.
        match (sent, self.waiting(mailbox, name).await?) {
            (Some(_), Some(batch)) if !is_listed => self.file(&batch, name.clone()).await,
            (Some(sent), _) if !self.has_fetched(&sent).await? => Ok(sent.entry()),
            (_, Some(batch)) => self.file(&batch, name.clone()).await,
            _ if with_fetched => self.stat_fetched(mailbox, name).await,
            _ => Err(Refusal::NoBatches),
        }
    }

    pub async fn list(&self, place: &Place) -> Result<Vec<Entry>, Refusal> {
        match place {
            Place::Root => self.mailboxes().await,
            Place::Mailbox(mailbox) if self.folder(mailbox).is_some() => self.files(mailbox).await,
            Place::Made(path) => self.moved_to(path).await,
            _ => Err(Refusal::NoBatches),
        }
    }

    /// A grant that ends in `*` shows the mailboxes that hold a batch.
    async fn mailboxes(&self) -> Result<Vec<Entry>, Refusal> {
        let (exchange, mut found) = (&self.visit.exchange, BTreeSet::from([self.name.mailbox()]));
        for (pattern, _) in exchange.access.table().grants(&self.name) {
            match pattern {
                MailboxPattern::One(mailbox) => found.extend([mailbox.clone()]),
                MailboxPattern::Prefix(prefix) => {
                    found.extend(exchange.repository.mailboxes(prefix.clone(), MAX_ENTRIES).await?)
                }
            }
        }
        Ok(found.iter().filter_map(|mailbox| self.folder(mailbox)).collect())
    }

    /// A remote that may only add to a mailbox sees only what it has just sent there.
    async fn files(&self, mailbox: &MailboxId) -> Result<Vec<Entry>, Refusal> {
        let (mut waiting, listed) = (Vec::new(), self.may(Right::Dir, mailbox));
        if listed {
            let mut pages = self.visit.directory(selection(mailbox, BidPattern::Any, FlagFilter::SENDABLE)).await?;
            let status = self.visit.exchange.repository.status().await;
            while waiting.len() < MAX_ENTRIES
                && let Some(page) = pages.next().await?
            {
                for batch in page.iter().filter(|batch| self.is_offered(batch) && status.is_online(batch.vbq)) {
                    waiting.push((self.file(batch, batch.name().into()).await?, numbered(batch)));
                }
            }
        }
        let sent = self.sent_to(mailbox).await?.into_iter().filter(|sent| !(listed && sent.is_requestable));
        let mut entries = Vec::from_iter(sent.filter(|sent| !self.outbox.has_read_back(sent)).map(|sent| sent.entry()));
        let mut uses = HashMap::<String, usize>::new();
        for entry in waiting.iter().map(|(entry, _)| entry).chain(&entries) {
            *uses.entry(entry.name.clone()).or_default() += 1;
        }
        entries.splice(
            ..0,
            waiting.into_iter().map(|(entry, numbered)| match uses[&entry.name] == 1 && stands_alone(&entry.name) {
                true => entry,
                false => Entry { name: numbered, ..entry },
            }),
        );
        Ok(entries)
    }
}

impl Visit {
    /// Batches that are held under a temporary name are hidden from partners' listings.
    pub(super) fn hidden(&self) -> FlagFilter {
        if matches!(*self.party, Party::Operator(_)) { FlagFilter::OFF } else { FlagFilter::new("H", "") }
    }
}
