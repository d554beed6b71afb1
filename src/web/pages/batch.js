// One batch: what it is, what has happened to it, and what can be done with it.

import { change, get, may, url } from './api.js';
import { ask } from './ask.js';
import { el, fill, patch } from './dom.js';
import { doubtCard } from './doubts.js';
import { count, plural, relative, size, stamp, when } from './format.js';
import { listing } from './listing.js';
import { live } from './live.js';
import {
  badge,
  button,
  card,
  code,
  columns,
  empty,
  facts,
  foreign,
  heading,
  mailboxLink,
  notice,
  quiet,
} from './parts.js';
import { preview } from './preview.js';
import { recordTable } from './records.js';
import { stateBadge } from './states.js';

/** @type {Record<string, string>} */
const CONTENTS = { binary: 'Binary', ascii: 'ASCII text', ebcdic: 'EBCDIC text' };

/** @param {any} batch @param {string} letters */
const hasAny = (batch, letters) => [...letters].some(letter => batch.flags.includes(letter));
/** @param {any} batch */
const isWaiting = batch => hasAny(batch, 'R') && !hasAny(batch, 'DITN');
/** @param {any} batch */
const named = batch => el('strong', {}, foreign(batch.name));
/** @param {any} batch */
const wasSent = batch => batch.sent || hasAny(batch, 'T');
/** @param {any} batch */
const sendVerb = batch => (wasSent(batch) ? 'Send again' : 'Send');

/** @param {any} batch */
const send = batch =>
  ask({
    title: `Send batch #${batch.number}${wasSent(batch) ? ' again' : ''}?`,
    body: [
      el(
        'p',
        {},
        named(batch),
        hasAny(batch, 'D') && ' will no longer be deleted, and',
        ` will wait in the mailbox ${batch.mailbox}. `,
        'It goes out when a partner next asks for it, or when a list next sends from that mailbox.',
      ),
      batch.sent &&
        notice(
          'warn',
          `It was sent to ${batch.sent_to ?? 'a partner'} on ${stamp(batch.sent)}. `,
          'Make sure that they will not process it twice.',
        ),
    ],
    verb: sendVerb(batch),
    async act() {
      // Another operator may have sent it again while the question was open.
      const { sent } = await get(`/batches/${batch.number}`);
      if (sent !== batch.sent) throw new Error('It has gone out since you were asked, so nothing was done.');
      await change('POST', `/batches/${batch.number}/resend`);
      return `Batch #${batch.number} is waiting in ${batch.mailbox}.`;
    },
  });

/** @param {any} batch */
const release = batch =>
  ask({
    title: `Release batch #${batch.number}?`,
    body: [
      el('p', {}, named(batch), ' will become a complete batch under this name, which can be sent and extracted.'),
      notice('warn', `Its sender never renamed it. Ask whether ${plural(batch.bytes, 'byte')} is the whole file.`),
    ],
    verb: 'Release',
    act: () => change('POST', `/batches/${batch.number}/release`).then(() => `Batch #${batch.number} is released.`),
  });

/** @param {any} batch */
const remove = batch =>
  ask({
    title: `Delete batch #${batch.number}?`,
    body: [
      el(
        'p',
        {},
        named(batch),
        ` in ${batch.mailbox} will be flagged D, and no partner will get it. Its data is kept until it is erased.`,
      ),
      isWaiting(batch) && notice('warn', 'It is still waiting to be fetched.'),
    ],
    verb: 'Delete',
    grave: true,
    act: () => change('DELETE', `/batches/${batch.number}`).then(() => `Batch #${batch.number} is deleted.`),
  });

/** @param {any} batch @param {() => unknown} refresh */
function actions(batch, refresh) {
  /**
   * @param {string} label
   * @param {(batch: any) => Promise<void>} question
   * @param {string | false} obstacle
   * @param {string} [kind]
   */
  const offer = (label, question, obstacle, kind) =>
    button(label, () => question(batch).then(refresh), {
      class: kind,
      disabled: !!obstacle,
      title: obstacle,
      'data-key': question.name,
    });
  const unsendable =
    (isWaiting(batch) && 'It is waiting already') || (hasAny(batch, 'IN') && 'It is incomplete or locked');
  return [
    !hasAny(batch, 'U') &&
      el('a', { class: 'button', href: url(`/batches/${batch.number}/content`), download: true }, 'Download'),
    hasAny(batch, 'H') ? offer('Release', release, false) : offer(sendVerb(batch), send, unsendable),
    offer('Delete', remove, hasAny(batch, 'D') && 'It is deleted already', 'grave'),
  ];
}

