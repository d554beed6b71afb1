// Auto connect: the lists, their queue, the coming week and past runs.

import { change, get, may } from './api.js';
import { ask, attempt, said } from './ask.js';
import { el, fill, patch } from './dom.js';
import { ago, clock, date, dayAndClock, dayName, duration, now, relative, when } from './format.js';
import { listing } from './listing.js';
import { live } from './live.js';
import {
  badge,
  button,
  card,
  code,
  commas,
  empty,
  heading,
  link,
  partnerLink,
  quiet,
  select,
  subline,
  table,
} from './parts.js';
import { explanation, outcome, recordKey, runLink } from './records.js';

/** As many as the API gives. */
const MOST_PLANNED = 1000;

/** @param {any} list */
const runNow = ({ name, remotes, running }) =>
  ask({
    title: `Run ${name} now?`,
    body: el(
      'p',
      {},
      `It calls ${remotes.join(', ')}, sends what is waiting and collects what it finds.`,
      running && ' It is running already, so this start will be queued or refused, as its ACQUEUE says.',
    ),
    verb: 'Run now',
    act: async () => said(await change('POST', `/lists/${encodeURIComponent(name)}/run`)) || `${name} has started.`,
  });

/** @param {any} list */
const disable = ({ name }) =>
  ask({
    title: `Disable ${name}?`,
    body: el(
      'p',
      {},
      'It will not start, by the clock or by command, until it is enabled. Runs that it misses are not made up.',
    ),
    verb: 'Disable',
    grave: true,
    act: async () => said(await change('POST', `/lists/${encodeURIComponent(name)}/disable`)),
  });

/** @param {any} list */
const enable = ({ name }) =>
  attempt(async () => said(await change('POST', `/lists/${encodeURIComponent(name)}/enable`)));

/** @param {any} start */
const unqueue = ({ entry, list }) =>
  ask({
    title: `Remove this start of ${list}?`,
    body: el('p', {}, 'It will not run. The list’s batches go on waiting for its next run.'),
    verb: 'Remove',
    grave: true,
    act: async () => said(await change('DELETE', `/queue/${entry}`)),
  });

/** @param {any[]} lists @param {() => unknown} refresh */
function listCard(lists, refresh) {
  const rows = table(
    [
      ['List', ({ name }) => el('strong', {}, name)],
      [
        'State',
        ({ running, enabled, node }) => [
          running && badge('info', node ? `Running on ${node}` : 'Running'),
          enabled ? !running && badge('plain', 'Idle') : badge('warn', 'Disabled'),
        ],
      ],
      ['Calls', ({ remotes }) => commas(remotes.map(partnerLink)), 'wide'],
      ['Times', ({ times }) => times.join(', ') || quiet('On command'), 'wide'],
      [
        'Next run',
        ({ next_run, enabled }) => enabled && next_run && [dayAndClock(next_run), subline(relative(next_run))],
      ],
      [
        'Last run',
        ({ last_run }) =>
          last_run ? [outcome(last_run), ' ', runLink(last_run, ago(last_run.time))] : quiet('None on record'),
      ],
      [
        '',
        list =>
          may('operator') && [
            button('Run now', () => runNow(list).then(refresh), {
              disabled: !list.enabled,
              'aria-label': `Run now: ${list.name}`,
            }),
            button(list.enabled ? 'Disable' : 'Enable', () => (list.enabled ? disable : enable)(list).then(refresh)),
          ],
        'actions',
      ],
    ],
    lists,
    list => list.name,
  );
  const none = empty(
    'There are no lists yet',
    'A list calls partners’ servers. Define one under ',
    code('*CONNECT'),
    ' in the ODF, and then give ',
    code('$$REFRESH ODF'),
    '.',
  );
  return card('Lists', rows ?? none);
}

/** @param {any[]} queue @param {() => unknown} refresh */
function queueCard(queue, refresh) {
  const rows = table(
    [
      ['Entry', ({ entry }) => entry, 'number'],
      ['List', ({ list }) => list],
      ['Since', ({ since }) => when(since)],
      ['Reason', ({ reason }) => reason, 'wide'],
      ['', start => may('operator') && button('Remove', () => unqueue(start).then(refresh)), 'actions'],
    ],
    queue,
    start => start.entry,
  );
  return card('Queue', rows && el('div', { class: 'capped' }, rows), !rows && quiet('No start is waiting its turn'));
}

/** @param {any[]} runs */
function calendar(runs) {
  if (!runs.length)
    return card(
      'The next 7 days',
      empty(
        'Nothing is scheduled',
        'A list with a ',
        code('TIME='),
        ' runs on the days of its ',
        code('CALENDAR='),
        '.',
      ),
    );
  const byDay = Map.groupBy(runs, run => date(run.time));
  const knownUntil = runs.length < MOST_PLANNED ? null : date(runs[runs.length - 1].time);
  const days = Array.from({ length: 7 }, (_, ahead) => {
    const day = new Date(Date.parse(date(now())) + ahead * 86_400_000).toISOString().slice(0, 10);
    const entries = (byDay.get(day) ?? []).map(({ time, list, enabled }) =>
      el('li', {}, quiet(clock(time)), ' ', enabled ? list : el('s', { title: 'Disabled' }, list)),
    );
    const note =
      knownUntil && day >= knownUntil ? 'Too many to show' : !entries.length && (ahead ? 'No runs' : 'No more runs');
    return el(
      'div',
      {},
      el('h3', {}, ahead ? dayName(day) : 'Today'),
      el('ul', {}, entries, note && el('li', { class: 'quiet' }, note)),
    );
  });
  return card('The next 7 days', el('div', { class: 'week capped' }, days));
}

/** @param {any[]} runs */
const runTable = runs =>
  table(
    [
      ['Started', run => runLink(run, when(run.started ?? run.time))],
      ['List', run => run.list],
      ['Took', run => run.started && duration(Date.parse(run.time) - Date.parse(run.started)), 'number'],
      ['Result', outcome],
      ['Details', explanation, 'wide'],
    ],
    runs,
    recordKey,
  );

/** @param {import('./live.js').Visit} visit */
export async function lists({ root, signal }) {
  const [top, which] = [el('div', { class: 'stack' }), select('list', [], { 'aria-label': 'Runs of which list' })];
  const past = listing(signal, runTable, () =>
    empty('No run is on record', 'Each shows here when it ends, with its steps and dialogs.'),
  );
  const readPast = () =>
    past.show({ path: '/log', field: 'records', query: { type: 'acsummary', list: which.value }, limit: 20 });
  which.onchange = readPast;
  let known = '';

  const load = () => Promise.all([get('/lists', {}, signal), get('/schedule', { days: 7 }, signal)]);
  const refresh = await live(signal, 2, load, ([{ lists, queue }, { runs }]) => {
    patch(
      top,
      listCard(lists, () => refresh()),
      queueCard(queue, () => refresh()),
      calendar(runs),
    );
    patch(
      which,
      el('option', { value: '' }, 'All lists'),
      lists.map((/** @type {any} */ { name }) => el('option', { 'data-key': name }, name)),
    );
    const news = JSON.stringify(lists.map((/** @type {any} */ list) => list.last_run?.time));
    if (known !== news) readPast();
    known = news;
  });
  fill(
    root,
    heading('Auto connect'),
    top,
    card('Past runs', past.node, link('/log', { type: 'acsummary' }, 'In the log'), which),
  );
}
