//! What the simulated machine can run out of, and which operations then fail.

use rustix::io::Errno;
use std::io;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Shortage {
    Descriptors,
    Memory,
    Space,
    /// Like `Space`, on a file system that needs a new block for every write.
    SpaceToOverwrite,
    Quota,
    FileSize,
    Inodes,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Operation {
    Open,
    Create,
    Read,
    Overwrite,
    Lengthen,
    /// A rename, a removal, or a truncation.
    Other,
}

impl Shortage {
    pub const ALL: [Self; 7] = [
        Self::Descriptors,
        Self::Memory,
        Self::Space,
        Self::SpaceToOverwrite,
        Self::Quota,
        Self::FileSize,
        Self::Inodes,
    ];

    fn error(self, operation: Operation) -> Option<io::Error> {
        use Operation::*;
        Some(match (self, operation) {
            (Self::Descriptors, Open | Create) => Errno::MFILE.into(),
            (Self::Memory, _) => Errno::NOMEM.into(),
            (Self::Space, Create | Lengthen) | (Self::SpaceToOverwrite, Create | Lengthen | Overwrite) => {
                Errno::NOSPC.into()
            }
            (Self::Quota, Create | Lengthen) => Errno::DQUOT.into(),
            (Self::FileSize, Lengthen | Overwrite) => Errno::FBIG.into(),
            (Self::Inodes, Create) => crate::repository::embedded::disk::no_inodes(),
            _ => return None,
        })
    }
}

/// A shortage that is to come, or has come.
pub(super) struct Spell {
    pub shortage: Shortage,
    /// How many operations that it could fail are still to succeed.
    pub spared: u64,
    pub lasting: bool,
    pub struck: bool,
}

impl Spell {
    pub fn strike(&mut self, operation: Operation) -> io::Result<()> {
        let Some(error) = self.shortage.error(operation).filter(|_| self.lasting || !self.struck) else {
            return Ok(());
        };
        if let Some(fewer) = self.spared.checked_sub(1) {
            self.spared = fewer;
            return Ok(());
        }
        self.struck = true;
        Err(error)
    }
}
