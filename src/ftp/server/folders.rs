//! The commands of VIEW=FOLDERS that differ from the mailbox view's.

use super::{
    list::without_options,
    replies::{self, Broken, syntax},
    session::{Answer, Session},
};
use crate::{
    batch::{Form, wildcard_matches},
    exchange::{Download, Entry, Folders, Opening, Place, Refusal},
    ftp::wire::Reply,
};

pub const VERBS: &str = "CDUP MFMT MKD MLSD MLST RMD RNFR RNTO XCUP XMKD XRMD";
pub const FACTS: &str = "MLST type*;size*;modify*;";
/// The longest pattern in a listing command.
const MAX_PATTERN: usize = 128;

pub struct View {
    pub folders: Folders,
    pub here: Place,
    /// What the RNFR just before has named.
    renaming: Option<String>,
    /// The file that SIZE has just measured, and its size as binary.
    pub sized: Option<(Place, u64)>,
}

impl View {
    pub fn new(folders: Folders) -> Self {
        Self { here: folders.home(), folders, renaming: None, sized: None }
    }

    pub fn place(&self, path: &str) -> Result<Place, Refusal> {
        self.folders.place(&self.here, path)
    }

    pub async fn download(&mut self, path: &str, form: Form, offset: u64) -> Result<Download, Refusal> {
        let place = self.place(path)?;
        let told_size = self.sized.take().filter(|(sized, _)| *sized == place).map(|(_, size)| size);
        self.folders.download(&place, form, Opening { told_size, offset: Some(offset) }).await
    }

    async fn stat(&self, path: &str) -> Result<Entry, Refusal> {
        self.folders.stat(&self.here, path).await
    }

    async fn folder(&self, path: &str) -> Result<Place, Refusal> {
        self.folders.folder_at(&self.here, path).await
    }

    /// As MLST names it.
    fn absolute(&self, path: &str) -> String {
        self.here.absolute(path, &self.folders.name.mailbox()).unwrap_or("/".into())
    }

    /// The entries that a listing command means, and what stands before each name in NLST.
    async fn listed<'a>(&self, path: &'a str) -> Result<(Vec<Entry>, &'a str), Refusal> {
        let (before, last) = path.split_at(path.rfind('/').map_or(0, |slash| slash + 1));
        match self.folder(path).await {
            // A file that has been fetched can be looked at, but is in no listing.
            Err(Refusal::NotInFolders(_)) => Ok((vec![self.folders.listed(&self.place(path)?).await?], before)),
            Ok(place) => Ok((self.folders.list(&place).await?, path)),
            Err(Refusal::NoBatches) if last.contains(['*', '?', '[']) && last.len() <= MAX_PATTERN => {
                let mut entries = self.folders.list(&self.folder(before).await?).await?;
                entries.retain(|entry| wildcard_matches(last, &entry.name));
                Ok((entries, before))
            }
            Err(refusal) => Err(refusal),
        }
    }
}

fn modified(entry: &Entry) -> String {
    entry.time.strftime("%Y%m%d%H%M%S").to_string()
}

fn quoted(path: &str) -> String {
    format!("\"{}\"", path.replace('"', "\"\""))
}

/// The path in MFMT's argument, after a time such as `20260131235959` or `20260131235959.5`.
fn after_time(argument: &str) -> Option<&str> {
    let (time, path) = argument.split_once(' ')?;
    let (seconds, fraction) = time.split_once('.').unwrap_or((time, ""));
    let is_time = seconds.len() == 14 && seconds.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit());
    is_time.then(|| path.trim_start_matches(' '))
}

fn facts(entry: &Entry) -> String {
    let kind = entry.size.map_or_else(|| "dir".into(), |size| format!("file;size={size}"));
    format!("type={kind};modify={};", modified(entry))
}

pub fn refused(verb: &str, refusal: &Refusal) -> Reply {
    match refusal {
        Refusal::NoBatches => Reply::new(550, format!("{verb} failed. No such file or folder.")),
        _ => replies::refused(verb, refusal),
    }
}

