//! Every console message. `CMB` IDs are the original product's; `RST` IDs are ours.

use super::Message;
use std::fmt::Display;

macro_rules! catalogue {
    ($($id:ident $name:ident($($field:ident),*) $text:literal $help:literal;)*) => {
        $(
            #[doc = $help]
            pub fn $name($($field: impl Display),*) -> Message {
                Message::new(stringify!($id), &format!($text))
            }
        )*

        #[cfg(test)]
        pub(super) const CATALOGUE: &[(&str, &str, &str)] = &[$((stringify!($id), $text, $help)),*];
    };
}
pub(super) use catalogue;

catalogue! {
    CMB002I ready(version) "Restante {version} INITIALIZATION COMPLETE" "The server is taking connections and commands.";
    CMB004I unknown_command(command, hint) "INVALID Restante REQUEST - {command}: {hint}" "The command is unknown or incomplete.";
    CMB006I shutdown_complete() "Restante SHUTDOWN COMPLETE" "Everything is synced.";
    CMB012I shutdown_accepted() "SHUTDOWN REQUEST ACCEPTED" "No new session starts; transfers in progress finish.";
    CMB017I directory_line(mailbox, number, blocks, bid, created, flags, vbq)
        "{mailbox:8} #{number} CT={blocks:09} BID={bid:24} {created} {flags} {vbq}"
        "One batch. CT counts blocks of 256 KiB, or records under COUNT=RECORD; the flag columns are `ICADRTLNEUMXBQSZ`.";
    CMB027I bad_batch_id(cause) "COMMAND INVALID. 'BATCHID' FORMAT INCORRECT: {cause}" "Write `'exact'`, `\"prefix\"` or `#number`.";
    CMB037I list_missing() "$$CONNECT INVALID. LISTNAME MUST BE ENTERED" "Add `L=list`.";
    CMB038I list_undefined() "$$CONNECT INVALID. LISTNAME NOT DEFINED TO Restante" "The ODF has no FTP list of that name.";
    CMB039I batch_id_needs_mailbox() "COMMAND INVALID. 'ID' IS REQUIRED WHEN BATCHID IS USED" "Add `ID=mailbox`.";
    CMB040I list_started(list) "AUTO CONNECT FOR {list} ACTIVATED" "A run has begun.";
    CMB041I list_busy() "$$CONNECT INVALID. LISTNAME IN USE FOR PREVIOUS AUTO CONNECT" "Try again when the run has ended.";
    CMB042I list_ending(list) "AUTO CONNECT FOR {list} IS ENDING" "The run's totals follow.";
    CMB043I list_sent(count, list) "SUCCESSFUL TRANSMISSION OF {count} BATCHES FOR {list}" "A total of the run.";
    CMB044I list_send_failures(count, list) "FAILED TRANSMISSION OF {count} BATCHES FOR {list}" "These batches are still waiting, or are held in doubt.";
    CMB045I list_collected(count, list) "SUCCESSFUL COLLECTION OF {count} BATCHES FOR {list}" "A total of the run.";
    CMB046I list_collect_failures(count, list) "FAILED COLLECTION OF {count} BATCHES FOR {list}" "A warning names each file. The next run tries those that are still there.";
    CMB047I list_complete(list, time) "AUTO CONNECT COMPLETE FOR {list} AT {time}" "The run is over.";
    CMB048I list_error(list, code, remote, cause) "WARNING: AUTO CONNECT {list} ERROR ({code}) WITH {remote}: {cause}" "Part of a run failed, with this failure code.";
    CMB077I processed(file) "REQUEST PROCESSED: {file}" "`$$DUMP` has written this file.";
    CMB080I shutting_down() "REQUEST INVALID DURING $$SHUTDOWN" "Only commands that display, `$$STOP` and `$$SHUTDOWN,I`, still run.";
    CMB081I shutdown_pending(sessions) "Restante SHUTDOWN PENDING. WAITING FOR {sessions} REMOTES NOW IN USE" "`$$SHUTDOWN,I` or a second signal ends them now.";
    CMB100W log_failed(cause, record) "THE LOG CANNOT BE WRITTEN: {cause}: {record}" "The record is kept only in this message.";
    CMB141E numbers_exhausted() "BATCH ADD FAILURE. ALL AVAILABLE BATCH NUMBERS USED" "The repository holds 9,999,999 batches.";
    CMB142I numbers_rolled_over() "MAXIMUM BATCH NUMBER REACHED. ROLLOVER TO FIND AN AVAILABLE BATCH NUMBER" "Batches stay in arrival order.";
    CMB160I bad_mailbox(cause) "INVALID ID ENTERED: {cause}" "The mailbox ID is malformed.";
    CMB162I bad_flags_on() "INVALID \"ON\" FLAGS" "Use letters of RDTEM.";
    CMB163I bad_flags_off() "INVALID \"OFF\" FLAGS" "Use letters of RDTEMN.";
    CMB164I bad_statflg(cause) "INVALID $$STATFLG COMMAND FORMAT: {cause}" "It needs batches to change, and a change.";
    CMB165I number_needs_mailbox() "MUST ENTER ID= WITH BATCHID NUMBER" "This guards against a mistyped number.";
    CMB166I no_batches() "NO BATCHES FOUND TO MATCH ID/BID" "Nothing was selected.";
    CMB167I flags_updated(count) "STATUS FLAGS HAVE BEEN SUCCESSFULLY UPDATED: {count} BATCHES CHANGED" "The result of `$$STATFLG`.";
    CMB170I batch_numbers(maximum, current, last, rolled)
        "MAXIMUM BATCHES {maximum:07}, CURRENT BATCHES {current:07}, LAST USED {last:07}, ROLLED {rolled:07}"
        "The state of the batch numbers at start.";
    CMB180I bad_stop(hint) "$$STOP INVALID SYNTAX: {hint}" "Say what is to stop.";
    CMB181I not_active() "$$STOP SPECIFIED NAME NOT FOUND OR INACTIVE" "Nothing of that name is running.";
    CMB182I stop_accepted() "$$STOP COMMAND ACCEPTED" "Without `I`, a transfer in progress finishes.";
    CMB192I bad_operand(operand) "INVALID OR DUPLICATE PARAMETER {operand}" "The command does not take this operand, or takes it once.";
    CMB193I bad_value(operand, cause) "INVALID VALUE SPECIFIED FOR {operand}: {cause}" "The operand's value is wrong or missing.";
    CMB197I one_batch_needs_id() "ONEBATCH=YES INVALID UNLESS BATCHID ALSO SPECIFIED" "Add `BATCHID=`.";
    CMB206I list_not_started(list, cause) "AUTO CONNECT FAILED FOR LISTNAME {list} - {cause}" "The run did not start, and is not queued.";
    CMB207I list_queued(list, cause) "AUTO CONNECT QUEUED FOR LISTNAME {list} - {cause}" "It starts as soon as it can, even after a restart.";
    CMB208I list_reactivated(list) "QUEUED AUTO CONNECT SUCCESSFULLY REACTIVATED FOR LISTNAME {list}" "The wait is over.";
    CMB209I queue_title() "STATUS OF QUEUED AUTO CONNECTS:" "The heading of `$$LIST ACQUEUE`.";
    CMB210I queue_columns() "LISTNAME PRIORITY   DATE  TIME REASON   ENTRY #" "The columns of the next message.";
    CMB211I queue_line(list, place, time, reason, entry) "{list:8} {place:010} {time} {reason:8} {entry:010}" "One queued start. PRIORITY is its place in the queue.";
    CMB212I queue_empty() "NO Restante AUTO CONNECTS QUEUED" "The queue is empty.";
    CMB213I bad_entry() "INVALID ENTRY # VALUE" "Give `ENTRY=ALL`, or a number that `$$LIST ACQUEUE` shows.";
    CMB215I unqueued() "$$DELACQ COMMAND PROCESSED" "Those starts will not run.";
    CMB219I current_files(vbq, vlf) "CURRENT COLLECTION FILES ARE {vbq} AND {vlf}" "New batches and log records go to these.";
    CMB232I end_of(display) "END OF {display}" "The display is complete.";
    CMB233I allocated(file, outcome) "{file} {outcome}" "The result of `$$ALLOC`.";
    CMB234I file_line(file, state, folder) "{file:5} {state:5} {folder}" "AL is allocated, AL,CC is also current, AL,PD waits to be deallocated, and blank is deallocated.";
    CMB235I space_line(file, percent, capacity, used)
        "{file:5} %USED={percent:03} HI-ALLOC-RBA={capacity:014} HI-USED-RBA={used:014}"
        "A file's capacity and content, in bytes. It may hold more than its capacity.";
    CMB236I current_not_deallocated(file) "{file} NOT DEALLOCATED, IT IS THE CURRENT COLLECTION FILE" "First make another current with `$$ALLOC file,C`.";
    CMB237I deallocated(file) "{file} DEALLOCATED" "Nothing is collected into it or sent from it.";
    CMB238I busy_not_deallocated(file) "{file} NOT DEALLOCATED, ACTIVE FILE I/O" "Try again when its transfers have ended.";
    CMB240I file_undefined(file) "{file} IS NOT ALLOCATED/DEFINED TO THE SYSTEM" "Raise VBQROTAT or VLFROTAT to define more files.";
    CMB245I undefined_not_deallocated(file) "{file} NOT DEFINED TO THE SYSTEM" "There is no such file to deallocate.";
    CMB246I vbq_rotated(from, to) "CURRENT COLLECTION VBQ ROTATED FROM {from} TO {to}" "The first reached VBQPCT.";
    CMB246I vlf_rotated(from, to) "CURRENT LOG FILE ROTATED FROM {from} TO {to}" "The first reached VLFPCT.";
    CMB246I no_vbq_to_rotate_to(vbq) "CURRENT COLLECTION ROTATE NEEDED, NO SUITABLE VBQ FOUND (CC VBQ = {vbq})" "Collection goes on in the current file.";
    CMB246I no_vlf_to_rotate_to(vlf) "CURRENT LOG FILE ROTATE NEEDED, NO ELIGIBLE VLF FOUND (CC VLF = {vlf})" "Logging goes on in the current file.";
    CMB248I bad_refresh() "INVALID $$REFRESH COMMAND SYNTAX" "Give ODF, FILES or RULES.";
    CMB249I files_refreshed() "FILES REFRESHED" "The files follow.";
    CMB251E logon_refused(remote, address, cause) "LOGON SECURITY CHECK FAILED - RMT={remote} FROM {address}: {cause}" "The partner is not told the cause.";
    CMB422I space_columns() "FILE  PCT       CAPACITY      DISK FREE           USED" "The heading of `$$SPACEX`.";
    CMB423I space_row(file, percent, capacity, free, used) "{file:5} {percent:3} {capacity:14} {free:14} {used:14}" "One file, in bytes. A bucket has `-` for its free space.";
    CMB427I directory_bid(number, bid) "#{number} BID={bid}" "The whole batch ID of the batch above.";
    CMB482I session_line(thread, remote, address, doing) "SESS ID={thread} RMT={remote:8} {address} {doing}" "One FTP session.";
    CMB510I dialog_tracing(state, count) "DIALOG TRACING WAS TURNED {state} FOR {count} REMOTES." "It applies to sessions that begin from now on.";
    CMB511I transfer_tracing(state, count) "FTP TRACING WAS TURNED {state} FOR {count} REMOTES." "It applies to sessions that begin from now on.";
    CMB800I list_enabled(list, time, who) "LISTNAME {list} ENABLED ON {time} BY {who}" "It can run again.";
    CMB801I enable_undefined(list) "$$ENABLE INVALID. LISTNAME {list} NOT DEFINED." "The ODF has no FTP list of that name.";
    CMB802I list_disabled(list, time, who) "LISTNAME {list} DISABLED ON {time} BY {who}" "It does not start until `$$ENABLE`, even after a restart.";
    CMB803I disable_undefined(list) "$$DISABLE INVALID. LISTNAME {list} NOT DEFINED." "The ODF has no FTP list of that name.";
    CMB804I lists_title() "STATUS OF LISTNAMES:" "The heading of `$$LIST LISTNAME`.";
    CMB805I list_state(list, state) "LISTNAME={list:8} {state}" "One list. At start, each disabled list is shown.";
    CMB806I list_already(list, state) "LISTNAME {list} ALREADY {state}" "Nothing changed.";
    CMB807I start_disabled(list) "AUTO CONNECT FOR {list} UNABLE TO START - LISTNAME DISABLED." "Use `$$ENABLE` first.";
    CMB808I timed_start_disabled(list) "TIMED AUTO CONNECT FOR {list} UNABLE TO START - LISTNAME DISABLED." "That time is not made up.";
    CMB809I queued_start_disabled(list) "QUEUED AUTO CONNECT UNSUCCESSFULLY REACTIVATED FOR DISABLED LISTNAME {list}" "It has left the queue.";
    CMB2101I ftp_started() "FTP IS STARTED" "Partners can connect, and lists can run.";
    CMB2105E ftp_not_configured() "FTP CANNOT BE STARTED. FTP=NO SPECIFIED IN THE ODF." "Change the ODF and restart.";
    CMB2106W ftp_already_active() "FTP IS ALREADY ACTIVE" "Nothing changed.";
    CMB2109I listening(protocol, address) "{protocol} LISTENER INITIALIZATION COMPLETE ON {address}" "Partners can connect here.";
    CMB2125I ftp_stopping() "FTP END-OF-BATCH SHUTDOWN IN PROGRESS" "Until `$$START FTP`, callers get 421, and lists are queued or refused.";
    CMB2126I ftp_stopping_now() "FTP IMMEDIATE SHUTDOWN IN PROGRESS" "The same, and transfers are broken off.";
    CMB2129I session_ended(thread, remote, code) "FTP SESSION END ON THREAD={thread}, RMT={remote}, CC={code}" "Shown under CONSLOG=YES.";
    CMB2130I no_threads(address) "CONNECT REQUEST FROM {address} REJECTED DUE TO NO AVAILABLE THREADS" "FTP_MAX_SERVER_THREADS is reached. Shown at most once a minute.";
    CMB2133I session_logged_on(thread, remote, address) "FTP CLIENT LOGGED IN ON THREAD={thread}, RMT={remote} FROM {address}" "Shown under CONSLOG=YES.";
    CMB2137W no_auto_connect(cause) "$$CONNECT CANNOT BE PROCESSED, {cause}" "Lists run only in a server with FTP=YES.";
    CMB2173E script_failed(thread, cause) "FTP CLIENT SESSION TERMINATED ON {thread} DUE TO SCRIPT: {cause}" "The script is missing or faulty, or was stopped by the timer.";
    CMB2349I certificate_expiring(time, name) "WARNING Certificate will EXPIRE {time} {name}" "Shown at start and daily, under SSL_CHECK_CERT_EXPIRE.";
    CMB2350I certificate_expired(time, name) "WARNING Certificate has EXPIRED {time} {name}" "Shown at start and daily, under SSL_CHECK_CERT_EXPIRE.";
    CMB2351I certificates_title() "STATUS of ALL Restante CERTIFICATES:" "The heading of `$$LIST CERT`.";
    CMB2352I certificate_title() "STATUS of Restante SERVER CERTIFICATE:" "The heading of `$$LIST CERT,SERVER`.";
    CMB2353I certificate_line(state, time, name) "Certificate {state} {time} {name}" "One certificate, as its file is now.";
    CMB2354I no_certificates() "$$LIST CERT CANNOT BE PROCESSED WITHOUT SSL=YES" "TLS is off.";
    CMU001T utilities_ended(cause) "The utilities cannot start: {cause}" "The cards or the site cannot be read.";
    CMU002T no_cards() "No valid control cards found, utility terminated" "The cards name no utility.";
    CMU004E unknown_utility(name) "Unidentified utility name - {name}" "The first card must name a utility.";
    CMU006E bad_card(keyword, utility) "The control card is invalid: {utility} does not take {keyword} here" "No utility has run.";
    CMU009E bad_card_value(keyword, cause) "Invalid value for {keyword}: {cause}" "No utility has run.";
    CMU010E card_repeated(keyword) "Previously coded parameter {keyword}" "Only BATCHNUM and FAILCODE may be repeated.";
    CMU011S wrong_vpf(vpf) "VPF= does not name this site's repository, which is {vpf}" "Correct the card, leave it out, or give `--site`.";
    CMU012W none_selected() "Warning, No batches were selected" "Nothing was done.";
    CMU013I utility_completed(utility, code, highest) "{utility} completed, highest Return Codes are, this utility {code:03}, this execution {highest:03}" "After 8 or more, no further utility runs.";
    CMU017E card_missing(what, utility) "{utility} needs {what}" "No utility has run.";
    CMU025E selector_missing() "At least one batch selection parameter must be specified" "For every batch, give the mailbox as `*`.";
    CMU026E flags_missing() "Give flags to turn on or off, with none in both" "M on turns R on, and R off turns M off.";
    CMU028W no_records() "Warning, No log records selected" "The report is empty.";
    CMU035E card_needs_mailbox() "ID= must be specified if BATCHID= is specified" "It may be `*`.";
    CMU044W records_padded() "Warning, One or more records have been padded" "They were shorter than the record length.";
    CMU045W records_truncated() "Warning, One or more records have been truncated" "The stored batch is whole.";
    CMU046W extracted_again() "Warning, One or more extracted batches have been extracted again" "`DELETE=YES` or `STATNOT=E` avoids that.";
    CMU047E card_expected() "$$ADD control record is expected in input data" "With no mailbox given, the input must begin with a card.";
    CMU050E card_lacks_mailbox() "ID= not specified on $$ADD card" "Give the mailbox on the first card, or to the utility.";
    CMU089W extracted_incomplete() "Incomplete batch EXTRACTED successfully, however data may be missing" "It was asked for by number or by status.";
    CMU091W extracted_deleted() "One or more batches flagged for delete were successfully EXTRACTED" "They were asked for by number or by status.";
    CMU106W none_changed() "Warning, No batches were selected that required changes" "Nothing was done.";
    CMU134W batch_in_use(mailbox, number) "Batch not changed - Batch in Use ID={mailbox} BATCH NUM={number}" "It is being transferred, its end-of-batch rule has yet to end, or its VBQ is closed to utilities. Try again later.";
    CMU140W logfile_failed(cause) "I/O error writing to sequential log file: {cause}" "The utility's own work is done.";
    RST001E writes_stopped(cause) "ALL WRITING HAS STOPPED: {cause}" "A sync failed, so the disk's state is unknown. Mend the disk and restart.";
    RST002W torn_tail(file, copy) "AN UNFINISHED WRITE WAS CUT FROM {file}; A COPY IS IN {copy}" "Usual after a power cut. It held nothing that was acknowledged.";
    RST003E journal_damaged(file, offset, copy) "{file} IS DAMAGED AT BYTE {offset}; A COPY OF THOSE BYTES IS IN {copy}" "A batch whose record lay there has its earlier flags, or is missing. Compare with `report`.";
    RST004E damage_found(cause) "A CONTROL RECORD CANNOT BE READ: {cause}" "That batch is left out. Run `verify`, then `reindex`.";
    RST005E batch_damaged(mailbox, number, cause) "BATCH {mailbox} #{number} IS DAMAGED AND NOW FLAGGED N: {cause}" "It is no longer offered. Have it sent again.";
    RST006I index_rebuilt(batches) "THE INDEX WAS REBUILT FROM THE JOURNAL: {batches} BATCHES" "Nothing needs doing.";
    RST007W collection_interrupted(mailbox, number) "BATCH {mailbox} #{number} WAS BEING COLLECTED WHEN THE SERVER STOPPED, AND IS FLAGGED I" "Its sender got no acknowledgement.";
    RST008W send_interrupted(mailbox, number) "BATCH {mailbox} #{number} WAS BEING SENT WHEN THE SERVER STOPPED; ITS NEXT SEND IS A POSSIBLE REPEAT" "If a list was sending it, do not send it by hand: the next call [looks whether it arrived](sending.md#when-a-send-does-not-end-in-good-order), and then flags it `T`, sends it again or holds it in doubt. If a partner was fetching it, ask whether it arrived.";
    RST009W sends_in_doubt() "THE RECORD OF A SEND MAY HAVE BEEN LOST; THE LOG MARKS THE SENDS OF ALL EARLIER BATCHES AS POSSIBLE REPEATS" "Follows a power cut or journal damage.";
    RST010W transmit_locked(mailbox, number)
        "TRANSMIT-ONCE BATCH {mailbox} #{number} BROKE OFF AND IS LOCKED; TO RELEASE IT: $$STATFLG ID={mailbox} BATCHID=#{number} OFF=N"
        "Release it if the partner does not have it.";
    RST011E storage_refused(who, cause) "A TRANSFER FOR {who} FAILED: {cause}" "The repository could not take or give a batch.";
    RST012E journal_rolled_back() "THE JOURNAL LACKS RECORDS THAT THE INDEX HAD SEEN" "It was cut short or replaced. Recent batches may be missing, and sent ones offered again. Compare with `report`.";
    RST013W space_not_freed(cause) "SPACE COULD NOT BE GIVEN BACK: {cause}" "No batch is harmed. It is tried again later.";
    RST014W orphan_kept(file, copy) "{file} BELONGS TO NO BATCH AND IS NOW {copy}" "After a power cut, an upload that was never acknowledged. After journal damage, perhaps a lost batch.";
    RST015E not_copied(cause) "DAMAGED AND NOT COPIED: {cause}" "The rest is backed up or restored. In the copy such a batch is empty and flagged I. Have it sent again.";
    RST020W time_missed(list, time, count) "AUTO CONNECT {list} DID NOT RUN AT {time} ({count} MISSED IN ALL); TO RUN IT NOW: $$CONNECT L={list}" "The server was down at that time.";
    RST021I list_retry(list, remote, seconds) "AUTO CONNECT {list} WILL TRY {remote} AGAIN IN {seconds} SECONDS" "RETRY and DELAY govern this.";
    RST022W unconfirmed(mailbox, number, remote)
        "BATCH {mailbox} #{number} MAY BE WHOLE, BUT {remote} DID NOT CONFIRM IT AND MAY NOT OFFER IT AGAIN"
        "It is flagged I. Ask the partner to offer it again, or extract it by number.";
    RST023I script_said(list, remote, text) "SCRIPT OF {list} FOR {remote}: {text}" "A script's `!WTO`.";
    RST024W trace_failed(folder, cause) "NO TRACE CAN BE WRITTEN IN {folder}: {cause}" "The session goes on without one.";
    RST025I call_line(thread, remote, list) "SESS ID={thread} RMT={remote:8} CALLED BY {list}" "One session of an auto connect list.";
    RST026W list_caution(list, remote, text) "AUTO CONNECT {list} WITH {remote}: {text}" "The file has moved, but something about it is worth a look.";
    RST027I list_remark(list, remote, text) "AUTO CONNECT {list} WITH {remote}: {text}" "Why a file was not moved, where that is in order.";
    RST028I list_settling(list, remote, seconds) "AUTO CONNECT {list} WAITS {seconds} SECONDS FOR NEW FILES AT {remote} TO SETTLE" "RECV_SETTLE governs this.";
    RST030W not_granted(remote, right, mailbox, outcome) "REMOTE {remote} HAS NO {right} GRANT FOR MAILBOX {mailbox}: {outcome}" "Use `restante grant` if it should have one.";
    RST031E access_unreadable(cause) "NO LOGON OR GRANT IS HONOURED UNTIL THIS IS MENDED: {cause}" "The `access` file is malformed or unreadable.";
    RST032W address_blocked(address, seconds) "{address} IS BLOCKED FOR {seconds} SECONDS AFTER REPEATED FAILED LOGONS" "Its open sessions go on. A restart lifts the block.";
    RST033I password_changed(remote, address) "REMOTE {remote} CHANGED ITS PASSWORD, FROM {address}" "It sent `PASS old/new/new`.";
    RST034W certificate_unreadable(cause) "A CERTIFICATE'S EXPIRY CANNOT BE CHECKED: {cause}" "Mend or remove the file.";
    RST220W certificate_passed_over(cause) "A FILE OF TRUSTED CERTIFICATES CANNOT BE READ: {cause}" "Whoever relies on what cannot be read is refused. Every other certificate still counts. Mend or remove the file; no restart is needed.";
    RST040I ftp_sessions(active, limit) "STATUS OF FTP SESSIONS: {active} OF {limit} SERVER SESSIONS ACTIVE" "The heading of `$$LIST FTP`.";
    RST041I list_running(list, on_node) "AUTO CONNECT {list} IS RUNNING{on_node}" "A line of `$$LIST FTP`.";
    RST042E command_failed(cause) "THE COMMAND FAILED: {cause}" "The cause says why.";
    RST043W odf_warning(line, text) "ODF LINE {line}: {text}" "`restante check` shows the same.";
    RST044E accept_failed(cause) "A CONNECTION COULD NOT BE ACCEPTED: {cause}" "Usually the limit on open files is too low.";
    RST045I mainframe_only(what) "{what} HAS A MEANING ONLY ON Z/OS" "It concerns SNA, BSC, VSAM or the panels. Nothing was done.";
    RST046I help_line(verb, operands, help) "{verb} {operands}: {help}" "A line of `$$HELP`.";
    RST047I odf_refreshed(remotes, lists) "THE ODF IS REFRESHED: {remotes} REMOTES, {lists} LISTS" "Sessions and runs in progress keep the definitions that they began with.";
    RST048E odf_refused(cause) "THE ODF IS NOT REFRESHED, AND THE OLD SETTINGS STAY: {cause}" "Mend it and refresh again.";
    RST049W needs_restart(what) "A CHANGE TO {what} TAKES EFFECT ONLY AT THE NEXT START" "The rest of the ODF was taken in.";
    RST050I deallocation_waits(file, seconds) "{file} IS IN USE; ITS DEALLOCATION IS TRIED AGAIN EVERY {seconds} SECONDS" "`$$ALLOC` or a restart cancels the wait.";
    RST051I last_backup(what) "LAST BACKUP: {what}" "The answer to `$$LIST BACKUP`.";
    RST052I resources(memory, peak, threads, files) "MEMORY {memory}, AT MOST {peak}; {threads} THREADS; {files} OPEN FILES" "The server's process.";
    RST053W messages_lost(count) "{count} MESSAGES CAME TOO FAST TO BE SHOWN HERE" "The server's own output has them all.";
    RST054I tidied(erased, freed) "DAILY UPKEEP: {erased} BATCHES ERASED, AND {freed} BYTES FREED BY COMPACTION" "RETAIN_BATCH_DAYS, RETAIN_LOG_DAYS and RETAIN_TIME govern this.";
    RST055W binary_unconverted() "A binary batch was extracted without conversion" "Only text has a code page.";
    RST056E purge_refused() "PURGE INIT=ALL would erase every batch; add FORCE=YES if that is meant" "Nothing was done.";
    RST100W held_too_long(name, remote, mailbox, number, minutes) "UPLOAD '{name}' FROM {remote}, BATCH {number} IN {mailbox}, HAS BEEN HELD FOR {minutes} MINUTES" "Its sender never renamed it. If it is whole, `restante statflg --number N --off H` releases it; otherwise delete it.";
    RST101I host_key(kind, fingerprint) "SFTP HOST KEY {kind} {fingerprint}" "Partners can check this when they first connect.";
    RST110W web_logon_refused(name, address) "WEB CONSOLE LOGON REFUSED FOR {name} FROM {address}" "The name is shown only if it is an account's. `restante operator` sets passwords.";
    RST120W bad_proxy_header(address, cause) "A CONNECTION FROM THE LOAD BALANCER {address} WAS DROPPED: {cause}" "The address is in PROXY_ADDRESSES, so each of its connections must begin with a header. A listener says this at most once a minute.";
    RST121I shutdown_announced(seconds) "SHUTDOWN BEGINS IN {seconds} SECONDS" "SHUTDOWN_NOTICE: `/healthz` answers 503, and sessions are still taken. `$$SHUTDOWN,I` or a second signal stops the server now.";
    RST122W uploader_gone(number, mailbox, remote, evidence) "BATCH {number} IN {mailbox} FROM {remote} MAY BE CUT SHORT, OR BE SENT AGAIN: {evidence}" "The batch was committed before the client was seen to have failed, so it is on offer and its rules run. Check its size or totals with the partner. `restante statflg` can flag it `D` meanwhile.";
    RST123W downloader_gone(number, mailbox, remote, evidence) "BATCH {number} IN {mailbox} MAY NOT HAVE REACHED {remote}: {evidence}" "All its data was taken before the client was seen to have failed, so it counts as sent. Ask the partner. If it never arrived, use **Send again** in the web console.";
    RST124W download_withheld(number, mailbox, remote) "BATCH {number} IN {mailbox} STAYS ON OFFER, THOUGH {remote} MAY HAVE IT: THE CONTROL CONNECTION CLOSED FIRST" "All its data was taken, perhaps only by a proxy. Its next send is logged as a possible repeat. A client must wait for `226` before it closes the control connection.";
    RST125W download_not_closed(number, mailbox, remote, cause) "BATCH {number} IN {mailbox} STAYS ON OFFER, THOUGH {remote} GOT 226 FOR IT: {cause}" "The client had not closed the data connection after 10 seconds, and never did so in good order. Ask the partner. If it has the batch, flag it `T`.";
}
