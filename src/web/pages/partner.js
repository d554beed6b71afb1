// One partner: whether it gets in, why not, and what it may reach.

import { change, get, may, withQuery } from './api.js';
import { ask } from './ask.js';
import { uploadBatch } from './batches.js';
import { dialogCard } from './dialogs.js';
import { el, fill, patch } from './dom.js';
import { doubtCard } from './doubts.js';
import { batchCount, date, relative, size, when } from './format.js';
import { listing } from './listing.js';
import { live } from './live.js';
import { blockCard, openFailure, standing } from './partners.js';
import {
  badge,
  button,
  card,
  checkbox,
  code,
  columns,
  empty,
  facts,
  field,
  foreign,
  heading,
  input,
  link,
  notice,
  pairs,
  quiet,
  subline,
  table,
} from './parts.js';
import { recordKey, recordTable, runLink } from './records.js';

/** @type {Record<string, string>} */
const RIGHTS = { ADD: 'add', DIR: 'list', REQ: 'fetch', DEL: 'delete' };

/** @param {string} name */
const address = name => `/partners/${encodeURIComponent(name)}`;
/** @param {string} rights */
const inWords = rights =>
  (rights === 'ALL' ? Object.values(RIGHTS) : rights.split(',').map(right => RIGHTS[right] ?? right)).join(', ');

/** Twenty characters that cannot be mistaken for one another over the phone. */
function newPassword() {
  const letters = 'abcdefghijkmnpqrstuvwxyz23456789';
  return Array.from(crypto.getRandomValues(new Uint8Array(20)), byte => letters[byte % letters.length]).join('');
}

/** @param {string} name */
function setPassword(name) {
  const password = input('password', { type: 'password', required: true, autocomplete: 'new-password' });
  const show = checkbox('show', 'Show it', {
    onchange: (/** @type {any} */ event) => (password.type = event.target.checked ? 'text' : 'password'),
  });
  function generate() {
    password.value = newPassword();
    if (password.type === 'password') show.click();
  }
  return ask({
    title: `Set the password of ${name}`,
    body: [
      field('New password', password, 'The old one stops working at once. The new one cannot be shown again.'),
      el('div', { class: 'beside' }, show, button('Make one up', generate)),
    ],
    verb: 'Set password',
    act: ({ password }) =>
      change('PUT', `${address(name)}/password`, { password }).then(() => `${name} has a new password.`),
  });
}

/** @param {string} name */
const addKey = name =>
  ask({
    title: `Add an SSH key for ${name}`,
    body: field(
      'Public key',
      el('textarea', { name: 'key', rows: 6, required: true, spellcheck: 'false' }),
      'Paste it in OpenSSH’s or PuTTY’s form.',
    ),
    verb: 'Add key',
    act: ({ key }) =>
      change('POST', `${address(name)}/keys`, { key }).then(() => `${name} can log on over SFTP with that key.`),
  });

/** @param {string} name @param {string} fingerprint */
const removeKey = (name, fingerprint) =>
  ask({
    title: `Remove this key of ${name}?`,
    body: el('p', {}, code(fingerprint), ' will no longer log on.'),
    verb: 'Remove key',
    grave: true,
    act: () => change('DELETE', withQuery(`${address(name)}/keys`, { fingerprint })).then(() => 'The key is removed.'),
  });

/** @param {string} name */
const grant = name =>
  ask({
    title: `Grant ${name} another mailbox`,
    body: [
      field('Mailbox', input('mailbox', { required: true }), 'End it in * for all that begin so.'),
      Object.entries(RIGHTS).map(([right, verb]) => checkbox(right, `May ${verb} batches (${right})`)),
    ],
    verb: 'Grant',
    async act({ mailbox, ...ticked }) {
      const rights = Object.keys(ticked).join(',');
      if (!rights) throw new Error('Tick at least one right.');
      await change('POST', `${address(name)}/grants`, { mailbox, rights });
      return `${name} may now ${inWords(rights)} in ${mailbox.toUpperCase()}.`;
    },
  });

/** @param {string} name @param {{mailbox: string, rights: string}} granted */
const revoke = (name, granted) =>
  ask({
    title: `Revoke ${granted.mailbox} from ${name}?`,
    body: el('p', {}, `This takes back its right to ${inWords(granted.rights)} batches there, at once.`),
    verb: 'Revoke',
    grave: true,
    act: () => change('DELETE', withQuery(`${address(name)}/grants`, granted)).then(() => 'The grant is revoked.'),
  });

