// Searching for batches, and adding one.

import { may, upload } from './api.js';
import { ask } from './ask.js';
import { el, fill } from './dom.js';
import { size, when } from './format.js';
import { filters, listing } from './listing.js';
import {
  batchLink,
  button,
  checkbox,
  code,
  empty,
  field,
  foreign,
  heading,
  input,
  quiet,
  select,
  table,
} from './parts.js';
import { STATE_CHOICES, flagSearch, stateBadge } from './states.js';

/** @param {any[]} batches */
const batchTable = batches =>
  table(
    [
      ['Number', batch => quiet(`#${batch.number}`), 'number'],
      ['Name', batch => batchLink(batch.number, batch.name || '(no name)'), 'wide'],
      ['Mailbox', batch => batch.mailbox],
      ['State', stateBadge],
      ['Flags', batch => code(batch.flags), 'minor'],
      ['Size', batch => size(batch.bytes), 'number'],
      ['Sender', batch => foreign(batch.origin), 'minor'],
      ['Arrived', batch => when(batch.created)],
    ],
    batches,
    batch => batch.number,
  );

/** @param {string} [mailbox] */
export function uploadBatch(mailbox) {
  const [file, name] = [input('file', { type: 'file', required: true }), input('name', { required: true })];
  const bar = el('progress', { hidden: true, 'aria-label': 'Uploaded' });
  file.onchange = () => (name.value = file.files?.[0]?.name ?? '');
  return ask({
    title: 'Upload a batch',
    body: [
      field('File', file),
      field(
        'Mailbox',
        input('mailbox', { required: true, value: mailbox }),
        'Its partner can fetch the batch as soon as it is whole.',
      ),
      field('Name', name),
      checkbox('text', 'It is text: convert it for a partner that asks for ASCII or EBCDIC'),
      checkbox('multxmit', 'It can be fetched any number of times'),
      bar,
    ],
    verb: 'Upload',
    async act({ mailbox, name, text, multxmit }, cancelled) {
      const [chosen] = file.files ?? [];
      Object.assign(bar, { hidden: false, max: chosen.size || 1, value: 0 });
      const sending = upload({ mailbox, name, text, multxmit }, chosen, bytes => (bar.value = bytes), cancelled);
      const batch = await sending.finally(() => (bar.hidden = true));
      location.hash = `#/batches/${batch.number}`;
      return `Batch #${batch.number} is waiting in ${batch.mailbox}.`;
    },
  });
}

/** @param {Record<string, string>} wanted */
function nothing(wanted) {
  if (!Object.keys(wanted).length) {
    return empty(
      'There are no batches yet',
      'One appears when a partner sends a file, a list collects one, or an operator adds one.',
    );
  }
  const digits = wanted.name?.match(/^#?(\d{1,7})$/)?.[1];
  const advice = digits
    ? ['Did you mean batch ', batchLink(Number(digits)), '?']
    : [
        'Try fewer filters. If a partner says that it sent one, look for its failures in the ',
        el('a', { href: '#/log?failed=true' }, 'log'),
        '.',
      ];
  return empty('No batch fits this search', advice);
}

/** @param {import('./live.js').Visit} visit */
export async function batches({ root, query, signal }) {
  let wanted = query;
  const results = listing(signal, batchTable, () => nothing(wanted));
  const form = filters(
    '/batches',
    query,
    [
      field('Name', input('name', { placeholder: 'Any part of it' })),
      field('Mailbox', input('mailbox', { placeholder: 'ACME or AC*' })),
      field('Sender', input('sender')),
      field('State', select('state', [['', 'Any'], ...STATE_CHOICES])),
      field('Flags', input('flags', { placeholder: 'Such as CM' })),
      field('From', input('from', { type: 'date' })),
      field('To', input('to', { type: 'date' })),
    ],
    latest => {
      const { state, flags, ...rest } = (wanted = latest);
      results.show({ path: '/batches', field: 'batches', query: { ...rest, ...flagSearch(state, flags) } });
    },
  );
  const add =
    may('operator') && button('Upload a batch', () => uploadBatch(wanted.mailbox?.includes('*') ? '' : wanted.mailbox));
  fill(root, heading('Batches', null, add), el('section', { class: 'card' }, form, results.node));
}
