//! The messages about what a run leaves open: batches in doubt, possible repeats, and runs that were cut short.

use super::{Message, catalogue::catalogue};
use std::fmt::Display;

catalogue! {
    RST170W batch_in_doubt(mailbox, number, remote, file, cause)
        "BATCH {mailbox} #{number} IS IN DOUBT, AND HELD: {remote} MAY HAVE IT AS {file}: {cause}. IF IT ARRIVED: $$SETTLE BATCHNUM={number} ARRIVED; TO SEND IT AGAIN: $$SETTLE BATCHNUM={number} RESEND"
        "It is flagged `N`. Ask the partner, and then [settle it](operating.md#batches-in-doubt).";
    RST171W still_in_doubt(list, remote, numbers) "AUTO CONNECT {list}: BATCHES FOR {remote} ARE STILL HELD IN DOUBT: {numbers}; SEE $$LIST DOUBTS"
        "Each run that calls the remote says this, and is not clean, until they are settled.";
    RST172I doubt_line(numbers, remote, list, since, file, cause) "BATCHES={numbers} RMT={remote} L={list} SINCE={since} FILE={file}: {cause}"
        "A line of `$$LIST DOUBTS`: one file, and the batches that went in it.";
    RST173I no_doubts() "NO BATCH IS IN DOUBT" "The answer to `$$LIST DOUBTS`.";
    RST174I doubt_settled(numbers, remote, who, choice) "THE DOUBT ABOUT {numbers} FOR {remote} WAS SETTLED BY {who}: {choice}"
        "All batches that went in the file are settled together.";
    RST175I not_settled(cause) "NOTHING WAS SETTLED: {cause}" "Another operator may have been first. `restante history` shows who.";
    RST176W possible_repeat(list, mailbox, number, remote) "AUTO CONNECT {list} SENT BATCH {mailbox} #{number} TO {remote} AS A POSSIBLE REPEAT"
        "An earlier send may have arrived too. Ask the partner whether it has the batch twice.";
    RST177I list_possible_repeats(count, list) "POSSIBLY REPEATED TRANSMISSION OF {count} BATCHES FOR {list}" "A total of the run. RST176W names each.";
    RST178W list_not_clean(list, cause) "AUTO CONNECT {list} WAS NOT CLEAN: {cause}" "A call or a file failed, or batches are still held in doubt. This is said whatever `SUMMARY=` is.";
    RST179W list_cut_short(list, started, on_node, sent, collected, on_the_way)
        "AUTO CONNECT {list}, BEGUN AT {started}{on_node}, WAS CUT SHORT AFTER IT SENT {sent} AND COLLECTED {collected} BATCHES{on_the_way}; TO RUN IT AGAIN: $$CONNECT L={list}"
        "Its server crashed, or lost its lease. Its summary record has failure code 001, and the totals that the log holds. Batches that were on their way are named, and count as failed sends. The partner may have them, and the next call looks.";
}
