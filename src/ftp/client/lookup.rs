//! Finding out what is at the server: listings, sizes and times, each by whichever command the server has.

use super::{
    Client, Error, Result, denial,
    listing::{self, Line},
};
use crate::{
    batch::Content,
    ftp::wire::{Reply, Representation},
    site::random_text,
    transport::{Denial, Entry, Kind, Listing, Metadata, Reason, Stat, split},
};

/// What the session has learnt of the server's commands.
#[derive(Default)]
pub struct Learnt {
    /// It answered these as unknown.
    lacks: Vec<&'static str>,
    /// Whether CWD succeeds for any path at all.
    enters_anything: Option<bool>,
}

impl Client {
    /// The working directory, as CWD takes it, if the server tells. A mailbox gives itself away here.
    pub async fn directory(&mut self) -> Result<Option<String>> {
        let _quiet = self.transcript.quiet();
        let reply = self.command("PWD", "").await?;
        let quoted = reply.lines.first().and_then(|line| line.split_once('"')?.1.rsplit_once('"'));
        let Some((path, comment)) = quoted.filter(|_| reply.is_done()) else { return Ok(None) };
        self.is_mailbox |= comment.contains("Mailbox");
        Ok(Some(path.replace("\"\"", "\"")))
    }

    async fn can_enter(&mut self, path: &str, here: &str) -> Result<bool> {
        if !self.command("CWD", path).await?.is_done() {
            return Ok(false);
        }
        // Going on from the wrong directory could collect, or delete, the wrong files.
        let back = self.require("CWD", here).await;
        back.map(|_| true).map_err(|_| Error::Protocol("it will not go back to the directory that PWD named"))
    }

