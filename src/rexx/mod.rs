//! Classic REXX at the level of TSO/E. docs/rexx.md describes the language.
//!
//! `syntax` turns source into a flat list of clauses, `machine` runs them, `builtin` holds the functions and `number`
//! the decimal arithmetic. Nothing here does I/O: commands, output, time and other scripts come through [`Host`].
//!
//! A script is not trusted. What it can use up is bounded in `limits`, and however it goes wrong, the result is an
//! [`Error`] with one of REXX's numbers.

mod builtin;
mod error;
mod host;
mod limits;
mod machine;
mod number;
mod program;
mod stack;
mod syntax;
#[cfg(test)]
mod tests;
mod variables;
mod words;

pub use error::Error;
pub use host::{Ending, Host, Interruption, Outcome};
pub use limits::STACK_BYTES;
pub use machine::run;
pub use program::Program;
pub use variables::Variables;
