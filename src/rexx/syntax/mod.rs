//! From source to [`Code`]. Only expressions are parsed by recursion, and their depth is bounded.

mod blocks;
pub mod code;
mod cursor;
mod expression;
mod instruction;
mod lexer;
pub mod radix;
pub mod symbol;
mod template;

use super::{error::Fault, limits};
use code::Code;

/// An error comes with its line.
pub fn parse(source: &[u8]) -> Result<Code, (Fault, u32)> {
    if source.len() > limits::SOURCE_BYTES {
        return Err((Fault::new(5, format!("a script can have at most {} bytes", limits::SOURCE_BYTES)), 1));
    }
    blocks::assemble(source, cursor::Cursor::new(source, lexer::tokens(source)?))
}
