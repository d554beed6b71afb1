//! VBQs and VLFs as the operator sees them: allocation, space and rotation.

use super::{
    Error, Repository, Result,
    entry::{Entry, Volume, Volumes},
    store::{State, Store},
};
use crate::{
    batch::{InvalidName, VbqId, VlfId},
    message,
    odf::Rotation,
};
use std::{fmt, str::FromStr};

impl fmt::Display for Volume {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match self {
            Self::Vbq(vbq) => vbq.to_string(),
            Self::Vlf(vlf) => vlf.to_string(),
        })
    }
}

impl FromStr for Volume {
    type Err = InvalidName;
    fn from_str(text: &str) -> Result<Self, InvalidName> {
        if text.to_ascii_uppercase().starts_with("VLF") {
            text.parse().map(Self::Vlf)
        } else {
            text.parse().map(Self::Vbq)
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct VolumeStatus {
    pub volume: Volume,
    pub allocated: bool,
    pub current: bool,
    pub used: u64,
    pub capacity: u64,
}

/// The state of the batch numbers and of every defined file.
#[derive(Debug, Clone)]
pub struct Status {
    pub batches: u32,
    pub last_number: u32,
    pub rollovers: u32,
    pub current: (VbqId, VlfId),
    pub volumes: Vec<VolumeStatus>,
}

impl Volumes {
    pub(super) fn withholds(&self, vbq: VbqId) -> bool {
        self.withheld.contains(&Volume::Vbq(vbq))
    }

    fn is_current(&self, volume: Volume) -> bool {
        [Volume::Vbq(self.vbq), Volume::Vlf(self.vlf)].contains(&volume)
    }

    /// Makes `volume` current, and returns the one that was.
    fn switch_to(&mut self, volume: Volume) -> Volume {
        match volume {
            Volume::Vbq(vbq) => Volume::Vbq(std::mem::replace(&mut self.vbq, vbq)),
            Volume::Vlf(vlf) => Volume::Vlf(std::mem::replace(&mut self.vlf, vlf)),
        }
    }
}

impl Rotation {
    pub(super) fn is_full(&self, used: u64) -> bool {
        u128::from(used) * 100 >= u128::from(self.capacity) * u128::from(self.percent)
    }

    /// The files that may follow `current`, in the order in which they are tried.
    pub(super) fn after(&self, current: u8) -> impl Iterator<Item = u8> {
        (current + 1..=self.files).chain(1..current.min(self.files + 1))
    }
}

fn vbq_bytes(state: &State, vbq: VbqId) -> u64 {
    state.totals.vbq_bytes[usize::from(vbq.get() - 1)]
}

impl Store {
    /// A file is defined if it is in the rotation, is current, or holds anything.
    fn defined(&self, state: &State) -> Vec<VolumeStatus> {
        let (storage, volumes, log) = (&self.config.storage, &state.totals.volumes, self.log.lock());
        let vbqs = (1..=VbqId::MAX).filter_map(VbqId::new);
        let vbqs = vbqs.map(|vbq| (Volume::Vbq(vbq), vbq.get(), vbq_bytes(state, vbq), storage.vbq));
        let vlfs = (1..=VlfId::MAX).filter_map(VlfId::new);
        let vlfs = vlfs.map(|vlf| (Volume::Vlf(vlf), vlf.get(), log.used(vlf), storage.vlf));
        let status = |(volume, number, used, rotation): (Volume, u8, u64, Rotation)| {
            let (allocated, current) = (!volumes.deallocated.contains(&volume), volumes.is_current(volume));
            let defined = number <= rotation.files || used > 0 || current || !allocated;
            defined.then_some(VolumeStatus { volume, allocated, current, used, capacity: rotation.capacity })
        };
        vbqs.chain(vlfs).filter_map(status).collect()
    }

    fn status_of(&self, state: &State, volume: Volume) -> Result<VolumeStatus> {
        self.defined(state).into_iter().find(|status| status.volume == volume).ok_or(Error::NotDefined(volume))
    }

    pub fn require_allocated(&self, state: &State, volume: Volume) -> Result<()> {
        if self.status_of(state, volume)?.allocated { Ok(()) } else { Err(Error::NotAllocated(volume)) }
    }

    pub fn is_allocated(&self, state: &State, volume: Volume) -> bool {
        self.status_of(state, volume).is_ok_and(|status| status.allocated)
    }

    /// Makes `volume` current because the one before it has filled.
    pub fn rotate(&self, state: &mut State, volume: Volume) -> Result<()> {
        let mut volumes = state.totals.volumes.clone();
        let before = volumes.switch_to(volume);
        self.write(state, &[Entry::Volumes(volumes)])?;
        self.files.console.say(match volume {
            Volume::Vbq(_) => message::vbq_rotated(before, volume),
            Volume::Vlf(_) => message::vlf_rotated(before, volume),
        });
        Ok(())
    }

    /// The VBQ for a new batch, after any rotation that is due.
    pub fn collection_vbq(&self, state: &mut State) -> Result<VbqId> {
        let (rotation, current) = (self.config.storage.vbq, state.totals.volumes.vbq);
        let full = |vbq| rotation.is_full(vbq_bytes(state, vbq));
        let suitable = |vbq: &VbqId| !full(*vbq) && !state.totals.volumes.deallocated.contains(&Volume::Vbq(*vbq));
        let due = full(current);
        let next = rotation.after(current.get()).filter_map(VbqId::new).find(suitable).filter(|_| due);
        let stuck = due && next.is_none();
        if !std::mem::replace(&mut state.vbq_stuck, stuck) && stuck {
            self.files.console.say(message::no_vbq_to_rotate_to(current));
        }
        if let Some(next) = next {
            self.rotate(state, Volume::Vbq(next))?;
        }
        Ok(next.unwrap_or(current))
    }
}

impl Repository {
    pub async fn is_deallocated(&self, vbq: VbqId) -> bool {
        let is_among = move |state: &State| state.totals.volumes.deallocated.contains(&Volume::Vbq(vbq));
        self.store.briefly(false, move |store| is_among(&store.state.lock())).await
    }

    pub async fn status(&self) -> Status {
        self.run(|store| {
            let state = store.state.lock();
            let totals = &state.totals;
            Status {
                batches: totals.batches,
                last_number: totals.last_number,
                rollovers: totals.rollovers,
                current: (totals.volumes.vbq, totals.volumes.vlf),
                volumes: store.defined(&state),
            }
        })
        .await
    }

    /// Allocates a file. Returns its status before, and the current file that it replaced, if any.
    pub async fn allocate(&self, volume: Volume, make_current: bool) -> Result<(VolumeStatus, Option<Volume>)> {
        self.run(move |store| {
            let mut state = store.state.lock();
            let (before, mut volumes) = (store.status_of(&state, volume)?, state.totals.volumes.clone());
            volumes.deallocated.retain(|other| *other != volume);
            volumes.withheld.retain(|other| *other != volume);
            let replaced = (make_current && !before.current).then(|| volumes.switch_to(volume));
            store.write(&mut state, &[Entry::Volumes(volumes)])?;
            drop(state);
            store.journal.sync().map(|()| (before, replaced))
        })
        .await
    }

    /// Takes a file offline: nothing is collected into it or sent from it. Without `utilities`, nothing
    /// is extracted, erased or moved from it either.
    pub async fn deallocate(&self, volume: Volume, utilities: bool) -> Result<()> {
        self.run(move |store| {
            let mut state = store.state.lock();
            let (status, mut volumes) = (store.status_of(&state, volume)?, state.totals.volumes.clone());
            if status.current {
                return Err(Error::Current(volume));
            }
            if state.busy.values().any(|using| Volume::Vbq(using.vbq) == volume) {
                return Err(Error::InUse(volume));
            }
            volumes.deallocated.extend(status.allocated.then_some(volume));
            volumes.withheld.retain(|other| *other != volume);
            volumes.withheld.extend((!utilities).then_some(volume));
            store.write(&mut state, &[Entry::Volumes(volumes)])?;
            drop(state);
            store.journal.sync()
        })
        .await
    }
}

impl Status {
    pub fn is_online(&self, vbq: VbqId) -> bool {
        self.volumes.iter().any(|status| status.volume == Volume::Vbq(vbq) && status.allocated)
    }
}
