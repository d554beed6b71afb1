//! The messages of a cluster's nodes.

use super::{Message, catalogue::catalogue};
use std::fmt::Display;

catalogue! {
    RST130E part_away(part, cause) "{part} IS AWAY: {cause}" "Partners get a 4xx reply. The node recovers by itself.";
    RST131I part_back(part) "{part} IS BACK" "Transfers are taken again.";
    RST132W node_lost(node) "NODE {node} HAS LET ITS LEASE RUN OUT" "It is dead, paused or cut off. Its uploads stay flagged `I`, and what it was sending is offered again.";
    RST133W lease_lost(node) "THIS NODE, {node}, LOST ITS LEASE AND HAS JOINED AGAIN" "Its transfers from before cannot commit. If it was only slow, raise CLUSTER_LEASE.";
    RST134W database_unsynced() "THE DATABASE RUNS WITH fsync=off" "A power cut there can lose acknowledged batches.";
}
