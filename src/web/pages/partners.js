// All the partners, and the addresses that are blocked.

import { change, get, may } from './api.js';
import { attempt } from './ask.js';
import { el, fill, patch } from './dom.js';
import { ago, count, when } from './format.js';
import { filters, listing } from './listing.js';
import { live } from './live.js';
import {
  badge,
  button,
  card,
  code,
  commas,
  empty,
  field,
  foreign,
  heading,
  input,
  link,
  partnerLink,
  quiet,
  subline,
  table,
} from './parts.js';
import { action } from './records.js';

/** The failure that no success has followed, if there is one. @param {any} partner */
export function openFailure({ logon_failures: [failure], last_contact }) {
  return failure && (!last_contact || Date.parse(failure.time) > Date.parse(last_contact.time)) ? failure : null;
}

/** @param {any} partner */
export function standing(partner) {
  if (partner.sessions) return badge('good', 'Connected');
  if (partner.password_expired) return badge('bad', 'Password expired');
  const failure = openFailure(partner);
  if (failure) return badge('bad', failure.list ? 'Call failed' : 'Logon refused');
  const lacksSecret = partner.calls_us && !partner.password_set && !partner.keys.length && partner.name !== 'ANONYMOUS';
  return lacksSecret && !partner.last_contact && badge('warn', 'No password or key');
}

/** Null if there are none. @param {any[]} blocks @param {() => unknown} refresh */
export function blockCard(blocks, refresh) {
  const lift = (/** @type {string} */ address) =>
    attempt(() =>
      change('DELETE', `/blocks/${encodeURIComponent(address)}`).then(() => `${address} can log on again.`),
    ).then(refresh);
  const rows = table(
    [
      ['Address', ({ address, node }) => [link('/log', { address }, address), node && quiet(` on ${node}`)]],
      ['Names tried', ({ names }) => commas(names), 'wide'],
      ['Blocked until', ({ until }) => when(until)],
      ['', ({ address }) => may('operator') && button('Lift block', () => lift(address)), 'actions'],
    ],
    blocks,
    block => `${block.address} ${block.node}`,
  );
  return rows && card('Blocked addresses', el('div', { class: 'capped' }, rows), quiet('After repeated failed logons'));
}

/** @param {any[]} partners */
const partnerTable = partners =>
  table(
    [
      ['Partner', ({ name }) => partnerLink(name)],
      ['State', standing],
      [
        'Connection',
        ({ calls_us, called_at }) => [
          calls_us && el('div', {}, 'Calls us'),
          called_at && el('div', {}, 'We call ', quiet(called_at)),
        ],
      ],
      [
        'Last contact',
        ({ last_contact: last }) =>
          last ? [ago(last.time), ' ', quiet(`· ${action(last)}`)] : quiet('None on record'),
      ],
      [
        'Waiting',
        ({ name, waiting }) => waiting > 0 && link('/batches', { mailbox: name, state: 'waiting' }, count(waiting)),
        'number',
      ],
      [
        'Latest failure',
        ({ logon_failures: [last] }) => last && [foreign(last.text ?? last.meaning), subline(ago(last.time))],
        'wide',
      ],
    ],
    partners,
    partner => partner.name,
  );

/** @param {import('./live.js').Visit} visit */
export async function partners({ root, query, signal }) {
  const [name, blocked] = [input('name', { placeholder: 'Any part of it' }), el('div')];
  const nothing = () =>
    empty(
      name.value ? 'No partner has such a name' : 'There are no partners yet',
      'Define one under ',
      code('*REMOTES'),
      ' in the ODF, and then give ',
      code('$$REFRESH ODF'),
      '.',
    );
  const results = listing(signal, partnerTable, nothing);
  let wanted = query;
  const search = () =>
    results.show({ path: '/partners', field: 'partners', query: wanted, cursor: 'after', limit: 100 });
  const form = filters('/partners', query, field('Name', name), latest => {
    wanted = latest;
    search();
  });
  const refresh = await live(
    signal,
    5,
    () => get('/blocks', {}, signal),
    ({ blocks }) => {
      patch(
        blocked,
        blockCard(blocks, () => refresh()),
      );
      search();
    },
  );
  fill(root, heading('Partners'), blocked, el('section', { class: 'card' }, form, results.node));
}
