//! The rules of promise 3: who may have a batch, and what each step of a send makes of its record.

use super::{
    Activity, Function, Kind,
    entry::{Phase, Record, Volume, Volumes},
};
use crate::{
    batch::{Arrival, Batch, Flags, Name},
    message::{self, Console, Failure, Message},
};
use jiff::Timestamp;
use std::mem;

/// How many remotes a batch remembers having been sent to.
const FETCHERS_KEPT: usize = 32;

#[derive(Debug, Clone)]
pub enum Purpose {
    /// To send to a remote. If the batch is owed to several, `audience` names them all.
    Send {
        to: Name,
        audience: Vec<Name>,
    },
    Extract,
    /// To see what a send would take, and change nothing.
    Inspect,
    /// To read and change nothing, even while another has the batch.
    Read,
}

/// Selected batches that could not be claimed.
#[derive(Debug, Clone, Copy, Default)]
pub struct Passed {
    pub in_use: usize,
    pub offline: usize,
}

impl Purpose {
    /// Whether nobody else may deliver the batch meanwhile.
    pub(super) fn needs_sole(&self, batch: &Batch) -> bool {
        match self {
            Self::Send { .. } => !batch.flags.has(Flags::MULTXMIT),
            Self::Extract => batch.extract_once,
            Self::Inspect | Self::Read => false,
        }
    }

    pub(super) fn only_looks(&self) -> bool {
        matches!(self, Self::Inspect | Self::Read)
    }

    /// Whether it must pass the batch over while another has the sole right to it.
    pub(super) fn yields(&self, batch: &Batch) -> bool {
        self.needs_sole(batch) || matches!(self, Self::Inspect)
    }

    pub(super) fn is_offline(&self, batch: &Batch, volumes: &Volumes) -> bool {
        match self {
            Self::Extract => volumes.withholds(batch.vbq),
            _ => volumes.deallocated.contains(&Volume::Vbq(batch.vbq)),
        }
    }
}

/// Records that the remote `to` has the batch, which is flagged `T` once all of `audience` have it. Tells whether
/// that changed the batch.
pub fn mark_delivered(batch: &mut Batch, to: &Name, audience: &[Name], now: Timestamp) -> bool {
    if batch.flags.has(Flags::MULTXMIT) {
        return mem::take(&mut batch.possible_repeat);
    }
    if !batch.delivered_to.contains(to) {
        batch.delivered_to.push(to.clone());
    }
    (batch.sent_to, batch.sent) = (Some(to.clone()), Some(now));
    let lock = Flags::NONTRANSMITTABLE.when(batch.transmit_once);
    if audience.iter().all(|remote| batch.delivered_to.contains(remote)) {
        (batch.flags, batch.possible_repeat) = (batch.flags | Flags::TRANSMITTED | lock, false);
        batch.delivered_to.clear();
    } else {
        batch.flags = batch.flags.without(lock);
    }
    true
}

/// Each step that returns a `bool` tells whether it changed the record.
impl<Place> Record<Place> {
    /// Only for a file's `first` batch is an offset into the file an offset into the batch, so only that can be resumed.
    pub fn begin_send(&mut self, to: &Name, first: Option<Arrival>) -> bool {
        let batch = &mut self.batch;
        let once = !batch.flags.has(Flags::MULTXMIT);
        let new_fetcher = Some(batch.arrival) == first && !batch.fetched_by.contains(to);
        if new_fetcher {
            batch.fetched_by.insert(0, to.clone());
            batch.fetched_by.truncate(FETCHERS_KEPT);
        }
        if once {
            self.phase = Phase::Sending;
            batch.flags = batch.flags | Flags::NONTRANSMITTABLE.when(batch.transmit_once);
        }
        once || new_fetcher
    }

    /// The send is given up.
    pub fn end_send(&mut self, maybe_delivered: bool) -> bool {
        self.batch.possible_repeat |= maybe_delivered;
        mem::replace(&mut self.phase, Phase::Settled) == Phase::Sending
    }

    pub fn deliver(&mut self, purpose: &Purpose, now: Timestamp) -> bool {
        let Self { batch, phase, .. } = self;
        match purpose {
            Purpose::Inspect | Purpose::Read => false,
            Purpose::Extract => {
                batch.flags = batch.flags | Flags::EXTRACTED | Flags::UNEXTRACTABLE.when(batch.extract_once);
                true
            }
            Purpose::Send { to, audience } => {
                let was_sending = mem::replace(phase, Phase::Settled) != Phase::Settled;
                mark_delivered(batch, to, audience, now) || was_sending
            }
        }
    }

    /// Stops offering a damaged batch, so that it does not block the ones behind it.
    pub fn hold_back(&mut self, console: &Console, cause: &str) -> bool {
        console.say(message::batch_damaged(&self.batch.mailbox, self.batch.number, cause));
        let flags = self.batch.flags | Flags::NONTRANSMITTABLE;
        mem::replace(&mut self.batch.flags, flags) != flags
    }

    /// Settles a transfer whose server died. Returns what to log, and adds what to say.
    pub fn recover(&mut self, now: Timestamp, said: &mut Vec<Message>) -> Activity {
        let batch = &mut self.batch;
        let function = if mem::replace(&mut self.phase, Phase::Settled) == Phase::Collecting {
            said.push(message::collection_interrupted(&batch.mailbox, batch.number));
            Function::Add
        } else {
            batch.possible_repeat = true;
            said.push(message::send_interrupted(&batch.mailbox, batch.number));
            if batch.flags.has(Flags::NONTRANSMITTABLE) {
                said.push(message::transmit_locked(&batch.mailbox, batch.number));
            }
            Function::Req
        };
        Activity::new(now, Kind::Recovery).of(function, batch).failed(Failure::INTERRUPTED)
    }
}
