//! What each SFTP request does, and the handles that a channel has open.

use super::{
    download::{Download, Turn},
    packets::MAX_PACKET,
    status::Denied,
    upload::Upload,
};
use crate::{
    batch::{Flags, Format},
    clock::Clock,
    door::Seat,
    exchange::{Entry, Folders, Intake, Opening, Place, Refusal, Unacknowledged},
    message::Failure,
};
use russh_sftp::{
    de,
    extensions::{HardlinkExtension, LIMITS, LimitsExtension},
    protocol::{self as p, FileAttributes, OpenFlags, Packet, StatusCode},
    ser,
};
use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
};
use tokio::time::Instant;

const MAX_HANDLES: usize = 64;
/// The most data in one read or write.
const MAX_DATA: usize = MAX_PACKET - 1024;
/// With the longest names, this many entries still fit a packet.
const ENTRIES_AT_ONCE: usize = 100;
/// The most listings on a channel that have more entries than that still to be read.
const MAX_LONG_LISTINGS: usize = 4;
const POSIX_RENAME: &str = "posix-rename@openssh.com";

enum Open {
    Listing(std::vec::IntoIter<Entry>),
    Upload(Box<Upload>),
    Download(Box<Download>),
}

struct Handle {
    place: Place,
    entry: Entry,
    open: Open,
}

pub struct Requests {
    folders: Folders,
    clock: Clock,
    seat: Arc<Seat>,
    handles: HashMap<String, Handle>,
    last_handle: u64,
    /// When a file was last closed.
    pub last_close: Option<Instant>,
    /// Closed files, each with the turn and time at which CLOSE was answered, until the client asks for something after that.
    closed: VecDeque<(u64, (Instant, Unacknowledged))>,
}

/// `None` is plain success.
type Answer = Result<Option<Packet>, Denied>;

fn attributes(entry: &Entry) -> FileAttributes {
    let (time, permissions) =
        (u32::try_from(entry.time.as_second()).ok(), if entry.size.is_some() { 0o100_644 } else { 0o040_755 });
    let size = Some(entry.size.unwrap_or(0));
    FileAttributes { size, permissions: Some(permissions), atime: time, mtime: time, ..FileAttributes::empty() }
}

fn no_handle() -> Denied {
    Denied::because("No such handle, or not one for this request")
}

impl Handle {
    fn entry(&self) -> Entry {
        match &self.open {
            Open::Upload(upload) => Entry { size: Some(upload.written), ..self.entry.clone() },
            _ => self.entry.clone(),
        }
    }

    fn early_bytes(&self) -> usize {
        if let Open::Upload(upload) = &self.open { upload.early_bytes } else { 0 }
    }

    fn is_long_listing(&self) -> bool {
        matches!(&self.open, Open::Listing(entries) if entries.len() > ENTRIES_AT_ONCE)
    }

    fn is_file(&self) -> bool {
        !matches!(self.open, Open::Listing(_))
    }
}

impl Requests {
    pub fn new(folders: Folders, clock: Clock, seat: Arc<Seat>) -> Self {
        Self {
            folders,
            clock,
            seat,
            handles: HashMap::new(),
            last_handle: 0,
            last_close: None,
            closed: VecDeque::new(),
        }
    }

    pub fn has_open_files(&self) -> bool {
        self.handles.values().any(Handle::is_file)
    }

    /// The transfers whose answer to CLOSE the client has shown no sign of reading, each with the time of that answer.
    pub fn take_unacknowledged(&mut self) -> Vec<(Instant, Unacknowledged)> {
        self.closed.drain(..).map(|(_, transfer)| transfer).collect()
    }

    pub async fn give_up(self, failure: Failure) {
        let cause = "the session ended before the file was closed";
        for handle in self.handles.into_values() {
            match handle.open {
                Open::Upload(mut upload) => drop(upload.fail(failure, cause).await),
                Open::Download(download) => download.fail(failure, cause).await,
                Open::Listing(_) => {}
            }
        }
    }

