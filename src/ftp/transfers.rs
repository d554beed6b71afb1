//! What a session's settings mean for the batches that it takes and gives.

use super::{options::Options, wire::Representation};
use crate::{
    batch::{
        BatchId, BidPattern, Content, Disposition, Flags, Format, Layout, MailboxId, MailboxPattern, Scan, Selection,
        Shorten,
    },
    exchange::Intake,
};

impl Options {
    /// The batches of this name, within FTIME, TTIME and ORIGIN.
    pub fn selection(&self, mailbox: MailboxId, pattern: BidPattern) -> Selection {
        Selection {
            from: self.from.as_ref().map(|from| from.timestamp()),
            to: self.to.as_ref().map(|to| to.timestamp()),
            origin: self.origin.clone(),
            ..Selection::new(MailboxPattern::One(mailbox), pattern)
        }
    }

    /// STATFLGS has announced the next file.
    pub fn expects_copy(&self) -> bool {
        self.copy_flags.is_some()
    }

    /// How the next file is collected. `scan` overrides SCAN.
    pub fn intake(&mut self, mailbox: MailboxId, name: String, way: Representation, scan: Option<Scan>) -> Intake {
        let copy = self.copy_flags.take();
        let scan = if copy.is_some() { Scan::No } else { scan.unwrap_or(self.scan) };
        let layout = match way.content {
            _ if way.records => Layout::Records,
            Content::Binary => Layout::Bytes,
            _ if !self.rifs && (scan == Scan::No || way.is_bare()) => Layout::Bytes,
            _ if self.kirn => Layout::LinesKept,
            _ => Layout::Lines,
        };
        let copied = |flags: Flags| Disposition {
            xmit: flags.has(Flags::REQUESTABLE),
            multxmit: flags.has(Flags::MULTXMIT),
            ..Disposition::default()
        };
        Intake {
            shorten: if copy.is_some() { Shorten::First(BatchId::MAX) } else { self.rename },
            default_id: self.default_id.clone(),
            carriage: way.flags(),
            attributes: self.attributes.clone(),
            disposition: copy.map_or(self.disposition, copied),
            vbq: self.vbq.spend(),
            keep_empty: self.collect_empty,
            scan,
            ..Intake::new(mailbox, name, Format { content: way.content, layout })
        }
    }
}
