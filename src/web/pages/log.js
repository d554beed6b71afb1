// The activity log.

import { url } from './api.js';
import { el, fill } from './dom.js';
import { filters, listing } from './listing.js';
import { checkbox, empty, field, heading, input, select } from './parts.js';
import { recordTable } from './records.js';

const KINDS = [
  ['', 'Everything'],
  ['rcdetail,acdetail', 'All partner activity'],
  ['rcdetail', 'Callers’ actions'],
  ['rcsummary', 'Callers’ sessions'],
  ['acdetail', 'Steps of runs'],
  ['acsummary', 'Runs of lists'],
  ['acqueue', 'The queue'],
  ['operator', 'Operators’ actions'],
  ['recovery', 'Crash recovery'],
];

/** @param {import('./live.js').Visit} visit */
export async function log({ root, query, signal }) {
  const csv = el('a', { class: 'button', download: true, title: 'Every record that fits the search' }, 'Export CSV');
  let filtered = false;
  const nothing = () =>
    filtered
      ? empty('No record fits this search', 'Try fewer filters, or a longer period.')
      : empty('The log is empty', 'Every logon, transfer and operator’s action is recorded here.');
  const results = listing(signal, recordTable, nothing);
  const form = filters(
    '/log',
    query,
    [
      field('Kind', select('type', KINDS)),
      field('Who', input('who', { placeholder: 'Partner or operator' })),
      field('Mailbox', input('mailbox', { placeholder: 'ACME or AC*' })),
      field('List', input('list')),
      field('Batch number', input('number', { inputmode: 'numeric' })),
      field('IP address', input('address')),
      field('Failure codes', input('code', { placeholder: '121, 122' })),
      el(
        'div',
        { class: 'period' },
        field('From', input('from', { type: 'datetime-local' })),
        field('To', input('to', { type: 'datetime-local' })),
      ),
      checkbox('failed', 'Only failures'),
    ],
    wanted => {
      filtered = Object.keys(wanted).length > 0;
      csv.href = url('/log.csv', wanted);
      results.show({ path: '/log', field: 'records', query: wanted });
    },
  );
  fill(root, heading('Log', null, csv), el('section', { class: 'card' }, form, results.node));
}
