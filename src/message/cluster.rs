//! The messages of a cluster's nodes.

use super::{Message, catalogue::catalogue};
use std::fmt::Display;

catalogue! {
    RST130E part_away(part, cause) "{part} IS AWAY: {cause}" "Partners get a 4xx reply. The node recovers by itself.";
    RST131I part_back(part) "{part} IS BACK" "Transfers are taken again.";
    RST132W node_lost(node) "NODE {node} HAS LET ITS LEASE RUN OUT" "It is dead, paused or cut off. Its uploads stay flagged `I`, and what it was sending is offered again.";
    RST133W lease_lost(node) "THIS NODE, {node}, LOST ITS LEASE AND HAS JOINED AGAIN" "Its transfers from before cannot commit. If it was only slow, raise CLUSTER_LEASE.";
    RST134W database_unsynced() "THE DATABASE RUNS WITH fsync=off" "A power cut there can lose acknowledged batches.";
    RST230W node_name_shared(node) "ANOTHER RUNNING NODE IS ALSO NAMED {node}" "No batch is at risk, but the log and the console cannot tell the two apart. Give each its own RESTANTE_NODE, and restart it.";
    RST231W database_clock_jumped(way, seconds) "THE DATABASE'S CLOCK HAS JUMPED {way} BY {seconds} SECONDS" "It was set, or another host has taken over. Leases and upkeep go on.";
    RST232W store_not_private(cause) "THE BATCH STORE COULD NOT BE CLOSED TO OTHER USERS: {cause}" "Run `chmod -R o-rwx` on it as its owner, or mount it with such permissions.";
    RST233W node_waiting(cause) "THIS NODE CANNOT START YET, AND KEEPS TRYING: {cause}" "It takes no connections meanwhile, and says this each minute. SIGTERM stops it.";

    RST140E list_cut_off(list) "AUTO CONNECT {list} WAS BROKEN OFF: THIS NODE'S LEASE RAN OUT; TO RUN IT AGAIN: $$CONNECT L={list}" "Another node may run the list now. What was not sent waits for the next run.";
    RST141W rule_postponed(about) "THE RULE FOR {about} WAS BROKEN OFF, AND RUNS AGAIN" "This node's lease ran out, or the database or the store stayed away. It runs from its first instruction, on this node or another.";

    RST150I access_adopted(file, aside) "THE CLUSTER HAS ALL THAT WAS IN {file}, WHICH IS NOW {aside}" "Passwords, keys, grants and accounts are in the database. The file is no longer needed.";
    RST151W access_unused(file) "{file} IS NOT USED: THE CLUSTER HAS ITS OWN PASSWORDS AND GRANTS" "Remove it. If `init` made it on this node, the passwords in demo/ open nothing either.";
    RST152I access_replaced(aside) "THE PASSWORDS AND GRANTS THAT THIS MIGRATION REPLACES ARE KEPT IN {aside}" "It has the form of an `access` file.";
    RST153E access_note_unreadable(note, cause) "NOTHING IN THE DATABASE'S NOTE {note} IS HONOURED: {cause}" "It was changed by hand, or by a later release. Other remotes are not affected.";
    RST154W node_differs(node, parts) "NODE {node} DIFFERS FROM THIS NODE IN {parts}" "Give all nodes the same files, and `$$REFRESH ODF` on each.";
    RST155I node_agrees(node) "NODE {node} NO LONGER DIFFERS FROM THIS NODE" "Their settings are the same again.";
    RST156I node_line(node, state, version, silent, odf, remarks) "NODE={node} {state} VERSION={version} SILENT={silent}S ODF={odf}{remarks}" "A line of `$$LIST NODES`. ODF is a digest of the settings that nodes must share.";
    RST157I no_nodes() "NO NODE OF A CLUSTER IS RUNNING" "The answer to `$$LIST NODES`, also on a site that is no cluster.";
    RST158W node_silent(node) "NODE {node} DID NOT ANSWER" "Its sessions and runs are left out, and the command may not have reached it.";
    RST159W nodes_unasked(cause) "THE OTHER NODES COULD NOT BE ASKED: {cause}" "The answer is for this node alone.";
}
