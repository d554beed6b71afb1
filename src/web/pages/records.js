// Records of the activity log, in words. A record lacks the fields that do not apply to it.

import { el, nodes } from './dom.js';
import { batchCount, plural, size, when } from './format.js';
import { badge, batchLink, foreign, link, partnerLink, quiet, subline, table } from './parts.js';

/** @type {Record<string, string>} */
const FUNCTIONS = {
  SIGNON: 'Logon',
  CONN: 'Connection',
  RULE: 'Rule',
  ADD: 'Receive',
  REQ: 'Send',
  DIR: 'Listing',
  DEL: 'Delete',
  SEND: 'Send',
  RECV: 'Receive',
  EXTRACT: 'Extract',
  COMMAND: 'Command',
  USERLOG: 'Script’s note',
  ERASE: 'Erase',
  MOVE: 'Move',
  REPAIR: 'Repair',
  BACKUP: 'Backup',
  RESTORE: 'Restore',
  STATFLG: 'Flag change',
  HOLD: 'Hold',
  RENAME: 'Rename',
  VIEW: 'View',
  ACCESS: 'Access change',
};
/** @type {Record<string, string>} */
const KINDS = { RCSUMMARY: 'End of session', ACSUMMARY: 'End of run', ACQUEUE: 'Queue', RECOVERY: 'Recovery' };
/** Codes for finding nothing to do, and for the queue's ordinary work. */
const ROUTINE = [11, 65, 155, 156];

/** @param {any} record */
export function action({ type, function: name }) {
  return type === 'OPERATOR' && name === 'ADD' ? 'Add' : (KINDS[type] ?? FUNCTIONS[name] ?? name ?? type);
}

/** A run's summary may have no failure code although calls or files failed. @param {any} record */
export const hadFailures = ({ type, counts }) =>
  type === 'ACSUMMARY' && !!(counts?.failed_calls || counts?.send_failures || counts?.collect_failures);

/** @param {any} record */
export function outcome(record) {
  const { failure, possible_repeat, counts } = record;
  if (!failure && (hadFailures(record) || counts?.held_in_doubt)) return badge('bad', 'Not clean');
  if (!failure)
    return possible_repeat || counts?.possible_repeats ? badge('warn', 'Possible repeat') : badge('good', 'OK');
  const code = String(failure).padStart(3, '0');
  return ROUTINE.includes(failure) ? badge('plain', `Code ${code}`) : badge('bad', `Failed ${code}`);
}

/** A run that was refused has no start. @param {any} record @param {import('./dom.js').Content} label */
export const runLink = ({ list, started }, label) =>
  started ? link(`/runs/${encodeURIComponent(list)}/${started}`, {}, label) : label;

/** @param {any} record */
export function party({ type, who, list }) {
  if (!who) return list;
  // A caller may give any name, and only one that could be a remote's gets a link.
  return /^(RC|AC)/.test(type) && /^[A-Z0-9@#$_-]{1,8}$/.test(who) ? partnerLink(who) : foreign(who);
}

/** @param {any} counts */
export function totals(counts) {
  const { sent, collected, bytes_sent, bytes_collected, send_failures, collect_failures } = counts;
  const failed = send_failures + collect_failures;
  const parts = [
    sent && `Sent ${batchCount(sent)} (${size(bytes_sent)})`,
    collected && `Received ${batchCount(collected)} (${size(bytes_collected)})`,
    failed && `${batchCount(failed)} failed`,
    counts.possible_repeats && plural(counts.possible_repeats, 'possible repeat'),
    counts.failed_calls && `${plural(counts.failed_calls, 'call')} failed`,
    counts.held_in_doubt && `${batchCount(counts.held_in_doubt)} still held in doubt`,
  ];
  return parts.filter(Boolean).join(' · ') || 'Nothing transferred';
}

/** @param {any} record */
export function explanation({ failure, meaning, possible_repeat, counts, text }) {
  const lines = [
    failure && meaning,
    possible_repeat && 'An earlier send may have arrived too',
    counts && totals(counts),
    text && foreign(text),
  ];
  return lines.filter(Boolean).map((line, at) => (at ? subline(line) : el('div', {}, line)));
}

/** @param {any} record */
function subject({ number, batch_id, name = batch_id, mailbox, bytes }) {
  const about = [number && `#${number}`, mailbox, bytes !== undefined && size(bytes)].filter(Boolean).join(' · ');
  if (!number && !name) return about && quiet(about);
  return [number ? batchLink(number, name) : foreign(name), subline(about)];
}

/** @param {any} record */
export const recordKey = record => `${record.time} ${record.type} ${record.number}`;

/** @param {any[]} records @param {string[]} [without] The headings of columns that the page makes needless. */
export function recordTable(records, without = []) {
  /** @type {import('./parts.js').Column[]} */
  const columns = [
    ['Time', record => when(record.time)],
    ['Who', record => (record.who ? party(record) : record.list && runLink(record, record.list))],
    [
      'Via',
      record => (record.address ? quiet(record.address) : record.who && record.list && runLink(record, record.list)),
    ],
    ['Action', action],
    ['Batch', subject, 'wide'],
    ['Result', outcome],
    ['Details', explanation, 'wide'],
  ];
  return table(
    columns.filter(([name, cell]) => !without.includes(name) && records.some(record => nodes(cell(record)).length)),
    records,
    recordKey,
  );
}