    pub async fn answer(&mut self, request: Packet, turn: Turn) -> Packet {
        let id = request.get_request_id();
        while self.closed.pop_front_if(|(answered, _)| *answered < turn.asked).is_some() {}
        match self.carry_out(id, request, turn).await {
            Ok(Some(reply)) => reply,
            Ok(None) => Packet::status(id, StatusCode::Ok, "Success", "en"),
            Err(Denied(code, text)) => Packet::status(id, code, &text, "en"),
        }
    }

    fn place(&self, path: &str) -> Result<Place, Refusal> {
        self.folders.place(&self.folders.home(), path)
    }

    fn opened(&mut self, handle: &str) -> Result<&mut Open, Denied> {
        self.handles.get_mut(handle).map(|handle| &mut handle.open).ok_or_else(no_handle)
    }

    async fn carry_out(&mut self, id: u32, request: Packet, turn: Turn) -> Answer {
        let described = |entry: Entry| Some(p::Attrs { id, attrs: attributes(&entry) }.into());
        Ok(match request {
            Packet::Init(_) => {
                let extensions = [LIMITS, POSIX_RENAME].map(|name| (name.into(), "1".into())).into();
                Some(p::Version { version: p::VERSION, extensions }.into())
            }
            Packet::Open(_) | Packet::OpenDir(_) if self.handles.len() == MAX_HANDLES => {
                return Err(Denied::because(format!("A channel may have {MAX_HANDLES} handles open")));
            }
            Packet::OpenDir(_)
                if self.handles.values().filter(|handle| handle.is_long_listing()).count() >= MAX_LONG_LISTINGS =>
            {
                return Err(Denied::because(format!("A channel may have {MAX_LONG_LISTINGS} long listings open")));
            }
            Packet::Open(_) if self.seat.shutdown.draining.is_cancelled() => {
                return Err(Denied::because("Restante shutdown in progress. Try again later"));
            }
            Packet::Open(open) => {
                let writes = open.pflags.intersects(OpenFlags::WRITE | OpenFlags::APPEND);
                let handle = if writes { self.upload(open).await } else { self.download(&open.filename).await }?;
                Some(self.keep(id, handle))
            }
            Packet::OpenDir(p::OpenDir { path, .. }) => {
                let place =
                    self.folders.folder_at(&self.folders.home(), &path).await.map_err(|refusal| match refusal {
                        Refusal::NotInFolders(_) => Refusal::NoBatches,
                        other => other,
                    })?;
                let (entry, entries) = (self.folders.stat_place(&place).await?, self.folders.list(&place).await?);
                Some(self.keep(id, Handle { place, entry, open: Open::Listing(entries.into_iter()) }))
            }
            Packet::ReadDir(p::ReadDir { handle, .. }) => Some(p::Name { id, files: self.entries(&handle)? }.into()),
            Packet::Read(p::Read { handle, offset, len, .. }) => {
                let Open::Download(download) = self.opened(&handle)? else { return Err(no_handle()) };
                Some(p::Data { id, data: download.read(offset, MAX_DATA.min(len as usize), turn).await? }.into())
            }
            Packet::Write(p::Write { handle, offset, data, .. }) => {
                let waiting = self.handles.values().map(Handle::early_bytes).sum();
                let Open::Upload(upload) = self.opened(&handle)? else { return Err(no_handle()) };
                upload.write(offset, data, waiting).await.map(|()| None)?
            }
            Packet::Close(p::Close { handle, .. }) => self.close(&handle, turn).await.map(|()| None)?,
            Packet::Stat(p::Stat { path, .. }) | Packet::Lstat(p::Lstat { path, .. }) => {
                described(self.stat(&path).await?)
            }
            Packet::Fstat(p::Fstat { handle, .. }) => {
                described(self.handles.get(&handle).ok_or_else(no_handle)?.entry())
            }
            Packet::SetStat(p::SetStat { path, attrs, .. }) => self.set_attributes(&path, attrs).await?,
            Packet::FSetStat(p::FSetStat { handle, attrs, .. }) => {
                self.handles.get_mut(&handle).ok_or_else(no_handle)?.resize(attrs.size).await.map(|()| None)?
            }
            Packet::RealPath(p::RealPath { path, .. }) => {
                let (home, name) = (self.folders.home(), self.folders.name.mailbox());
                // Clients resolve the path that they move a fetched file to, which may lie deeper than any place.
                let filename = self.place(&path).map(|place| place.to_string());
                let filename = filename.or_else(|refusal| home.absolute(&path, &name).ok_or(refusal))?;
                let file = p::File { longname: filename.clone(), filename, attrs: FileAttributes::empty() };
                Some(p::Name { id, files: vec![file] }.into())
            }
            Packet::Remove(p::Remove { filename, .. }) => {
                self.folders.remove(&self.folders.home(), &filename).await.map(|()| None)?
            }
            Packet::Rename(p::Rename { oldpath, newpath, .. }) => self.rename(&oldpath, &newpath).await?,
            Packet::MkDir(p::MkDir { path, .. }) => {
                self.folders.make_folder(&self.folders.home(), &path).await.map(|_| None)?
            }
            Packet::RmDir(_) => return Err(Refusal::FOLDERS_STAY.into()),
            Packet::Extended(extended) => self.extension(extended).await?,
            _ => return Err(Denied::unsupported("A mailbox has no links")),
        })
    }

