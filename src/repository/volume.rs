//! VBQs and VLFs as the operator sees them: allocation, space and rotation.

use super::{
    Error, Result,
    entry::{Volume, Volumes},
};
use crate::{
    batch::{VbqId, VlfId},
    message::{self, Console},
    odf::{Rotation, Storage},
};
use std::sync::atomic::{AtomicBool, Ordering};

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

impl Status {
    pub fn batch_bytes(&self) -> u64 {
        self.volumes.iter().filter(|status| matches!(status.volume, Volume::Vbq(_))).map(|status| status.used).sum()
    }

    pub fn is_online(&self, vbq: VbqId) -> bool {
        self.volumes.iter().any(|status| status.volume == Volume::Vbq(vbq) && status.allocated)
    }
}

impl Volume {
    fn number(self) -> u8 {
        match self {
            Self::Vbq(vbq) => vbq.get(),
            Self::Vlf(vlf) => vlf.get(),
        }
    }

    fn of_same_kind(self, number: u8) -> Option<Self> {
        match self {
            Self::Vbq(_) => VbqId::new(number).map(Self::Vbq),
            Self::Vlf(_) => VlfId::new(number).map(Self::Vlf),
        }
    }

    fn rotation(self, storage: &Storage) -> Rotation {
        match self {
            Self::Vbq(_) => storage.vbq,
            Self::Vlf(_) => storage.vlf,
        }
    }
}

impl Volumes {
    pub(super) fn withholds(&self, vbq: VbqId) -> bool {
        self.withheld.contains(&Volume::Vbq(vbq))
    }

    pub(super) fn is_current(&self, volume: Volume) -> bool {
        [Volume::Vbq(self.vbq), Volume::Vlf(self.vlf)].contains(&volume)
    }

    /// Makes `volume` current, and returns the one that was.
    pub(super) fn switch_to(&mut self, volume: Volume) -> Volume {
        match volume {
            Volume::Vbq(vbq) => Volume::Vbq(std::mem::replace(&mut self.vbq, vbq)),
            Volume::Vlf(vlf) => Volume::Vlf(std::mem::replace(&mut self.vlf, vlf)),
        }
    }
}

/// What is due for a current file.
#[derive(Clone, Copy, PartialEq)]
pub enum Turn {
    Stay,
    /// It has filled, and no other is suitable.
    Stuck,
    To(Volume),
}

impl Turn {
    /// `told` remembers that the console knows it to be stuck.
    pub fn tell(self, current: Volume, told: &AtomicBool, console: &Console) {
        let was_stuck = told.swap(self == Self::Stuck, Ordering::Relaxed);
        console.say(match (self, current) {
            (Self::To(next), Volume::Vbq(_)) => message::vbq_rotated(current, next),
            (Self::To(next), Volume::Vlf(_)) => message::vlf_rotated(current, next),
            (Self::Stuck, Volume::Vbq(_)) if !was_stuck => message::no_vbq_to_rotate_to(current),
            (Self::Stuck, Volume::Vlf(_)) if !was_stuck => message::no_vlf_to_rotate_to(current),
            _ => return,
        });
    }
}

/// The files as they stand, with the bytes that each holds.
pub struct Space<'a, Used> {
    pub storage: &'a Storage,
    pub volumes: &'a Volumes,
    pub used: Used,
}

impl<Used: Fn(Volume) -> u64> Space<'_, Used> {
    /// A file is defined if it is in the rotation, is current, or holds anything.
    fn status(&self, volume: Volume) -> Result<VolumeStatus> {
        let (rotation, used) = (volume.rotation(self.storage), (self.used)(volume));
        let (allocated, current) = (!self.volumes.deallocated.contains(&volume), self.volumes.is_current(volume));
        let defined = volume.number() <= rotation.files || used > 0 || current || !allocated;
        let status = VolumeStatus { volume, allocated, current, used, capacity: rotation.capacity };
        if defined { Ok(status) } else { Err(Error::NotDefined(volume)) }
    }

    pub fn defined(&self) -> Vec<VolumeStatus> {
        let vbqs = (1..=VbqId::MAX).filter_map(VbqId::new).map(Volume::Vbq);
        let vlfs = (1..=VlfId::MAX).filter_map(VlfId::new).map(Volume::Vlf);
        vbqs.chain(vlfs).flat_map(|volume| self.status(volume)).collect()
    }

    pub fn require_allocated(&self, volume: Volume) -> Result<()> {
        if self.status(volume)?.allocated { Ok(()) } else { Err(Error::NotAllocated(volume)) }
    }

    pub fn turn(&self, current: Volume) -> Turn {
        let (Rotation { capacity, percent, files }, now) = (current.rotation(self.storage), current.number());
        let full = |volume| u128::from((self.used)(volume)) * 100 >= u128::from(capacity) * u128::from(percent);
        if !full(current) {
            return Turn::Stay;
        }
        let mut others = (now + 1..=files).chain(1..now.min(files + 1)).filter_map(|next| current.of_same_kind(next));
        others.find(|next| !full(*next) && !self.volumes.deallocated.contains(next)).map_or(Turn::Stuck, Turn::To)
    }

    /// The volumes with this one allocated; its status before, and the current file that it replaced, if any.
    pub fn allocate(&self, volume: Volume, make_current: bool) -> Result<(Volumes, (VolumeStatus, Option<Volume>))> {
        let (before, mut volumes) = (self.status(volume)?, self.volumes.clone());
        volumes.deallocated.retain(|other| *other != volume);
        volumes.withheld.retain(|other| *other != volume);
        let replaced = (make_current && !before.current).then(|| volumes.switch_to(volume));
        Ok((volumes, (before, replaced)))
    }

    pub fn deallocate(&self, volume: Volume, in_use: bool, utilities: bool) -> Result<Volumes> {
        let (status, mut volumes) = (self.status(volume)?, self.volumes.clone());
        if status.current {
            return Err(Error::Current(volume));
        }
        if in_use {
            return Err(Error::InUse(volume));
        }
        volumes.deallocated.extend(status.allocated.then_some(volume));
        volumes.withheld.retain(|other| *other != volume);
        volumes.withheld.extend((!utilities).then_some(volume));
        Ok(volumes)
    }
}
