//! The vocabulary of batches: IDs, flags, selectors and data formats. No I/O.

mod card;
pub mod chunk;
pub mod codepage;
mod criteria;
mod flags;
mod id;
mod listing;
mod record;
mod render;
mod select;
mod target;
mod text;

pub use card::{Disposition, Operands, Scan};
pub use chunk::Chunk;
pub use criteria::{Criteria, GivenBid, Numbers, Status};
pub use flags::{FlagFilter, Flags};
pub use id::{Arrival, BatchId, BatchNumber, InvalidName, MailboxId, Name, Shorten, VbqId, VlfId};
pub use listing::{DirForm, unix_date};
pub use record::{Attributes, Batch, Content, Format, Layout};
pub use render::{Form, Renderer};
pub use select::{BidPattern, MAX_NAME, MailboxPattern, Selection, split_number, wildcard_matches};
pub use target::{BadTarget, Target};
pub use text::{decode_name, hex, unquoted, words, yes_or_no};