    fn keep(&mut self, id: u32, opened: Handle) -> Packet {
        self.last_handle += 1;
        self.handles.insert(self.last_handle.to_string(), opened);
        p::Handle { id, handle: self.last_handle.to_string() }.into()
    }

    async fn upload(&self, p::Open { filename, pflags, attrs, .. }: p::Open) -> Result<Handle, Denied> {
        if pflags.contains(OpenFlags::APPEND) || !pflags.intersects(OpenFlags::CREATE | OpenFlags::TRUNCATE) {
            return Err(Denied::unsupported("A batch cannot be extended or changed; send the whole file"));
        }
        let remote = &self.folders.remote;
        let intake = |mailbox, name| Intake {
            shorten: remote.rename,
            default_id: remote.default_id.clone(),
            // Filters and rules know an SFTP upload by the flags of a plain binary one over FTP.
            carriage: Flags::FTP | Flags::MODE_STREAM | Flags::STRU_FILE,
            disposition: remote.disposition,
            keep_empty: remote.collect_empty,
            scan: remote.scan,
            ..Intake::new(mailbox, name, Format::BINARY)
        };
        let collection = self.folders.collect(self.folders.intake(&self.folders.home(), &filename, intake)?).await?;
        let batch = collection.batch();
        self.seat.doing(format!("PUT {} #{}", batch.mailbox, batch.number));
        let entry = Entry { name: batch.name().into(), size: Some(0), time: batch.created };
        Ok(Handle {
            place: self.place(&filename)?,
            entry,
            open: Open::Upload(Upload::new(collection, attrs.size).into()),
        })
    }

    async fn download(&self, path: &str) -> Result<Handle, Denied> {
        let place = self.place(path)?;
        let source = self.folders.download(&place, self.folders.binary(), Opening::default()).await?;
        let batch = source.batch().clone();
        let download = Download::open(source).await?;
        self.seat.doing(format!("GET {} #{}", batch.mailbox, batch.number));
        let entry = Entry { name: batch.name().into(), size: Some(download.size), time: batch.created };
        Ok(Handle { place, entry, open: Open::Download(download.into()) })
    }

    async fn close(&mut self, handle: &str, turn: Turn) -> Result<(), Denied> {
        let closed = match self.handles.remove(handle).ok_or_else(no_handle)?.open {
            Open::Upload(upload) => upload.close().await.map(Some),
            Open::Download(download) => download.close(turn).await,
            Open::Listing(_) => return Ok(()),
        };
        self.last_close = Some(Instant::now());
        if !self.has_open_files() {
            self.seat.doing("IDLE");
        }
        self.closed.extend(closed?.map(|transfer| (turn.answered, (Instant::now(), transfer))));
        Ok(())
    }

