//! The messages about running out of space, descriptors or memory.

use super::{Message, catalogue::catalogue};
use std::fmt::Display;

catalogue! {
    RST210W index_in_memory(cause) "THE INDEX IS KEPT IN MEMORY FOR NOW: {cause}"
        "All work goes on. It returns to the disk by itself when there is room.";
    RST211I index_on_disk() "THE INDEX IS ON THE DISK AGAIN" "Follows RST210W.";
    RST212W reserve_in_use(cause) "THE JOURNAL IS USING ITS RESERVE: {cause}"
        "New batches are refused. Downloads and `erase` go on. See [a full disk](storage.md#a-full-disk).";
    RST213I reserve_restored() "THE JOURNAL'S RESERVE IS WHOLE AGAIN" "Follows RST212W.";
    RST214W trace_cut_short(name, cause) "THE TRACE {name} ENDS EARLY: {cause}" "Its session goes on.";
}
