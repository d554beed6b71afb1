// Files that a partner may or may not have, and the two choices that settle each.

import { change, may } from './api.js';
import { ask } from './ask.js';
import { el } from './dom.js';
import { ago, batchCount, count, stamp } from './format.js';
import { batchLink, button, card, commas, foreign, notice, partnerLink, quiet, subline, table } from './parts.js';
import { runLink } from './records.js';

/** The most batches of one file that are named. */
const MOST_NAMED = 5;

/** @param {any} doubt */
const subject = ({ batches, batch_count }) =>
  batch_count > 1 ? `the ${batchCount(batch_count)} of this file` : `batch #${batches[0].number}`;

/** @param {any} doubt */
const known = ({ file, remote, since, cause }) =>
  el(
    'p',
    {},
    `On ${stamp(since)} it was sent to ${remote} as `,
    el('strong', {}, foreign(file)),
    '. What we know: ',
    foreign(cause),
    '.',
  );

/**
 * With `since`, the server refuses if the batch has come into doubt again while the question was open.
 * @param {any} doubt @param {'arrived' | 'resend'} choice
 */
const settle = ({ batches, remote, since }, choice) =>
  change('POST', `/batches/${batches[0].number}/settle`, { choice, remote, since });

/** @param {any} doubt */
const arrived = doubt =>
  ask({
    title: `Did ${subject(doubt)} arrive?`,
    body: [
      known(doubt),
      notice('warn', `It will not be sent to ${doubt.remote} again. Make sure that they have the whole file.`),
    ],
    verb: 'It arrived',
    act: () => settle(doubt, 'arrived').then(() => `Recorded as delivered to ${doubt.remote}.`),
  });

/** @param {any} doubt */
const resend = doubt =>
  ask({
    title: `Send ${subject(doubt)} again?`,
    body: [
      known(doubt),
      notice(
        'warn',
        `It goes with the next run, as a possible repeat. Make sure that ${doubt.remote} will not process it twice.`,
      ),
    ],
    verb: 'Send it again',
    act: () => settle(doubt, 'resend').then(() => `It waits for the next run that calls ${doubt.remote}.`),
  });

/** @param {any} doubt */
function batchCell({ batches, batch_count }) {
  const [first] = batches;
  if (batch_count === 1) return [batchLink(first.number, first.name), subline(`#${first.number} · ${first.mailbox}`)];
  const named = batches.slice(0, MOST_NAMED).map((/** @type {any} */ batch) => batchLink(batch.number));
  return [
    `${batchCount(batch_count)} in one file`,
    subline(commas(named), batch_count > MOST_NAMED && ` and ${count(batch_count - MOST_NAMED)} more`),
  ];
}

/**
 * Null if there is no doubt.
 * @param {any[]} doubts
 * @param {() => unknown} refresh
 * @param {boolean} [more] There are others, which show as these are settled.
 * @param {number} [total] How many batches are in doubt, with those of the others.
 */
export function doubtCard(doubts, refresh, more, total) {
  /** @param {any} doubt @param {string} label @param {(doubt: any) => Promise<void>} question */
  const offer = (doubt, label, question) =>
    button(label, () => question(doubt).then(refresh), { 'aria-label': `${label}: #${doubt.batches[0].number}` });
  const rows = table(
    [
      ['Since', ({ since }) => ago(since)],
      ['Batch', batchCell, 'wide'],
      ['Sent to', doubt => [partnerLink(doubt.remote), subline(runLink(doubt, `Run of ${doubt.list}`))]],
      ['What we know', ({ cause, file }) => [foreign(cause), subline('File: ', foreign(file))], 'wide'],
      [
        '',
        doubt => may('operator') && [offer(doubt, 'It arrived', arrived), offer(doubt, 'Send it again', resend)],
        'actions',
      ],
    ],
    doubts,
    doubt => `${doubt.batches[0].number} ${doubt.remote} ${doubt.since}`,
  );
  if (!rows) return null;
  const shown = doubts.reduce((sum, doubt) => sum + doubt.batch_count, 0);
  const held = `${more && !total ? 'More than ' : ''}${batchCount(total ?? shown)}`;
  const advice = ' held until an operator decides. Ask the partner whether it has the file.';
  const whole = card(
    'In doubt',
    el('div', { class: 'capped' }, rows),
    quiet(el('strong', {}, held), advice, more && ` These are the first ${count(shown)}.`),
  );
  whole.classList.add('urgent');
  return whole;
}
