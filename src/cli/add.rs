//! `add`.

use super::{
    Error, Result,
    jobs::Add,
    output::{self, Meter},
    request::ask,
};
use crate::{
    batch::{Content, MailboxId, Operands, codepage::CodePage},
    daemon::Environment,
    message,
    operator::{Addition, Event, Listed, Request},
    site::InFile,
};
use std::{
    fs::File,
    io::{self, BufRead, BufReader, Read},
    path::Path,
};

pub fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}

/// The mailbox on the `$$ADD` card with which the input begins.
fn first_mailbox(start: &[u8]) -> Result<MailboxId> {
    let start = start.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(start);
    let start = &start[..start.len().min(1024)];
    let translated = Vec::from_iter(start.iter().map(|byte| CodePage::STANDARD.to_ascii[usize::from(*byte)]));
    let card = [start, &translated]
        .into_iter()
        .find(|text| text.get(..5).is_some_and(|verb| verb.eq_ignore_ascii_case(b"$$ADD")));
    let line = card.and_then(|card| card[5..].split(|byte| matches!(byte, b'\r' | b'\n')).next());
    let operands =
        Operands::parse(line.ok_or(Error::Said(message::card_expected().to_string()))?).map_err(Error::Said)?.operands;
    operands.mailbox.ok_or(Error::Said(message::card_lacks_mailbox().to_string()))
}

pub async fn add(environment: &Environment, add: Add) -> Result<Vec<Listed>> {
    let file = &add.file;
    let (input, size): (Box<dyn Read>, _) = match is_standard(file) {
        true => (Box::new(io::stdin()), 0),
        false => File::open(file)
            .and_then(|open| Ok((open.metadata()?.len(), open)))
            .map(|(size, open)| (Box::new(open) as _, size))
            .in_file(file)?,
    };
    let (mut input, mut start) = (input, Vec::new());
    // Reading first means that an unreadable or empty file leaves no batch behind.
    input.by_ref().take(if add.cards { 1024 } else { 2 }).read_to_end(&mut start).in_file(file)?;
    if start.is_empty() && !add.allow_empty {
        return Err(Error::Said(format!("{} is empty; to add it all the same, use --allow-empty", file.display())));
    }
    let content = match (add.ebcdic, add.text) {
        (true, _) => Content::Ebcdic,
        (_, true) => Content::Ascii,
        _ => Content::Binary,
    };
    let needs_reading = content == Content::Ascii || add.id.is_none();
    if add.cards && needs_reading && matches!(start[..], [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..]) {
        let cause = "is UTF-16, in which $$ADD cards are not read; save it as UTF-8, or add it as binary";
        return Err(Error::Said(format!("{} {cause}", file.display())));
    }
    if content == Content::Binary && add.lrecl.is_none() && (add.split.is_some() || !add.user_record.is_empty()) {
        return Err(Error::Said("a binary file has no records to count or add to; give --text or --lrecl".into()));
    }
    let own_name = file.file_name().filter(|_| !is_standard(file)).map(|name| name.to_string_lossy().into_owned());
    let addition = Addition {
        mailbox: add.id.map_or_else(|| first_mailbox(&start), Ok)?,
        name: add.bid.map(|bid| bid.to_string()).or(own_name).unwrap_or("STDIN".into()),
        content,
        multxmit: add.multxmit,
        transmit_once: add.transmit_once,
        allow_empty: add.allow_empty,
        cards: add.cards,
        record_length: add.lrecl,
        split: add.split,
        user_records: add.user_record,
        autosend: add.autosend,
        autosend_once: add.autosend_once,
        vbq: add.vbq,
    };
    let (mut input, mut added) = (BufReader::with_capacity(256 << 10, start.chain(input)), Vec::new());
    let outcome = ask(environment, Request::Add(addition), async |mut dialogue| {
        while let Some(event) = dialogue.event().await? {
            match event {
                Event::Turn => {
                    let mut meter = Meter::new(size);
                    while let data @ [_, ..] = input.fill_buf().in_file(file)? {
                        let length = data.len();
                        if !dialogue.send_data(data).await {
                            break;
                        }
                        input.consume(length);
                        meter.advance(length as u64);
                    }
                    dialogue.done().await;
                }
                Event::Batches(batches) => {
                    batches.iter().for_each(|batch| drop(output::say(format_args!("Added {batch}"))));
                    added = batches;
                }
                Event::Messages(messages) => messages.iter().for_each(|message| drop(output::say(message))),
                _ => {}
            }
        }
        Ok(())
    });
    // Once the batch is in, nothing may read as failure and invite a second try.
    match outcome.await {
        Err(error) if added.is_empty() => return Err(error),
        outcome => outcome.unwrap_or_else(output::warn),
    }
    Ok(added)
}
