//! The messages about what partners send: cards, and the limits on size.

use super::{Message, catalogue::catalogue};
use std::fmt::Display;

catalogue! {
    RST200W card_kept_as_data(mailbox, number, sender, reason)
        "BATCH {mailbox} #{number} FROM {sender} HOLDS A $$ADD THAT IS STORED AS DATA: SCANNING HAD STOPPED WITH REASON CODE {reason}"
        "The data is as it was sent. If the line was meant to begin a batch, see [where scanning stops](partners.md#where-scanning-stops).";
}
