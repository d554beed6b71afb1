//! The messages about what a run leaves open: batches in doubt, possible repeats, and runs that were cut short.

use super::{Message, catalogue::catalogue};
use std::fmt::Display;

catalogue! {
    RST170W batch_in_doubt(mailbox, number, remote, file, cause)
        "BATCH {mailbox} #{number} IS IN DOUBT, AND HELD: {remote} MAY HAVE IT AS {file}: {cause}. IF IT ARRIVED: $$SETTLE BATCHNUM={number} ARRIVED; TO SEND IT AGAIN: $$SETTLE BATCHNUM={number} RESEND"
        "It is flagged `N`. Ask the partner, and then [settle it](operating.md#batches-in-doubt).";
}
