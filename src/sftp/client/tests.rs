//! The session against russh-sftp's server, on a pipe and a real folder.

use super::Session;
use crate::{
    batch::Chunk,
    clock::Clock,
    odf::Ssh,
    transport::{DataType, Patience, Reason, Stat, Transport, conformance},
};
use russh_sftp::protocol::{Attrs, Data, File, FileAttributes, Handle, Name, OpenFlags, Status, StatusCode};
use std::{collections::HashMap, fs, io, os::unix::fs::FileExt, path::PathBuf};

#[derive(Debug, Clone, Copy, PartialEq)]
enum Habit {
    None,
    GivesShortReads,
    FailsPastTheEnd,
    FailsLongReads,
    /// It gives at most 10,000 bytes, and only those that come next.
    FailsReadsOutOfTurn,
    FailsHalfWay,
    RefusesStat,
    /// It makes a file for each.
    CountsReads,
}

struct Files {
    root: PathBuf,
    habit: Habit,
    /// Each with the end of its last read.
    open: HashMap<String, (fs::File, u64)>,
    listed: HashMap<String, Vec<File>>,
}

fn code(error: io::Error) -> StatusCode {
    if error.kind() == io::ErrorKind::NotFound { StatusCode::NoSuchFile } else { StatusCode::Failure }
}

fn done(id: u32, outcome: io::Result<()>) -> Result<Status, StatusCode> {
    let (error_message, language_tag) = Default::default();
    outcome.map(|()| Status { id, status_code: StatusCode::Ok, error_message, language_tag }).map_err(code)
}

impl Files {
    fn path(&self, path: &str) -> PathBuf {
        self.root.join(path.trim_start_matches('/'))
    }
}

impl russh_sftp::server::Handler for Files {
    type Error = StatusCode;

    fn unimplemented(&self) -> StatusCode {
        StatusCode::OpUnsupported
    }

    async fn realpath(&mut self, id: u32, path: String) -> Result<Name, StatusCode> {
        Ok(Name { id, files: vec![File::dummy(if path == "." { "/".into() } else { path })] })
    }

    async fn stat(&mut self, id: u32, path: String) -> Result<Attrs, StatusCode> {
        if self.habit == Habit::RefusesStat {
            return Err(StatusCode::PermissionDenied);
        }
        Ok(Attrs { id, attrs: (&fs::metadata(self.path(&path)).map_err(code)?).into() })
    }

    async fn open(&mut self, id: u32, path: String, flags: OpenFlags, _: FileAttributes) -> Result<Handle, StatusCode> {
        self.open.insert(id.to_string(), (fs::OpenOptions::from(flags).open(self.path(&path)).map_err(code)?, 0));
        Ok(Handle { id, handle: id.to_string() })
    }

    async fn read(&mut self, id: u32, handle: String, offset: u64, length: u32) -> Result<Data, StatusCode> {
        let (file, end) = self.open.get_mut(&handle).unwrap();
        let size = file.metadata().unwrap().len();
        let length = match self.habit {
            Habit::FailsPastTheEnd if offset + u64::from(length) > size => return Err(StatusCode::Failure),
            Habit::FailsLongReads if length > 8192 => return Err(StatusCode::Failure),
            Habit::FailsReadsOutOfTurn if offset != *end => return Err(StatusCode::Failure),
            Habit::FailsHalfWay if offset > size / 2 => return Err(StatusCode::Failure),
            Habit::GivesShortReads | Habit::FailsReadsOutOfTurn => length.min(10_000 - offset as u32 % 7),
            _ => length,
        };
        if self.habit == Habit::CountsReads {
            fs::write(self.root.join(format!("read at {offset}")), "").unwrap();
        }
        let mut data = vec![0; length as usize];
        let read = file.read_at(&mut data, offset).map_err(code)?;
        data.truncate(read);
        *end = offset + read as u64;
        if read == 0 { Err(StatusCode::Eof) } else { Ok(Data { id, data }) }
    }

    async fn write(&mut self, id: u32, handle: String, offset: u64, data: Vec<u8>) -> Result<Status, StatusCode> {
        done(id, self.open[&handle].0.write_all_at(&data, offset))
    }

    async fn close(&mut self, id: u32, handle: String) -> Result<Status, StatusCode> {
        self.open.remove(&handle);
        done(id, Ok(()))
    }