/** @param {any} batch */
function warnings(batch) {
  const lift = code(`restante statflg --number ${batch.number} --off N`);
  return [
    batch.possible_repeat &&
      notice(
        'warn',
        'A send of this batch may have reached the partner without being recorded. Ask before it goes again.',
      ),
    hasAny(batch, 'I') &&
      !hasAny(batch, 'HD') &&
      notice(
        'bad',
        'This batch is still arriving, or its transfer broke off. If it broke off, the sender must send the file again.',
      ),
    hasAny(batch, 'N') &&
      !hasAny(batch, 'TDI') &&
      notice('warn', 'This batch is locked against sending. ', lift, ' unlocks it.'),
  ];
}

/** @param {any} batch */
function details(batch) {
  const layout = [
    batch.recfm && `RECFM=${batch.recfm}`,
    batch.lrecl && `LRECL=${batch.lrecl}`,
    batch.blksize && `BLKSIZE=${batch.blksize}`,
  ];
  const flags = batch.flag_meanings.map((/** @type {any} */ flag) =>
    el('li', {}, el('kbd', {}, flag.letter), flag.meaning),
  );
  return [
    card(
      'Details',
      facts([
        ['Mailbox', mailboxLink(batch.mailbox)],
        ['Batch ID', batch.batch_id !== batch.name && foreign(batch.batch_id)],
        ['Sender', foreign(batch.origin)],
        ['Arrived', when(batch.created)],
        ['Last sent', batch.sent ? [when(batch.sent), batch.sent_to && ` to ${batch.sent_to}`] : quiet('Never')],
        ['Size', [plural(batch.bytes, 'byte'), batch.bytes >= 1024 && quiet(` (${size(batch.bytes)})`)]],
        ['Records', batch.records > 0 && count(batch.records)],
        ['Type', CONTENTS[batch.content]],
        ['Layout', layout.filter(Boolean).join(' ')],
        ['CRC-32', code(batch.crc32)],
        ['Stored in', `VBQ${String(batch.vbq).padStart(2, '0')}`],
      ]),
    ),
    card('Flags', el('ul', { class: 'flags' }, flags)),
  ];
}

/** @param {import('./live.js').Visit} visit */
export async function batch({ root, path: [number], signal }) {
  const address = `/batches/${encodeURIComponent(number)}`;
  const history = listing(
    signal,
    records => recordTable(records, ['Batch']),
    () => empty('The log holds nothing about this batch', 'Its records may have been erased with age.'),
  );
  const readHistory = () => history.show({ path: `${address}/history`, field: 'records' });
  const [top, side, content] = [el('div', { class: 'stack' }), el('div', { class: 'stack' }), el('div')];
  let known = '';

  const refresh = await live(
    signal,
    3,
    async () => {
      const batch = await get(address, {}, signal);
      const { doubts } = hasAny(batch, 'N') ? await get('/doubts', { batch: batch.number }, signal) : { doubts: [] };
      return { batch, doubts };
    },
    ({ batch, doubts }) => {
      const about = [
        `Batch #${batch.number} in ${batch.mailbox}, from `,
        foreign(batch.origin),
        `, ${relative(batch.created)}`,
      ];
      patch(
        top,
        heading(
          [foreign(batch.name || '(no name)'), ' ', doubts.length ? badge('warn', 'In doubt') : stateBadge(batch)],
          about,
          may('operator') && actions(batch, () => refresh()),
        ),
        doubtCard(doubts, () => refresh()) ?? warnings(batch),
      );
      patch(side, details(batch));
      if (!known) fill(content, preview(batch, signal, readHistory));
      // Reading the log costs more than reading the batch.
      if (known !== batch.flags + batch.sent) readHistory();
      known = batch.flags + batch.sent;
    },
  );
  fill(root, top, columns([content, card('History', history.node)], side, true));
}
