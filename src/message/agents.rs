//! The messages of application agents and user exits.

use super::{Message, catalogue::catalogue};
use std::fmt::Display;

catalogue! {
    CMB224I batch_agent_invoked(count) "END OF BATCH APPLICATION AGENT INVOKED FOR {count} BATCHES" "The events are stored, and their rules will run.";
    CMB225I no_batches_to_invoke(cause) "$$INVOKE INVALID. BATCH NUMBER OR BATCH RANGE IS MISSING OR INVALID: {cause}" "Name from 1 to 10,000 complete batches.";
    CMB226I invoke_needs_agent() "$$INVOKE INVALID. RULES PARAMETER NOT SPECIFIED" "Add `RULES=EOB`, `SCH` or `CON`.";
    CMB231W invoke_needs_rule() "$$INVOKE RULES=SCH INVALID WITHOUT EITHER SELECT OR RULENAME PARAMETER" "Say which rule is to run.";
    CMB255I scheduler_invoked() "SCHEDULER APPLICATION AGENT INVOKED" "The rule is queued.";
    CMB258I console_agent_invoked() "CONSOLE APPLICATION AGENT INVOKED" "If a SELECT matches the text, its rule is queued.";
    CMB265I rules_refreshed(agent) "REFRESH RULES={agent} COMPLETE" "Rules that are running or queued finish as they were.";
    CMB266I rules_undefined(agent) "REFRESH RULES REJECTED. {agent} RULES NOT DEFINED TO Restante" "The ODF names no rule file for the agent, or lacks RULES=YES.";
    CMB373I agents_ready() "RULES INITIALIZATION COMPLETE" "Every rule file has been read.";
    CMB374I agent_active(agent) "RULES {agent} APPLICATION AGENT NOW ACTIVE" "The agent acts on events.";
    CMB377I agent_not_active(agent) "INVOKE NOT PROCESSED. {agent} APPLICATION AGENT NOT ACTIVE" "It is stopped, or has no rule file.";
    CMB380E log_events_discarded(cause) "LOGGING APPLICATION AGENT REQUESTS DISCARDED: {cause}" "Their rules and exits do not run. The log has the records.";
    CMB382I agents_title() "STATUS OF APPLICATION AGENTS" "The heading of `$$LIST RULES`.";
    CMB383I batch_agent_state(state) "END OF BATCH - {state}" "ACTIVE, INACTIVE after `$$STOP`, or NEVER ACTIVE without a rule file.";
    CMB384I log_agent_state(state) "LOGGING - {state}" "The same, for the logging agent.";
    CMB386I rules_waiting(count, stored, running) "{count} REQUESTS IN RULES PROCESSING QUEUE, {stored} OF THEM END OF BATCH; {running} RUNNING" "End-of-batch events count until their rule has ended, up to 10,000.";
    CMB387E rules_not_refreshed(agent, cause) "REFRESH RULES={agent} FAILED: {cause}" "The old rules stay. `restante check` shows every fault.";
    CMB392I agent_stopped(agent) "RULES {agent} APPLICATION AGENT STOP COMPLETE" "It takes no more events. Those of batches wait for `$$START`; others are dropped.";
    CMB393I agent_already_active(agent) "RULES {agent} APPLICATION AGENT ALREADY ACTIVE" "Nothing changed.";
    CMB394I agent_already_inactive(agent) "RULES {agent} APPLICATION AGENT ALREADY INACTIVE" "Nothing changed.";
    CMB395I agent_never_active(agent) "RULES {agent} APPLICATION AGENT NEVER ACTIVE" "The ODF names no rule file for it, or lacks RULES=YES.";
    CMB397I console_agent_state(state) "CONSOLE - {state}" "The state of the console agent.";
    CMB398I scheduler_state(state) "SCHEDULER - {state}" "The state of the scheduler agent.";
    CMB408E scheduled_events_discarded(cause) "SCHEDULER APPLICATION AGENT REQUESTS DISCARDED: {cause}" "Their rules do not run.";
    CMB409E console_events_discarded(cause) "CONSOLE APPLICATION AGENT REQUESTS DISCARDED: {cause}" "Their rules do not run.";
    CMB420W no_such_rule(name) "$$INVOKE RULES=SCH INVALID RULENAME {name}" "The scheduler's file has no such rule.";
    CMB421W no_such_select(number) "$$INVOKE RULES=SCH INVALID SELECT STATEMENT NUMBER {number}" "SELECT statements count from 1.";
    CMB996I recursion_exceeded(agent, limit, about) "{agent} APPLICATION AGENT EXCEEDS RULES_RECURSION_MAX {limit} WITH {about}" "Rules were setting one another off. The chain ends here.";
    RST060I rule_says(rule, text) "RULE {rule}: {text}" "A MESSAGE instruction.";
    RST061I rule_was_answered(rule, command, answer) "RULE {rule} ISSUED {command}: {answer}" "A COMMAND instruction, and the first line of its answer.";
    RST062E instruction_failed(rule, instruction, about, cause) "RULE {rule}: {instruction} FAILED FOR {about}: {cause}" "The rule goes on, unless the instruction has ERROR=QUIT. After mending the cause, `$$INVOKE` runs it again.";
    RST063W instruction_retried(rule, instruction, about, seconds, cause) "RULE {rule}: {instruction} FOR {about} IS TRIED AGAIN IN {seconds} SECONDS: {cause}" "The fault may pass.";
    RST064I batch_forwarded(rule, number, mailbox, copy) "RULE {rule}: BATCH {number} IS FORWARDED TO {mailbox} AS {copy}" "The copy is requestable.";
    RST065I not_forwarded_again(rule, number, mailbox, cause) "RULE {rule}: BATCH {number} IS NOT FORWARDED TO {mailbox}: {cause}" "FORWARD copies a batch to a mailbox once, and never copies a copy.";
    RST066I program_says(program, line) "PROGRAM {program}: {line}" "One of the first 20 lines that a rule's program or an exit wrote.";
    RST067W rule_interrupted(about) "THE RULE FOR {about} RUNS AGAIN AT THE NEXT START" "A shutdown kept it from finishing. In a cluster another node runs it at once.";
    RST068E exit_failed(program, about, cause) "USER EXIT {program} FAILED FOR {about}: {cause}" "The server goes on.";
    RST069W exit_refused(program, function, remote, cause) "SECURITY EXIT {program} REFUSED {function} BY {remote}: {cause}" "An exit that cannot run, or that runs out of time, refuses too.";
    RST070W rules_warning(text) "RULES: {text}" "`restante check` shows the line.";
    RST071E events_stuck(cause) "END OF BATCH EVENTS CANNOT BE READ OR RECORDED: {cause}" "They stay stored, and their rules run at the latest after the fault is mended and the server restarted.";
    RST072W copy_held(mailbox, number) "{mailbox} #{number} IS HELD BACK: ITS ORIGINAL CAME FROM A BACKUP" "It may have been forwarded and sent since the backup. Release it as you would a restored batch.";
}
