//! SCGET and SCPUT: batches to and from another mailbox server, under the same mailbox and batch IDs.

use super::{
    commands::operands,
    files::target,
    link::Link,
    session::{Done, Session, rejected},
};
use crate::{
    autoconnect::{error::Result, send::Naming},
    batch::{Attributes, Batch, BatchId, Content, Flags, Layout, Scan, Shorten, Target},
    exchange::Intake,
    ftp::{
        client::site_operands,
        wire::{Mode, Representation},
    },
    transport::Entry,
};
use std::collections::HashSet;

/// The server's settings that SCGET changes for its listing, and then puts back.
const LISTING: [(&str, &str); 2] = [("BCHSEP=", "OPT4"), ("REMOTE_FILENAME_LENGTH=", "LONG64")];

impl Session<'_, '_> {
    pub fn require_mailbox(&self, client: &Link) -> Done {
        if client.ftp().is_some_and(|ftp| ftp.is_identified) {
            Ok(())
        } else {
            rejected(611, "Command rejected. Not supported by Server.")
        }
    }

    /// Block mode, or the marks of STRU R, tell the server where the file ends, so a part cannot pass for the whole.
    pub async fn place_copy(&self, client: &mut Link, batch: &Batch) -> Result<(Naming, Representation)> {
        let flags = ["R", "M"].into_iter().filter(|letter| batch.flags.has(Flags::of(letter)));
        // The server keeps a format until it is changed.
        let mut site = vec!["LRECL= BLKSIZE= RECFM=".to_owned()];
        site.extend(site_operands(&batch.attributes));
        client.require("SITE", &format!("{} STATFLGS='{}'", site.join(" "), String::from_iter(flags))).await?;
        let records = batch.format.layout == Layout::Records;
        let way = Representation {
            content: batch.format.content,
            mode: if records { Mode::Stream } else { Mode::Block },
            records,
        };
        let name = format!("/{}/'{}'", batch.mailbox, batch.id.as_str().replace('\'', "''"));
        Ok((Naming::Given(name), way))
    }

    pub async fn copy_in(&mut self, client: &mut Link, rest: &str) -> Done {
        self.require_mailbox(client)?;
        let pattern = operands(rest, 0, 1)?.pop().unwrap_or("");
        // The mailbox is the script's word, never the server's.
        let Some(mailbox) = target(Target::for_listing(pattern))?.0.mailbox.or(self.remote_mailbox.clone()) else {
            return rejected(601, "Syntax error. Missing the MAILBOX_ID parameter.");
        };
        let (all, texts) = self.list_batches(client, pattern).await?;
        if all.is_empty() {
            return rejected(600, "No files listed from server.");
        }
        let vbq = self.call.options.vbq.spend();
        for batch in all {
            let content = if texts.contains(&batch.name) { Content::Ascii } else { Content::Binary };
            let way = Representation { content, mode: Mode::Block, records: false };
            let intake = self.call.options.intake(mailbox.clone(), String::new(), way, Some(Scan::No));
            let intake =
                Intake { shorten: Shorten::First(BatchId::MAX), attributes: Attributes::default(), vbq, ..intake };
            let wanted = self.wanted(client, intake, way).await?;
            self.call.collector.collect_one(&client.transport(way.mode, false)?, &wanted, &batch.path).await?;
        }
        Ok(())
    }

    /// A name for each waiting batch, and which of them are text.
    async fn list_batches(&self, client: &mut Link, pattern: &str) -> Result<(Vec<Entry>, HashSet<String>)> {
        let _quiet = self.call.context.transcript.quiet();
        let status = client.command("STAT", "").await?.lines.join(" ");
        let before = status.split_whitespace().filter(|word| LISTING.iter().any(|(name, _)| word.starts_with(name)));
        let before = Vec::from_iter(before).join(" ");
        client.require("SITE", &LISTING.map(|(name, value)| format!("{name}{value}")).join(" ")).await?;
        let all = client.find(pattern).await?.entries;
        let mut texts = HashSet::new();
        if !all.is_empty() {
            client.require("SITE", "LS_FILTER=DIX").await?;
            texts.extend(client.find(pattern).await?.entries.into_iter().map(|batch| batch.name));
        }
        if !before.is_empty() {
            client.require("SITE", &before).await?;
        }
        Ok((all, texts))
    }
}
