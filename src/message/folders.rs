//! The messages of the folder view.

use super::{Message, catalogue::catalogue};
use std::fmt::Display;

catalogue! {
    RST102W delete_undone(mailbox, number, remote, name)
        "BATCH {mailbox} #{number} IS KEPT: {remote} DELETED IT TO MAKE WAY FOR ANOTHER '{name}'"
        "Both batches stay, since an upload [overwrites nothing](folders.md#deleting). If the partner meant to withdraw the earlier one, `restante delete --number N` does.";
}
