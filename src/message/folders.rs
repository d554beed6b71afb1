//! The messages of the folder view.

use super::{Message, catalogue::catalogue};
use std::fmt::Display;

catalogue! {
    RST102W delete_undone(mailbox, number, remote, name)
        "BATCH {mailbox} #{number} IS KEPT: {remote} DELETED IT TO MAKE WAY FOR ANOTHER '{name}'"
        "Both batches stay, since an upload [overwrites nothing](folders.md#deleting). If the partner meant to withdraw the earlier one, `restante delete --number N` does.";
    RST103W deleted_unread(mailbox, number, name, remote)
        "BATCH {mailbox} #{number} '{name}' WAS DELETED UNREAD BY {remote}; TO OFFER IT AGAIN: $$STATFLG ID={mailbox} BATCHID=#{number} OFF=D"
        "It was waiting to be fetched. `rclone sync` towards a mailbox [does this](folders.md#clients). If RST102W follows for the batch, nothing needs doing.";
    RST104W upload_withdrawn(mailbox, number, name, remote)
        "BATCH {mailbox} #{number} '{name}' WAS DELETED BY ITS SENDER {remote} BEFORE ANYONE TOOK IT; TO KEEP IT: $$STATFLG ID={mailbox} BATCHID=#{number} OFF=D"
        "The upload was whole and acknowledged. Ask the partner whether it meant to withdraw it. If RST102W follows for the batch, nothing needs doing.";
    RST105W held_replaced(mailbox, number, name, remote)
        "HELD BATCH {mailbox} #{number} IS FLAGGED D: ANOTHER SESSION OF {remote} HAS TAKEN ITS TEMPORARY NAME '{name}'"
        "That is in order if the partner sent the same file again. If two of its jobs share the name, the first job's rename takes the second's file: check both. `restante extract --number N` still gives the replaced data.";
    RST106W read_but_not_closed(mailbox, number, name, remote)
        "BATCH {mailbox} #{number} '{name}' IS NOT FLAGGED T AND MAY BE SENT TWICE: {remote} ASKED FOR ALL OF IT BUT DID NOT CLOSE IT; IF IT ARRIVED: $$STATFLG ID={mailbox} BATCHID=#{number} ON=T"
        "The client was killed near the end, or left without waiting for its CLOSE, as [lftp's `pget`](folders.md#clients) does. Ask the partner. The next send is logged as a possible repeat.";
    RST107W no_common_algorithm(address, kind, offered)
        "SSH CALLER {address} HAS NO {kind} ALGORITHM IN COMMON WITH THIS SERVER; IT OFFERED: {offered}"
        "Its client needs one of [the server's algorithms](folders.md#setting-up). Shown at most once a minute.";
}
