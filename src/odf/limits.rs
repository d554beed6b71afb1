//! Bounds on what a file can cost. docs/odf.md lists them.

/// The size of the file as saved.
pub const MAX_BYTES: u64 = 64 << 20;
/// Characters in a line that is not a comment.
pub const MAX_LINE: usize = 4096;
/// Keywords and list entries in the whole file.
pub const MAX_ITEMS: usize = 2_000_000;
/// Values of one keyword that takes a list; a day has 1,440 times.
pub const MAX_VALUES: usize = 2000;
/// Errors shown, and warnings shown. The rest are counted.
pub const MAX_DIAGNOSTICS: usize = 1000;
