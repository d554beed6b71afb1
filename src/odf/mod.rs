//! ODF text to typed settings. No I/O.

mod settings;

pub use settings::*;
