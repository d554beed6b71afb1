// One run of a list: what it left in doubt, its steps, and the dialogs of its sessions.

import { get } from './api.js';
import { dialogCard } from './dialogs.js';
import { el, fill, patch } from './dom.js';
import { doubtCard } from './doubts.js';
import { count, duration, stamp } from './format.js';
import { live } from './live.js';
import { badge, card, commas, empty, foreign, heading, link, notice, partnerLink } from './parts.js';
import { hadFailures, outcome, recordTable, totals } from './records.js';

const MOST_STEPS = 2000;
/** A trace is closed just after its run's summary is logged. */
const GRACE = 2000;
/** The failure code of a run that was cut short. Its summary's time is when that was noticed. */
const CUT_SHORT = 1;

/**
 * The records of a run, newest first.
 * @param {import('./api.js').Query} query @param {string} started @param {AbortSignal} signal
 */
async function read(query, started, signal) {
  const records = [];
  let before = null;
  do {
    const page = await get('/log', { ...query, from: started, before, limit: 1000 }, signal);
    records.push(...page.records.filter((/** @type {any} */ record) => record.started === started));
    before = page.next;
  } while (before && records.length <= MOST_STEPS);
  return records;
}

/** @param {string} list @param {string} started @param {AbortSignal} signal */
async function load(list, started, signal) {
  const [summary] = await read({ type: 'acsummary', list }, started, signal);
  const steps = await read({ type: 'acdetail', list, to: summary?.time }, started, signal);
  // In a long run the failures may be among the steps that are not shown.
  const failures =
    steps.length > MOST_STEPS
      ? await read({ type: 'acdetail', list, to: summary?.time, failed: true }, started, signal)
      : steps.filter(step => step.failure);
  const remotes = [...new Set(steps.map(step => step.who))];
  // A file's time is coarser than the log's, and may seem earlier.
  const from = new Date(Date.parse(started) - 20).toISOString();
  const to = summary && new Date(Date.parse(summary.time) + GRACE).toISOString();
  const { dialogs } = await get('/dialogs', { from, to }, signal);
  return {
    summary,
    steps,
    troubles: [...failures, ...steps.filter(step => !step.failure && step.possible_repeat)],
    remotes,
    dialogs: dialogs.filter((/** @type {any} */ dialog) => remotes.includes(dialog.remote)),
  };
}

/** @param {import('./live.js').Visit} visit */
export async function run({ root, path: [list, started], signal }) {
  if (Number.isNaN(Date.parse(started))) throw new Error('This address names no run.');
  const page = el('div', { class: 'stack' });
  /** @type {Awaited<ReturnType<typeof load>>} */
  let latest;
  const refresh = await live(
    signal,
    3,
    async () => {
      latest = latest?.summary ? latest : await load(list, started, signal);
      return { ...latest, open: await get('/doubts', { list, started }, signal) };
    },
    ({ summary, steps, troubles, remotes, dialogs, open }) => {
      const took = summary && [
        summary.failure !== CUT_SHORT && ` and took ${duration(Date.parse(summary.time) - Date.parse(started))}`,
        `. ${totals(summary.counts)}`,
      ];
      const troubleRows = recordTable(troubles.slice(0, MOST_STEPS).reverse(), ['Via']);
      const rows = recordTable(steps.slice(0, MOST_STEPS).reverse(), ['Via']);
      patch(
        page,
        heading(
          [`Run of ${list} `, summary ? outcome(summary) : badge('info', 'No end on record')],
          [`Started ${stamp(started)}`, took, '.'],
        ),
        summary?.failure > 0 && notice('bad', summary.meaning, summary.text && [': ', foreign(summary.text)], '.'),
        summary?.failure === 0 && hadFailures(summary) && notice('bad', 'A call or a file of this run failed.'),
        summary?.counts.held_in_doubt > 0 &&
          notice(
            'warn',
            'Batches were held in doubt when this run began, so it did not send them. See ',
            commas(remotes.map(remote => partnerLink(remote))),
            '.',
          ),
        doubtCard(open.doubts, () => refresh(), !!open.next),
        troubleRows && card('Failures and possible repeats', el('div', { class: 'capped' }, troubleRows)),
        steps.length > MOST_STEPS &&
          notice(
            'info',
            `Only the last ${count(MOST_STEPS)} steps are shown. `,
            link('/log', { list }, 'The log has them all.'),
          ),
        card('Steps', rows ?? empty('The log holds no step of this run')),
        dialogCard(dialogs, remotes),
      );
    },
  );
  fill(root, page);
}
