//! What the fuzz targets share: Restante's parsers, and ways to present an input to them.

mod input;
// The main crate lints these files, as the private modules that they are there.
#[allow(unused, private_interfaces, clippy::all)]
mod parsers;

pub use input::*;
pub use parsers::*;