/** @param {any} partner @param {() => unknown} refresh */
function access({ name, calls_us, password_set, password_expired, keys, grants }, refresh) {
  /** @param {string} label @param {(name: string) => Promise<void>} question */
  const offer = (label, question) =>
    may('admin') && name !== 'ANONYMOUS' && button(label, () => question(name).then(refresh));
  const password = password_set
    ? [`Set on ${date(password_set)} `, password_expired && badge('bad', 'Expired')]
    : 'None is set';
  const logon = pairs([
    [['Password', subline(password)], offer('Set password', setPassword)],
    ...keys.map((/** @type {any} */ { kind, fingerprint }) => [
      [kind, subline(code(fingerprint))],
      offer('Remove', () => removeKey(name, fingerprint)),
      fingerprint,
    ]),
  ]);
  const mailboxes = pairs([
    [
      [
        link('/batches', { mailbox: name === 'ANONYMOUS' ? 'PUBLIC' : name }, name === 'ANONYMOUS' ? 'PUBLIC' : name),
        subline('Its own mailbox'),
      ],
      null,
    ],
    ...grants.map((/** @type {any} */ granted) => [
      [link('/batches', { mailbox: granted.mailbox }, granted.mailbox), subline(`May ${inWords(granted.rights)}`)],
      offer('Revoke', () => revoke(name, granted)),
      granted.mailbox,
    ]),
  ]);
  return [
    calls_us && card('Logon', logon, offer('Add SSH key', addKey)),
    card('Grants', mailboxes, offer('Grant a mailbox', grant)),
  ];
}

/** @param {any} partner */
function stored({ stored_bytes, stored_batches, quota }) {
  const batches = batchCount(stored_batches);
  if (quota === null) return [size(stored_bytes), subline(`${batches}, no quota`)];
  const percent = Math.floor((100 * stored_bytes) / quota);
  const mark = percent >= 80 && badge(percent >= 100 ? 'bad' : 'warn', percent >= 100 ? 'Full' : 'Nearly full');
  return [`${size(stored_bytes)} of ${size(quota)} `, mark, subline(`${batches}, ${percent}% of its quota`)];
}

/** @param {any} partner */
function failures({ logon_failures, calls_us }) {
  const rows = table(
    [
      ['Time', record => when(record.time)],
      ['Via', record => record.address ?? runLink(record, record.list)],
      ['Cause', record => foreign(record.text ?? record.meaning), 'wide'],
    ],
    logon_failures,
    recordKey,
  );
  const advice = calls_us && [
    'If the partner cannot get in, it is using another name or not reaching this server. See ',
    link('/log', { code: 121 }, 'all refused logons'),
    '.',
  ];
  return card('Logon failures', el('div', { class: 'capped' }, rows ?? empty('None on record', advice)));
}

/** @param {import('./live.js').Visit} visit */
export async function partner({ root, path: [wanted], signal }) {
  const [top, left, right] = [0, 1, 2].map(() => el('div', { class: 'stack' }));
  const [name, dialogs] = [wanted.toUpperCase(), el('div')];
  const activity = listing(
    signal,
    records => recordTable(records, ['Who']),
    () => empty('The log holds nothing about this partner'),
  );
  const load = () =>
    Promise.all([
      get(address(name), {}, signal),
      get('/blocks', {}, signal),
      get('/dialogs', { remote: name }, signal),
      get('/doubts', { remote: name }, signal),
    ]);
  let known = '';

  const refresh = await live(signal, 3, load, ([partner, { blocks }, traces, open]) => {
    const { last_contact: last, waiting, calls_us, called_at } = partner;
    const failure = openFailure(partner);
    patch(
      top,
      heading(
        [name, ' ', standing(partner)],
        null,
        el('a', { class: 'button', href: withQuery('#/batches', { sender: name }) }, 'Batches it sent'),
        may('operator') && button('Upload a batch', () => uploadBatch(name)),
      ),
      failure &&
        notice(
          'bad',
          `Its last ${failure.list ? 'call' : 'logon'} failed ${relative(failure.time)}: `,
          foreign(failure.text ?? failure.meaning),
        ),
      doubtCard(open.doubts, () => refresh(), !!open.next),
      blockCard(
        blocks.filter((/** @type {any} */ block) => block.names.includes(name)),
        () => refresh(),
      ),
    );
    patch(left, failures(partner));
    patch(
      right,
      card(
        'Details',
        facts([
          [
            'Last contact',
            last
              ? [when(last.time), subline(relative(last.time), last.address && `, from ${last.address}`)]
              : quiet('None on record'),
          ],
          ['Calls us', calls_us && 'Yes'],
          ['We call', called_at],
          ['Sessions now', partner.nodes.length ? `${partner.sessions}, on ${partner.nodes.join(', ')}` : partner.sessions],
          ['Waiting for it', link('/batches', { mailbox: name, state: 'waiting' }, batchCount(waiting))],
          ['Stored from it', stored(partner)],
          ['Largest file', partner.max_batch_size !== null && size(partner.max_batch_size)],
        ]),
      ),
      access(partner, () => refresh()),
    );
    patch(dialogs, dialogCard(traces.dialogs, [name]));
    const news = `${last?.time} ${partner.logon_failures[0]?.time}`;
    if (known !== news)
      activity.show({ path: '/log', field: 'records', query: { who: name, type: 'rcdetail,acdetail' }, limit: 10 });
    known = news;
  });
  const latest = card('Latest activity', activity.node, link('/log', { who: name }, 'All in the log'));
  fill(root, top, columns([left, latest, dialogs], right, true));
}