impl Session {
    /// `None` unless the session has the folder view and the command is one of its own.
    pub async fn in_folders(&mut self, verb: &str, path: &str) -> Option<Answer> {
        let view = self.view.as_mut()?;
        let renaming = view.renaming.take();
        let done = || Reply::new(250, format!("{verb} was successful."));
        let answer = match verb {
            "CWD" | "MKD" | "RMD" | "RNFR" | "RNTO" | "DELE" | "MDTM" | "SIZE" if path.is_empty() => {
                return Some(Err(syntax("Missing the path.")));
            }
            "PWD" | "XPWD" => Ok(Reply::new(257, format!("{} is the current folder.", quoted(&view.here.to_string())))),
            "CWD" | "XCWD" | "CDUP" | "XCUP" => {
                let folder = view.folder(if verb.ends_with("UP") { ".." } else { path }).await;
                folder.map(|place| view.here = place).map(|()| done())
            }
            "MKD" | "XMKD" => {
                let made = view.folders.make_folder(&view.here, path).await;
                made.map(|path| Reply::new(257, format!("{} is there.", quoted(&path))))
            }
            "RMD" | "XRMD" => Err(Refusal::FOLDERS_STAY),
            "DELE" => view.folders.remove(&view.here, path).await.map(|()| done()),
            // A held file of an earlier session cannot be seen, but can be renamed.
            "RNFR" => {
                let known = if view.place(path).is_ok() { Ok(()) } else { view.stat(path).await.map(drop) };
                known.map(|()| view.renaming = Some(path.into())).map(|()| Reply::new(350, "Send RNTO."))
            }
            "RNTO" => match renaming {
                Some(from) => view.folders.rename(&view.here, &from, path).await.map(|()| done()),
                None => return Some(Err(Reply::new(503, "Send RNFR first."))),
            },
            "MDTM" => view.stat(path).await.map(|entry| Reply::new(213, modified(&entry))),
            // Without MFMT rclone compares only sizes, and `move` drops a new file for a namesake of the same size.
            // A batch keeps the time of its arrival, and the reply says so.
            "MFMT" => match after_time(path) {
                Some(path) => {
                    view.stat(path).await.map(|entry| Reply::new(213, format!("Modify={}; {path}", modified(&entry))))
                }
                None => return Some(Err(syntax("Give the time as YYYYMMDDHHMMSS, and then the path."))),
            },
            "MLST" => view.stat(path).await.map(|entry| Reply {
                indented: true,
                ..Reply::new(250, "End").after(["Facts:".into(), format!("{} {}", facts(&entry), view.absolute(path))])
            }),
            "SIZE" => match view.stat(path).await {
                Ok(Entry { size: None, .. }) => Err(Refusal::NotInFolders("That is a folder")),
                Ok(Entry { size: Some(size), .. }) => {
                    view.sized = view.place(path).ok().map(|place| (place, size));
                    self.size_as_sent(path, size).await.map(|size| Reply::new(213, size.to_string()))
                }
                Err(refusal) => Err(refusal),
            },
            "LIST" | "NLST" | "MLSD" => return Some(self.list_folder(verb, path).await),
            _ => return None,
        };
        Some(answer.map_err(|refusal| refused(verb, &refusal)))
    }

    /// Text changes its length under TYPE A and E.
    async fn size_as_sent(&self, path: &str, binary: u64) -> Result<u64, Refusal> {
        let (Some(view), form) = (&self.view, self.form()) else { return Ok(binary) };
        let measure = async { view.folders.measure(&view.place(path)?, form).await };
        if self.representation.content == crate::batch::Content::Binary {
            Ok(binary)
        } else {
            measure.await.or_else(|refusal| refusal.unless_passing(binary))
        }
    }

    async fn list_folder(&mut self, verb: &str, path: &str) -> Answer {
        self.restart = 0;
        self.require_endpoint()?;
        let Some(view) = &self.view else { return Err(refused(verb, &Refusal::NoBatches)) };
        let found = match verb {
            "MLSD" => async { Ok((view.folders.list_with_fetched(&view.folder(path).await?).await?, "")) }.await,
            _ => view.listed(without_options(path)).await,
        };
        let (entries, before) = found.map_err(|refusal| refused(verb, &refusal))?;
        let before = if before.is_empty() || before.ends_with('/') { before.into() } else { format!("{before}/") };
        let now = self.link.clock().local_now();
        let line = |entry: &Entry| match verb {
            "MLSD" => format!("{} {}\n", facts(entry), entry.name),
            "LIST" => entry.line(self.name.as_str(), &now) + "\n",
            _ => format!("{before}{}\n", entry.name),
        };
        let text = String::from_iter(entries.iter().map(line));
        let send = async {
            let mut listing = self.open_listing(verb).await?;
            self.send_lines(&mut listing, text).await?;
            self.end_listing(listing).await
        };
        let sent: Result<(), Broken> = send.await;
        match sent {
            Ok(()) => Ok(Reply::new(226, "List complete. Closing data connection.")),
            Err(broken) => Err(self.broke_off(verb, &broken, None).await),
        }
    }
}
