//! The modules of `src/` that do no I/O, under the paths by which they name each other.
//!
//! A whole module brings any new file of its own with it. If one comes to import something else, add that here.

#[path = "../src/batch/mod.rs"]
pub mod batch;
#[path = "../src/message/mod.rs"]
pub mod message;
#[path = "../src/odf/mod.rs"]
pub mod odf;
#[path = "../src/rexx/mod.rs"]
pub mod rexx;

#[path = "../src/access"]
pub mod access {
    mod role;

    pub use role::*;
}

#[path = "../src/autoconnect"]
pub mod autoconnect {
    mod order;

    pub use order::*;
}

#[path = "../src/cli"]
pub mod cli {
    pub mod jobs;
    pub mod selector;

    pub mod utility {
        pub mod deck;
        pub mod plan;
    }

    /// Stands in for the one in `mod.rs`, which also has the errors of files and sockets.
    #[derive(Debug, thiserror::Error)]
    pub enum Error {
        #[error("{0}")]
        Said(String),
    }

    pub type Result<T, E = Error> = std::result::Result<T, E>;
}

/// Stands in for `clock.rs`, so that an input means the same on any day.
pub mod clock {
    use jiff::{Timestamp, ZonedDateTime, tz::TimeZone};

    pub struct Clock;

    impl Clock {
        pub fn now(&self) -> Timestamp {
            Timestamp::constant(1_767_600_000, 0)
        }

        pub fn zone(&self) -> TimeZone {
            TimeZone::posix("CST6CDT,M3.2.0,M11.1.0").unwrap()
        }

        pub fn local_now(&self) -> ZonedDateTime {
            self.now().to_zoned_datetime(self.zone())
        }
    }
}

#[path = "../src/operator"]
pub mod operator {
    pub mod command;
    mod operands;
}

#[path = "../src/sftp"]
pub mod sftp {
    pub mod client {
        pub mod packets;
    }

    pub mod server {
        pub mod packets;
    }
}

#[path = "../src/exchange"]
pub mod exchange {
    mod change;
    mod choice;
    pub mod scan;

    pub use {change::*, choice::*};
}

#[path = "../src/ftp"]
pub mod ftp {
    pub mod options;

    pub mod wire {
        pub mod address;
        mod codec;
        mod command;
        mod lines;
        mod reply;

        pub use {codec::*, command::*, lines::*, reply::*};

        /// Stands in for the one in `control.rs`, which holds a socket.
        pub const KEEP_ALIVE: u32 = 120;
    }
}

/// Stands in for `trace.rs`, which writes files.
pub mod trace {
    #[derive(Debug, Clone, Copy, PartialEq)]
    pub enum Side {
        Client,
        Server,
    }
}

#[path = "../src/repository"]
pub mod repository {
    mod activity;
    mod entry;
    #[path = "embedded/frames.rs"]
    pub mod frames;

    pub use {activity::*, entry::*};

    /// Stands in for `embedded/files.rs`, which writes files.
    mod files {
        pub const HEADER: usize = 16;
    }
}

#[path = "../src/rules"]
pub mod rules {
    mod agent;
    pub mod language;

    pub use agent::*;
}