    /// NLST does not say what is a directory, so we try to enter it. A gateway to a bucket lets us enter any path,
    /// and then only a longer listing can tell.
    pub async fn is_directory(&mut self, path: &str) -> Result<bool> {
        let _quiet = self.transcript.quiet();
        if let Some(here) = self.directory().await?.filter(|_| self.learnt.enters_anything != Some(true)) {
            if !self.can_enter(path, &here).await? {
                return Ok(false);
            }
            if self.learnt.enters_anything.is_none() {
                self.learnt.enters_anything = Some(self.can_enter(&random_text(16), &here).await?);
            }
            if self.learnt.enters_anything == Some(false) {
                return Ok(true);
            }
        }
        let (folder, name) = split(path);
        match self.list_by(&["MLSD", "LIST"], folder).await {
            Ok(listing) => Ok(listing.entries.iter().any(|entry| entry.name == name && entry.kind == Kind::Folder)),
            Err(error) if error.leaves_session() => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// The entries of a directory. If `path` is a pattern, the server matches it.
    pub async fn list(&mut self, path: &str) -> Result<Listing> {
        self.list_by(if self.is_mailbox { &["NLST"] } else { &["NLST", "MLSD", "LIST"] }, path).await
    }

    /// Tries each verb until one gives a listing. Servers say in several ways that there are no files.
    async fn list_by(&mut self, verbs: &[&'static str], path: &str) -> Result<Listing> {
        let mut refusal = None;
        for &verb in verbs {
            if self.learnt.lacks.contains(&verb) {
                continue;
            }
            let _quiet = refusal.is_some().then(|| self.transcript.quiet());
            let error = match self.listing(verb, path).await {
                Ok((text, reply)) => return self.read_listing(verb, path, &text, &reply).await,
                Err(error) => error,
            };
            match error.reason() {
                Some(Reason::NotFound) if refusal.is_none() => return Ok(Listing::default()),
                Some(Reason::Unsupported) => self.learnt.lacks.extend(path.is_empty().then_some(verb)),
                None | Some(Reason::Closing | Reason::Transfer) => return Err(error),
                Some(_) => refusal = refusal.or(Some(error)),
            }
        }
        let none = || Error::refused(verbs.join(", "), Reason::Unsupported, "The server has no such command.");
        Err(refusal.unwrap_or_else(none))
    }

    async fn read_listing(&mut self, verb: &str, path: &str, text: &[u8], reply: &Reply) -> Result<Listing> {
        let mut listing = Listing { entries: Vec::new(), gap: denial::admits_gap(reply).then(|| reply.to_string()) };
        let folder = if path.contains(['*', '?']) { split(path).0 } else { path };
        for raw in text.split(|byte| *byte == b'\n').map(|line| line.strip_suffix(b"\r").unwrap_or(line)) {
            let text = crate::batch::decode_name(raw);
            let line = match verb {
                _ if raw.is_empty() => Line::Nothing,
                "NLST" => Line::Entry(&text, Kind::File, Metadata::default()),
                "MLSD" => listing::machine_line(&text),
                _ => listing::long_line(&text),
            };
            match line {
                Line::Nothing => {}
                Line::Unreadable => listing.gap = Some(format!("{verb} gave a line that we cannot read: {text:.100}")),
                Line::Entry(name, kind, metadata) => {
                    if text.as_bytes() != raw {
                        self.raw_names.decode(&Vec::from_iter(name.chars().map(|latin| latin as u8)));
                    }
                    listing.entries.extend(match self.is_mailbox {
                        true => Some(Entry { name: name.into(), path: name.into(), kind, metadata }),
                        false => listing::entry(folder, name, kind, metadata),
                    });
                }
            }
        }
        // Some servers leave off the last line end. So does a relay that cuts the listing.
        if let Some(last) = listing.entries.last().filter(|_| !text.ends_with(b"\n") && !self.is_mailbox)
            && matches!(self.fact("SIZE", &last.path).await?, Err(Reason::NotFound | Reason::Unavailable))
            && last.kind == Kind::File
        {
            listing.gap = Some("it ends in the middle of a line".into());
        }
        Ok(listing)
    }

    /// The reply to a question about a file, or why there is none.
    async fn ask(&mut self, verb: &'static str, path: &str) -> Result<Result<Reply, Reason>> {
        if self.learnt.lacks.contains(&verb) {
            return Ok(Err(Reason::Unsupported));
        }
        let _quiet = self.transcript.quiet();
        let reply = match self.command(verb, path).await {
            Ok(reply) if reply.is_done() => return Ok(Ok(reply)),
            Err(Error::UnsafeText) => return Ok(Err(Reason::Other)),
            reply => reply?,
        };
        self.learnt.lacks.extend((reply.code == 502).then_some(verb));
        match Denial::from(reply) {
            denial if denial.reason == Reason::Closing => Err(Error::Refused(format!("{verb} {path}"), denial)),
            denial => Ok(Err(denial.reason)),
        }
    }

    async fn fact(&mut self, verb: &'static str, path: &str) -> Result<Result<String, Reason>> {
        let told = |reply: Reply| (reply.code == 213).then(|| reply.text().trim().into()).ok_or(Reason::Unsupported);
        Ok(self.ask(verb, path).await?.and_then(told))
    }

    pub async fn stat(&mut self, path: &str) -> Result<Stat> {
        let _quiet = self.transcript.quiet();
        // Many servers tell a size only in binary.
        match self.represent(Representation { content: Content::Binary, ..Representation::default() }).await {
            Err(error) if !error.leaves_session() => return Err(error),
            _ => {}
        }
        let size = self.fact("SIZE", path).await?.and_then(|size| size.parse().map_err(|_| Reason::Unsupported));
        if size == Err(Reason::NotFound) {
            return Ok(Stat::Absent);
        }
        let modified = self.fact("MDTM", path).await?;
        if size == Err(Reason::Passing) || modified == Err(Reason::Passing) {
            return Ok(Stat::Unknown(Reason::Passing));
        }
        let mut metadata = Metadata { size: size.ok(), modified: modified.clone().ok() };
        if size == Err(Reason::Unsupported) && modified != Err(Reason::NotFound) && !self.is_mailbox {
            match self.described(path).await? {
                Some((Kind::Folder, _)) => return Ok(Stat::Folder),
                Some((_, told)) => metadata = Metadata { modified: metadata.modified.or(told.modified), ..told },
                None => {}
            }
        }
        Ok(match (size, modified) {
            (_, Err(Reason::NotFound)) if metadata.is_blank() => Stat::Absent,
            (Err(reason), _) if metadata.is_blank() => Stat::Unknown(reason),
            _ => Stat::File(metadata),
        })
    }

    /// What MLST, or else LIST, says of one file.
    async fn described(&mut self, path: &str) -> Result<Option<(Kind, Metadata)>> {
        match self.ask("MLST", path).await? {
            Ok(reply) => {
                if let Some(Line::Entry(_, kind, metadata)) =
                    reply.lines.iter().filter_map(|line| line.strip_prefix(' ')).map(listing::machine_line).next()
                {
                    return Ok(Some((kind, metadata)));
                }
            }
            Err(Reason::Unsupported) => {}
            Err(_) => return Ok(None),
        }
        if path.starts_with('-') || self.learnt.lacks.contains(&"LIST") {
            return Ok(None);
        }
        let entries = match self.list_by(&["LIST"], path).await {
            Err(error) if error.leaves_session() => {
                self.learnt.lacks.extend((error.reason() == Some(Reason::Unsupported)).then_some("LIST"));
                return Ok(None);
            }
            listing => listing?.entries,
        };
        let own = entries.into_iter().find(|entry| split(&entry.name).1 == split(path).1);
        Ok(own.map(|entry| (entry.kind, entry.metadata)))
    }
}