    async fn opendir(&mut self, id: u32, path: String) -> Result<Handle, StatusCode> {
        let file =
            |entry: fs::DirEntry| File::new(entry.file_name().to_string_lossy(), (&entry.metadata().unwrap()).into());
        self.listed.insert(id.to_string(), fs::read_dir(self.path(&path)).map_err(code)?.flatten().map(file).collect());
        Ok(Handle { id, handle: id.to_string() })
    }

    async fn readdir(&mut self, id: u32, handle: String) -> Result<Name, StatusCode> {
        let file = self.listed.get_mut(&handle).unwrap().pop().ok_or(StatusCode::Eof)?;
        Ok(Name { id, files: vec![file] })
    }

    async fn remove(&mut self, id: u32, path: String) -> Result<Status, StatusCode> {
        done(id, fs::remove_file(self.path(&path)))
    }

    async fn rename(&mut self, id: u32, from: String, to: String) -> Result<Status, StatusCode> {
        if self.path(&to).exists() {
            return Err(StatusCode::Failure);
        }
        done(id, fs::rename(self.path(&from), self.path(&to)))
    }
}

async fn session(habit: Habit, requests: usize) -> (Session, tempfile::TempDir) {
    let (root, (ours, theirs)) = (tempfile::tempdir().unwrap(), tokio::io::duplex(1 << 16));
    let files = Files { root: root.path().into(), habit, open: HashMap::new(), listed: HashMap::new() };
    russh_sftp::server::run(theirs, files).await;
    let ssh = Ssh { key_file: None, passphrase: None, crlf: false, algorithms: Vec::new(), requests };
    let patience = Patience { clock: Clock::manual("2026-01-05T07:00Z"), limit: None, stopping: Default::default() };
    (Session::start(ours, Some(&ssh), patience, Default::default()).await.unwrap(), root)
}

#[tokio::test]
async fn it_conforms() {
    for (habit, requests) in [(Habit::None, 128), (Habit::None, 1), (Habit::GivesShortReads, 128)] {
        let (session, root) = session(habit, requests).await;
        conformance::check(&session, root.path()).await;
    }
}

#[tokio::test]
async fn a_server_that_is_strict_about_reads_gives_the_whole_file_and_a_real_failure_is_no_end() {
    let data = Vec::from_iter((0..200_001_u32).map(|at| (at % 251) as u8));
    for habit in [Habit::FailsPastTheEnd, Habit::FailsLongReads, Habit::FailsReadsOutOfTurn, Habit::FailsHalfWay] {
        let (session, root) = session(habit, 128).await;
        fs::write(root.path().join("f"), &data).unwrap();
        let mut download = session.read("f", DataType::BINARY, Some(200_001)).await.unwrap();
        let (mut chunk, mut received) = (Chunk::default(), Vec::<u8>::new());
        let ended = loop {
            match download.receive(&mut chunk).await {
                Ok(true) => received.extend(&chunk.bytes),
                ended => break ended.is_ok(),
            }
        };
        assert_eq!(
            (ended, received == data),
            (habit != Habit::FailsHalfWay, habit != Habit::FailsHalfWay),
            "{habit:?}"
        );
    }
}

#[tokio::test]
async fn a_refusal_to_tell_is_not_a_no_and_a_folder_that_is_not_there_is_no_empty_one() {
    let (session, root) = session(Habit::RefusesStat, 128).await;
    assert_eq!(session.list("none").await.unwrap_err().reason(), Some(Reason::NotFound));
    fs::create_dir(root.path().join("in")).unwrap();
    session.enter("in").await.unwrap();
    assert_eq!(session.stat("any").await.unwrap(), Stat::Unknown(Reason::Unavailable));
}

#[tokio::test]
async fn no_more_reads_are_on_their_way_than_sftp_requests_allows() {
    let mut asked = Vec::new();
    for requests in [1, 8] {
        let (session, root) = session(Habit::CountsReads, requests).await;
        fs::write(root.path().join("f"), vec![0; 1 << 20]).unwrap();
        let mut download = session.read("f", DataType::BINARY, Some(1 << 20)).await.unwrap();
        for _ in 0..2 {
            download.receive(&mut Chunk::default()).await.unwrap();
        }
        asked.push(session.list("").await.unwrap().entries.len() - 1);
    }
    assert_eq!(asked, [2, 9]);
}
