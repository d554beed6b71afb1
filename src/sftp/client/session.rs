//! A logged-on SFTP session as a [`Transport`]. Any number of requests and files share its channel.

use super::{
    download::Reading,
    packets::{self, Answer, Attributes, Kind, Name, Request},
    requests::{Requests, Stream},
    upload::Writing,
};
use crate::{
    batch::{Content, decode_name},
    message::printable,
    odf::Ssh,
    trace::Trace,
    transport::{
        self, DataType, Download, Entry, Error, Features, Listing, MAX_LISTING, Metadata, NewFile, Patience, RawNames,
        Reason, Result, Stat, Transport, Upload,
    },
};
use async_trait::async_trait;
use parking_lot::Mutex;
use std::sync::{Arc, atomic::AtomicBool};

/// The size of a read or write that every server should take.
pub const BLOCK: u32 = 32 << 10;

const READ: u32 = 1;
const WRITE: u32 = 2;
const CREATE: u32 = 8;
const TRUNCATE: u32 = 16;
const EXCLUSIVE: u32 = 32;

/// Its clones are the same session.
#[derive(Clone)]
pub struct Session(pub(super) Arc<Shared>);

pub(super) struct Shared {
    pub requests: Requests,
    /// SFTP_REQUESTS
    pub depth: usize,
    /// The server has failed a read, so it gets one at a time.
    pub is_strict: AtomicBool,
    /// It has answered a read of a whole block in full.
    pub gives_blocks: AtomicBool,
    crlf: bool,
    trace: Trace,
    /// SFTP has no working folder, so we keep it.
    folder: Mutex<Vec<u8>>,
    raw_names: Mutex<RawNames>,
}

/// An answer other than the one that was hoped for.
pub fn unwanted(what: &str, answer: Answer) -> Error {
    let Answer::Status(status @ 1.., text) = answer else {
        return Error::Protocol("its answer does not fit the request");
    };
    let (reason, meaning) = match status {
        packets::NO_SUCH_FILE | packets::NO_SUCH_PATH => (Reason::NotFound, "No such file"),
        packets::DENIED => (Reason::Unavailable, "Permission denied"),
        packets::UNSUPPORTED => (Reason::Unsupported, "The server cannot do that"),
        packets::EXISTS => (Reason::Exists, "The file exists"),
        _ if ["space", "quota", "full"].iter().any(|sign| printable(&text).to_lowercase().contains(sign)) => {
            (Reason::Declined, "No room")
        }
        _ => (Reason::Other, "Failure"),
    };
    Error::refused(what, reason, if text.is_empty() { meaning.into() } else { format!("{:.300}", printable(&text)) })
}

pub fn done(what: &str, answer: Answer) -> Result<()> {
    if matches!(answer, Answer::Status(packets::OK, _)) { Ok(()) } else { Err(unwanted(what, answer)) }
}

fn metadata(attributes: Attributes) -> Metadata {
    let time = attributes.modified.and_then(|time| jiff::Timestamp::from_second(time.into()).ok());
    Metadata { size: attributes.size, modified: time.map(|time| time.strftime("%Y%m%d%H%M%S").to_string()) }
}

fn streams_only(what: &str, data_type: DataType) -> Result<()> {
    if data_type.records { Err(Error::refused(what, Reason::Unsupported, "SFTP has no records.")) } else { Ok(()) }
}

impl Session {
    /// Begins SFTP on a channel whose subsystem has been started.
    pub async fn start(stream: impl Stream, ssh: Option<&Ssh>, patience: Patience, trace: Trace) -> Result<Self> {
        let session = Self(Arc::new(Shared {
            requests: Requests::start(stream, patience).await?,
            depth: ssh.map_or(1, |ssh| ssh.requests),
            is_strict: AtomicBool::new(false),
            gives_blocks: AtomicBool::new(false),
            crlf: ssh.is_some_and(|ssh| ssh.crlf),
            trace,
            folder: Mutex::default(),
            raw_names: Mutex::default(),
        }));
        let home = session.real_path(b".".into()).await?;
        *session.0.folder.lock() = home;
        Ok(session)
    }

    /// Asks, and writes both the question and the answer in the trace.
    pub(super) async fn ask(&self, what: &str, request: Request) -> Result<Answer> {
        let answer = self.0.requests.ask(request).await?;
        self.0.trace.line("SFTP: ", format_args!("{what}: {answer}"));
        Ok(answer)
    }

