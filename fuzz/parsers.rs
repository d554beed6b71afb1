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

#[path = "../src/cli/utility/deck.rs"]
pub mod deck;

#[path = "../src/exchange"]
pub mod exchange {
    mod change;
    pub mod scan;

    pub use change::*;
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
