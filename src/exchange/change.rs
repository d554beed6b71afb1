//! A change that an operator or a rule asks for. No I/O.

use crate::batch::{Batch, Flags, VbqId};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Change {
    Flags { on: Flags, off: Flags },
    Erase,
    Move(VbqId),
}

impl Change {
    pub const DELETE: Self = Self::Flags { on: Flags::DELETED, off: Flags::NONE };
    /// Makes a held upload a batch like any other.
    pub const RELEASE: Self = Self::Flags { on: Flags::NONE, off: Flags::HELD };

    /// `None` unless there is something to change and no flag is in both. A batch can be sent many
    /// times only if it can be sent, so M brings R with it.
    pub fn flags(on: Flags, off: Flags) -> Option<Self> {
        let on = on | Flags::REQUESTABLE.when(on.has(Flags::MULTXMIT));
        let off = off | Flags::MULTXMIT.when(off.has(Flags::REQUESTABLE));
        (on | off != Flags::NONE && !on.has_any(off)).then_some(Self::Flags { on, off })
    }

    pub fn would_change(self, batch: &Batch) -> bool {
        match self {
            Self::Flags { on, off } => batch.flags.without(off) | on != batch.flags,
            Self::Erase => true,
            Self::Move(vbq) => batch.vbq != vbq,
        }
    }
}
