//! `add` and `extract`.

use super::{
    Error, Result,
    arguments::{Add, Extract},
    output,
    request::ask,
};
use crate::{
    daemon::Environment,
    operator::{Addition, Event, Frame, Listed, Request},
    site::{Draft, FileError, InFile},
};
use std::{
    fs::File,
    io::{self, BufRead, BufReader, Read, Write},
    os::fd::AsFd,
    path::Path,
};

fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}

fn describe(batch: &Listed) -> String {
    format!("{} #{} '{}', {} bytes", batch.mailbox, batch.number, batch.batch_id, batch.bytes)
}

pub async fn add(environment: &Environment, Add { file, id, bid, text, multxmit, allow_empty }: Add) -> Result {
    let input: Box<dyn Read> =
        if is_standard(&file) { Box::new(io::stdin()) } else { Box::new(File::open(&file).in_file(&file)?) };
    let mut input = BufReader::with_capacity(256 << 10, input);
    // Reading first means that an unreadable or empty file leaves no batch behind.
    if input.fill_buf().in_file(&file)?.is_empty() && !allow_empty {
        return Err(Error::Said(format!("{} is empty; to add it all the same, use --allow-empty", file.display())));
    }
    let own_name = file.file_name().filter(|_| !is_standard(&file)).map(|name| name.to_string_lossy().into_owned());
    let name = bid.map(|bid| bid.to_string()).or(own_name).unwrap_or("STDIN".into());
    let request = Request::Add(Addition { mailbox: id, name, text, multxmit, allow_empty });
    ask(environment, request, async |mut dialogue| {
        while let Some(event) = dialogue.event().await? {
            match event {
                Event::Turn => {
                    while let data @ [_, ..] = input.fill_buf().in_file(&file)? {
                        let length = data.len();
                        if !dialogue.send_data(data).await {
                            break;
                        }
                        input.consume(length);
                    }
                    dialogue.done().await;
                }
                // The batch is in, so a closed output must not read as failure and invite a second try.
                Event::Batches(batches) => {
                    batches.iter().for_each(|batch| drop(output::say(format_args!("Added {}", describe(batch)))))
                }
                _ => {}
            }
        }
        Ok(())
    })
    .await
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
        match path.symlink_metadata() {
            Ok(existing) if !existing.is_file() => File::create(path).map(Self::Stream).in_file(path),
            _ => Draft::new(path, 0o640).map(Self::Draft),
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

pub async fn extract(environment: &Environment, Extract { selector, out }: Extract) -> Result {
    ask(environment, Request::Extract(selector.into()), async |mut dialogue| {
        // The output is opened only once batches are found, so that a miss leaves it as it was.
        let (mut output, mut extracted) = (None, Vec::new());
        while let Some(frame) = dialogue.next().await? {
            let mut open = output.take().map_or_else(|| Output::open(&out), Ok)?;
            match frame {
                Frame::Message(Event::Batches(batches)) => extracted.extend(batches),
                Frame::Data(data) => open.file().write_all(&data).in_file(&out)?,
                Frame::Message(_) => {
                    open.finish(&out)?;
                    dialogue.done().await;
                    continue;
                }
            }
            output = Some(open);
        }
        for batch in extracted {
            let caution = if batch.flags.contains('I') { " (INCOMPLETE)" } else { "" };
            let _ = writeln!(io::stderr(), "Extracted {}{caution}", describe(&batch));
        }
        Ok(())
    })
    .await
}