    fn entries(&mut self, handle: &str) -> Result<Vec<p::File>, Denied> {
        let (owner, now) = (self.folders.name.clone(), self.clock.local_now());
        let Open::Listing(entries) = self.opened(handle)? else { return Err(no_handle()) };
        let file = |entry: Entry| p::File {
            longname: entry.line(owner.as_str(), &now),
            attrs: attributes(&entry),
            filename: entry.name,
        };
        let files = Vec::from_iter(entries.take(ENTRIES_AT_ONCE).map(file));
        if entries.len() <= ENTRIES_AT_ONCE {
            // Gives the memory of a long listing back.
            *entries = Vec::from(entries.as_slice()).into_iter();
        }
        Some(files).filter(|files| !files.is_empty()).ok_or_else(Denied::end_of_file)
    }

    async fn stat(&self, path: &str) -> Result<Entry, Refusal> {
        let place = self.place(path).ok();
        match self.handles.values().find(|handle| Some(&handle.place) == place.as_ref()) {
            Some(handle) => Ok(handle.entry()),
            None => self.folders.stat(&self.folders.home(), path).await,
        }
    }

    /// A batch has no mode or owner, and its time is that of its arrival; but clients take a refusal for a failed upload.
    async fn set_attributes(&mut self, path: &str, attrs: FileAttributes) -> Answer {
        let place = match self.place(path) {
            Ok(place) => Some(place),
            Err(_) => self.stat(path).await.map(|_| None)?,
        };
        if let Some(handle) = self.handles.values_mut().find(|handle| Some(&handle.place) == place.as_ref()) {
            return handle.resize(attrs.size).await.map(|()| None);
        }
        match attrs.size {
            Some(size) if self.stat(path).await?.size != Some(size) => Err(fixed_size()),
            _ => Ok(None),
        }
    }

    async fn rename(&self, from: &str, to: &str) -> Answer {
        let place = self.place(from).ok();
        if self.handles.values().any(|handle| Some(&handle.place) == place.as_ref() && handle.is_file()) {
            return Err(Denied::because("Close the file before you rename it"));
        }
        Ok(self.folders.rename(&self.folders.home(), from, to).await.map(|()| None)?)
    }

    async fn extension(&self, p::Extended { id, request, data }: p::Extended) -> Answer {
        let malformed = |_| Denied(StatusCode::BadMessage, "Bad message".into());
        match request.as_str() {
            POSIX_RENAME => {
                // It has the same two paths.
                let HardlinkExtension { oldpath, newpath } = de::from_bytes(&mut data.into()).map_err(malformed)?;
                self.rename(&oldpath, &newpath).await
            }
            LIMITS => {
                let [max_packet_len, max_data, max_open_handles] =
                    [MAX_PACKET, MAX_DATA, MAX_HANDLES].map(|most| most as u64);
                let limits = LimitsExtension {
                    max_packet_len,
                    max_read_len: max_data,
                    max_write_len: max_data,
                    max_open_handles,
                };
                Ok(Some(p::ExtendedReply { id, data: ser::to_bytes(&limits).map_err(malformed)?.into() }.into()))
            }
            _ => Err(Denied::unsupported("That extension is not supported")),
        }
    }
}

fn fixed_size() -> Denied {
    Denied::unsupported("The size of a batch cannot be changed")
}

impl Handle {
    async fn resize(&mut self, size: Option<u64>) -> Result<(), Denied> {
        match (size, &mut self.open) {
            (None, _) => {}
            (Some(size), Open::Upload(upload)) if size >= upload.written => upload.announced = Some(size),
            (Some(_), Open::Upload(upload)) => {
                return Err(upload.fail(Failure::MALFORMED, "the file was cut back").await);
            }
            (Some(_), _) => return Err(fixed_size()),
        }
        Ok(())
    }
}