    async fn order(&self, what: String, request: Request) -> Result<()> {
        done(&what, self.ask(&what, request).await?)
    }

    fn absolute(&self, path: &str) -> Vec<u8> {
        let (path, folder) = (self.0.raw_names.lock().encode(path), self.0.folder.lock());
        match path[..] {
            [] => folder.clone(),
            [b'/', ..] => path,
            _ => [folder.strip_suffix(b"/").unwrap_or(&folder), b"/", &path].concat(),
        }
    }

    fn about(&self, kind: Kind, path: &str) -> Request {
        Request::new(kind).bytes(&self.absolute(path))
    }

    /// The path as it is, if the server will not resolve it.
    async fn real_path(&self, path: Vec<u8>) -> Result<Vec<u8>> {
        match self.0.requests.ask(Request::new(Kind::RealPath).bytes(&path)).await? {
            Answer::Names(mut names) if names.len() == 1 => Ok(names.remove(0).name),
            _ => Ok(path),
        }
    }

    async fn attributes(&self, path: &str) -> Result<Result<Attributes, Reason>> {
        let what = format!("STAT {path}");
        match self.ask(&what, self.about(Kind::Stat, path)).await? {
            Answer::Attributes(attributes) => Ok(Ok(attributes)),
            other => match unwanted(&what, other) {
                Error::Refused(_, denial) => Ok(Err(denial.reason)),
                error => Err(error),
            },
        }
    }

    /// What a folder holds, in the order of names, and why there may be more.
    async fn read_folder(&self, folder: &str) -> Result<(Vec<Name>, Option<String>)> {
        let what = format!("OPENDIR {folder}");
        let handle = match self.ask(what.trim_end(), self.about(Kind::OpenDir, folder)).await? {
            Answer::Handle(handle) => handle,
            // A gateway to a bucket may say so of a folder that is empty.
            Answer::Status(packets::NO_SUCH_FILE, _) if self.stat(folder).await? == Stat::Folder => {
                return Ok(Default::default());
            }
            other => return Err(unwanted(what.trim_end(), other)),
        };
        let (mut names, mut size) = (Vec::new(), 0);
        let gap = loop {
            match self.0.requests.ask(Request::new(Kind::ReadDir).bytes(&handle)).await? {
                Answer::Names(more) if more.is_empty() => break None,
                Answer::Names(more) => {
                    size += more.iter().map(|entry| entry.name.len() + entry.line.len() + 64).sum::<usize>();
                    names.extend(more);
                }
                Answer::Status(packets::END, _) => break None,
                other => break Some(unwanted("READDIR", other)),
            }
            if size > MAX_LISTING {
                return Err(Error::Protocol("its listing is longer than 64 MiB"));
            }
        };
        self.0.requests.ask(Request::new(Kind::Close).bytes(&handle)).await?;
        names.retain(|entry| !matches!(&entry.name[..], b"" | b"." | b".."));
        names.sort_by(|one, other| one.name.cmp(&other.name));
        match gap {
            Some(error) if names.is_empty() => Err(error),
            gap => Ok((names, gap.map(|error| error.to_string()))),
        }
    }

    /// A listing, and for each of its entries the line that `ls -l` would show.
    pub async fn long_list(&self, folder: &str) -> Result<(Listing, Vec<String>)> {
        let (names, gap) = self.read_folder(folder).await?;
        let mut raw_names = self.0.raw_names.lock();
        let entry = |Name { name, line, attributes }| {
            let (name, blank) = (raw_names.decode(&name), Metadata::default());
            let entry = match attributes {
                _ if name.contains(['/', '\\', '\0']) => Entry::new(folder, &name, transport::Kind::Unsafe, blank),
                link if link.is_link() => Entry::new(folder, &name, transport::Kind::File, blank),
                file if file.may_be_file() => Entry::new(folder, &name, transport::Kind::File, metadata(file)),
                _ => Entry::new(folder, &name, transport::Kind::Folder, blank),
            };
            (entry, decode_name(&line))
        };
        let (entries, lines) = names.into_iter().map(entry).unzip();
        Ok((Listing { entries, gap }, lines))
    }

