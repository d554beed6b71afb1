//! The messages about what partners send: cards, and the limits on size.

use super::{Message, catalogue::catalogue};
use std::fmt::Display;

catalogue! {
    RST200W card_kept_as_data(mailbox, number, sender, reason)
        "BATCH {mailbox} #{number} FROM {sender} HOLDS A $$ADD THAT IS STORED AS DATA: SCANNING HAD STOPPED WITH REASON CODE {reason}"
        "The data is as it was sent. If the line was meant to begin a batch, see [where scanning stops](partners.md#where-scanning-stops).";
    RST201W quota_filling(remote, percent, bytes, quota, batches)
        "REMOTE {remote} HAS USED {percent}% OF ITS QUOTA: {bytes} OF {quota} BYTES, IN {batches} BATCHES"
        "Erase batches that came from it, or raise its [QUOTA](operating.md#quotas). Shown once, and again only after its use has been under 75%.";
    RST202W upload_refused(name, remote, cause)
        "UPLOAD '{name}' FROM {remote} IS REFUSED: {cause}"
        "The partner was told, and nothing of the file is kept. Shown at most once a minute for each remote.";
}
