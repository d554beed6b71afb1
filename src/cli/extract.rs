//! `extract`.

use super::{
    Result,
    add::is_standard,
    jobs::Extract,
    output,
    request::{ask, site_clock},
};
use crate::{
    batch::{BatchNumber, Content, Flags, codepage::NL},
    daemon::Environment,
    operator::{Event, Extraction, Frame, Listed, Request},
    site::{Draft, FileError, InFile},
};
use std::{
    fs::File,
    io::{self, Write},
    os::fd::AsFd,
    path::{Path, PathBuf},
};

const MAX_LINKS: usize = 40;
/// In bytes, on every usual file system.
const MAX_FILE_NAME: usize = 255;

/// A batch's file in a folder. Nothing of its name that could lead elsewhere, hide, or pass for an option is kept.
/// A name that is too long for a file system loses its middle, since its end often tells files apart.
fn file_name(name: &str, number: BatchNumber) -> String {
    let is_kept = |at: usize, c: char| match c {
        '.' | '-' => at > 0,
        // Beyond ASCII, accents and vowel signs belong to a name as letters do. This range is of blanks, invisible marks and punctuation.
        '\u{2000}'..='\u{206F}' | '\u{FEFF}' => false,
        _ => c.is_alphanumeric() || !c.is_ascii() && !c.is_control() && !c.is_whitespace(),
    };
    let mut name = String::from_iter(name.chars().enumerate().map(|(at, c)| if is_kept(at, c) { c } else { '_' }));
    let number = format!(".#{number}");
    let room = MAX_FILE_NAME - number.len();
    if name.len() > room {
        let half = (room - "...".len()) / 2;
        name.replace_range(name.floor_char_boundary(half)..name.ceil_char_boundary(name.len() - half), "...");
    }
    name + &number
}

/// The file that a path leads to, which need not exist yet. Names of open descriptors are left as they are.
pub fn destination(path: &Path) -> PathBuf {
    let mut path = path.to_owned();
    for _ in 0..MAX_LINKS {
        if ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc"].iter().any(|special| path.starts_with(special)) {
            break;
        }
        let Some((folder, name)) = folder_of(&path).canonicalize().ok().zip(path.file_name()) else { break };
        // A closing slash asks for a folder, and opening it must fail.
        if path.as_os_str().as_encoded_bytes().ends_with(b"/") {
            break;
        }
        match path.read_link() {
            Ok(target) => path = folder.join(target),
            Err(_) => return folder.join(name),
        }
    }
    path
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// A synced file is safe only if each new folder on the way to it is.
fn create_folders(path: &Path) -> Result<(), FileError> {
    let new = Vec::from_iter(path.ancestors().take_while(|folder| !folder.as_os_str().is_empty() && !folder.exists()));
    std::fs::create_dir_all(path).in_file(path)?;
    new.into_iter()
        .map(folder_of)
        .try_for_each(|above| File::open(above).and_then(|open| open.sync_all()).in_file(above))
}

/// An ordinary file appears only when it is whole. A pipe or device is written as it is.
enum Output {
    Draft(Draft),
    Stream(File),
}

impl Output {
    fn open(path: &Path) -> Result<Self, FileError> {
        if is_standard(path) {
            return Ok(Self::Stream(io::stdout().as_fd().try_clone_to_owned().in_file(path)?.into()));
        }
        let target = destination(path);
        match target.symlink_metadata() {
            // Behind /dev/stdout may be a file that the shell opened with >>.
            Ok(existing) if !existing.is_file() => {
                File::options().append(true).open(path).map(Self::Stream).in_file(path)
            }
            _ => Draft::new(&target, 0o640).map(Self::Draft),
        }
    }

    fn file(&mut self) -> &mut File {
        match self {
            Self::Draft(draft) => &mut draft.file,
            Self::Stream(file) => file,
        }
    }

    fn finish(self, path: &Path) -> Result<(), FileError> {
        match self {
            Self::Draft(draft) => draft.finish(),
            Self::Stream(file) if file.metadata().in_file(path)?.is_file() => file.sync_all().in_file(path),
            Self::Stream(_) => Ok(()),
        }
    }
}

pub async fn extract(environment: &Environment, extract: Extract) -> Result<Vec<Listed>> {
    let Extract { out, dir, codepage: content, lrecl, .. } = extract;
    let mut criteria = extract.selector.required(&site_clock(environment))?;
    criteria.none_of = criteria.none_of | Flags::EXTRACTED.when(extract.new);
    let usual = content
        .filter(|_| lrecl.is_none())
        .map(|content| if content == Content::Ebcdic { vec![NL] } else { b"\n".into() });
    let extraction = Extraction {
        criteria,
        separately: dir.is_some(),
        delete: extract.delete,
        most: extract.max,
        separator: extract.recsep.map(|separator| separator.0).or(usual),
        content,
        table: extract.translate,
        record_length: lrecl,
        truncate: extract.truncate,
        user_records: extract.user_record,
    };
    let (mut extracted, mut safe) = (Vec::<Listed>::new(), 0);
    let outcome = ask(environment, Request::Extract(extraction), async |mut dialogue| {
        // An output is opened only once a batch is found, so that a miss leaves it as it was.
        let mut output: Option<(Output, PathBuf)> = None;
        while let Some(frame) = dialogue.next().await? {
            match (frame, &mut output) {
                (Frame::Message(Event::Batches(batches)), _) => {
                    if let (None, Some(first)) = (&output, batches.first()) {
                        dir.as_deref().map_or(Ok(()), create_folders)?;
                        let path = dir
                            .as_ref()
                            .map(|dir| dir.join(file_name(&first.name, first.number)))
                            .or(out.clone())
                            .unwrap_or_default();
                        let open = if dir.is_some() {
                            Draft::new(&path, 0o640).map(Output::Draft)
                        } else {
                            Output::open(&path)
                        };
                        output = Some((open?, path));
                    }
                    extracted.extend(batches);
                }
                (Frame::Data(data), Some((open, path))) => {
                    open.file().write_all(&data).in_file(path)?;
                    dialogue.meter.advance(data.len() as u64);
                }
                _ => {
                    output.take().map_or(Ok(()), |(open, path)| open.finish(&path))?;
                    dialogue.done().await;
                    safe = extracted.len();
                }
            }
        }
        Ok(())
    })
    .await;
    // If the last file's flags could not be set, the error says so.
    for batch in &extracted[..safe] {
        output::note(format_args!("Extracted {batch}{}", if batch.flags.contains('I') { " (INCOMPLETE)" } else { "" }));
    }
    outcome.map(|()| extracted)
}

#[cfg(test)]
#[test]
fn a_files_name_keeps_its_letters_and_its_end() {
    let named = |name: &str| file_name(name, BatchNumber::FIRST);
    for name in ["Счёт-12.csv", "給与.txt", "वेतन्.csv", "e\u{301}tat"] {
        assert_eq!(named(name), format!("{name}.#0000001"));
    }
    assert_eq!(named("../-a b\u{202e}$"), "_._-a_b__.#0000001");
    let long = named(&format!("{}-part02.csv", "ж".repeat(400)));
    assert!(long.len() <= MAX_FILE_NAME && long.starts_with("жж") && long.ends_with("ж-part02.csv.#0000001"), "{long}");
}