    pub async fn make_folder(&self, path: &str) -> Result<()> {
        self.order(format!("MKDIR {path}"), self.about(Kind::MakeDir, path).number(0)).await
    }

    pub async fn remove_folder(&self, path: &str) -> Result<()> {
        self.order(format!("RMDIR {path}"), self.about(Kind::RemoveDir, path)).await
    }

    async fn open(&self, what: &str, path: &str, flags: u32) -> Result<Vec<u8>> {
        match self.ask(what, self.about(Kind::Open, path).number(flags).number(0)).await? {
            Answer::Handle(handle) => Ok(handle),
            other => Err(unwanted(what, other)),
        }
    }
}

#[async_trait]
impl Transport for Session {
    fn features(&self) -> Features {
        let concurrency = self.0.depth.min(16);
        Features { is_mailbox: false, marks_end: true, converts_text: false, chooses_names: false, concurrency }
    }

    async fn folder(&self) -> Result<Option<String>> {
        Ok(Some(decode_name(&self.0.folder.lock())))
    }

    /// A drop folder may refuse to be looked at, so only a clear no counts.
    async fn enter(&self, folder: &str) -> Result<()> {
        let refusal = match self.attributes(folder).await? {
            Ok(found) if !found.may_be_directory() => Some((Reason::Unavailable, "Not a directory.")),
            Err(Reason::NotFound) => match self.read_folder(folder).await {
                Err(error) if !error.leaves_session() => return Err(error),
                listed => listed.err().map(|_| (Reason::NotFound, "No such directory.")),
            },
            _ => None,
        };
        if let Some((reason, text)) = refusal {
            return Err(Error::refused(format!("entering {folder}"), reason, text));
        }
        let path = self.real_path(self.absolute(folder)).await?;
        *self.0.folder.lock() = path;
        Ok(())
    }

    async fn list(&self, folder: &str) -> Result<Listing> {
        Ok(self.long_list(folder).await?.0)
    }

    async fn stat(&self, path: &str) -> Result<Stat> {
        Ok(match self.attributes(path).await? {
            Ok(file) if file.may_be_file() => Stat::File(metadata(file)),
            Ok(_) => Stat::Folder,
            Err(Reason::NotFound) => Stat::Absent,
            Err(reason) => Stat::Unknown(reason),
        })
    }

    async fn takes_ebcdic(&self) -> Result<bool> {
        Ok(false)
    }

    async fn read<'a>(&'a self, path: &str, data_type: DataType, size: Option<u64>) -> Result<Box<dyn Download + 'a>> {
        let what = format!("READ {path}");
        streams_only(&what, data_type)?;
        let handle = self.open(&what, path, READ).await?;
        Ok(Box::new(Reading::new(self, what, handle, size)))
    }

    async fn write<'a>(&'a self, file: NewFile<'_>) -> Result<Box<dyn Upload + 'a>> {
        let path = file.path.ok_or(Error::refused("WRITE", Reason::Unsupported, "An SFTP server chooses no names."))?;
        let what = format!("WRITE {path}");
        streams_only(&what, file.data_type)?;
        let handle = self.open(&what, path, WRITE | CREATE | if file.replace { TRUNCATE } else { EXCLUSIVE }).await?;
        let to_line_feeds = file.data_type.content == Content::Ascii && !self.0.crlf;
        Ok(Box::new(Writing::new(self, path, handle, to_line_feeds)))
    }

    /// The protocol's own rename replaces nothing.
    async fn rename(&self, from: &str, to: &str, replace: bool) -> Result<()> {
        const REPLACING: &[u8] = b"posix-rename@openssh.com";
        let request = if replace && self.0.requests.offers(REPLACING) {
            Request::new(Kind::Extended).bytes(REPLACING).bytes(&self.absolute(from))
        } else {
            if replace && matches!(self.stat(from).await?, Stat::File(_)) {
                self.ask(&format!("REMOVE {to}"), self.about(Kind::Remove, to)).await?;
            }
            self.about(Kind::Rename, from)
        };
        self.order(format!("RENAME {from} {to}"), request.bytes(&self.absolute(to))).await
    }

    async fn remove(&self, path: &str) -> Result<()> {
        self.order(format!("REMOVE {path}"), self.about(Kind::Remove, path)).await
    }
}
