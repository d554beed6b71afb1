// The overview: what is going on, and what needs someone.

import { command, get, may, withQuery } from './api.js';
import { ask, said } from './ask.js';
import { chart } from './chart.js';
import { el, fill, patch } from './dom.js';
import { doubtCard } from './doubts.js';
import { ago, batchCount, count, date, dayAndClock, now, plural, relative, size, stamp } from './format.js';
import { live } from './live.js';
import {
  badge,
  batchLink,
  button,
  card,
  columns,
  commas,
  code,
  empty,
  foreign,
  heading,
  link,
  mailboxLink,
  notice,
  pairs,
  partnerLink,
  quiet,
  select,
  subline,
  table,
} from './parts.js';
import { action, explanation, outcome, party, runLink } from './records.js';

const SPANS = [
  ['1', 'Last hour'],
  ['24', 'Last 24 hours'],
  ['168', 'Last 7 days'],
  ['720', 'Last 30 days'],
];
const MEASURES = [
  ['batches', 'Batches'],
  ['bytes', 'Bytes'],
];
const PATIENCE = [
  ['1', 'Over an hour'],
  ['4', 'Over 4 hours'],
  ['24', 'Over a day'],
  ['168', 'Over a week'],
];
/** @type {Record<string, import('./parts.js').Tone>} */
const NODE_TONES = { serving: 'good', starting: 'info', unavailable: 'bad', silent: 'bad' };

/** @param {any} data @param {string} since */
function tiles({ traffic, waiting, batches }, since) {
  const sum = (/** @type {string} */ name) =>
    traffic.reduce((/** @type {number} */ total, /** @type {any} */ period) => total + period[name], 0);
  /** @param {string} kind @param {string} name @param {number} value @param {string} note @param {string} href */
  const tile = (kind, name, value, note, href) =>
    el('a', { class: `card tile ${kind}`, href }, el('span', {}, name), el('strong', {}, count(value)), quiet(note));
  const transfers = withQuery('#/log', { type: 'rcdetail,acdetail', from: since });
  return [
    tile('received', 'Received', sum('collected'), size(sum('bytes_collected')), transfers),
    tile('sent', 'Sent', sum('sent'), size(sum('bytes_sent')), transfers),
    tile(
      'failed',
      'Failed',
      sum('failures'),
      'transfers, calls and logons',
      withQuery('#/log', { failed: true, from: since }),
    ),
    tile('', 'Waiting now', waiting, `of ${batchCount(batches)} stored`, '#/batches?state=waiting'),
  ];
}

/** @param {any} session */
function progress({ kind, doing, bytes_done, bytes_total }) {
  if (kind === 'CALL' || !/^(RETR|STO|GET|PUT)/.test(doing)) return null;
  const bar = el('progress', { 'aria-label': 'Transferred', max: bytes_total, value: bytes_total && bytes_done });
  return [size(bytes_done), bytes_total !== null && quiet(` of ${size(bytes_total)}`), bar];
}

/** @param {any} session */
const endSession = ({ thread, remote, kind }) =>
  ask({
    title: `End the session of ${remote ?? thread}?`,
    body: el(
      'p',
      {},
      kind === 'CALL' ? 'The whole run of its list ends' : 'It ends',
      ' once any file in progress has been transferred.',
    ),
    verb: 'End session',
    act: async () => said(await command(`$$STOP FTPTHRD=${thread}`)),
  });

/** @param {any} data */
function sessions({ sessions, session_count }) {
  const rows = table(
    [
      ['Partner', ({ remote }) => (remote ? partnerLink(remote) : quiet('Not logged on'))],
      [
        'Connection',
        ({ kind, address, node }) => [
          kind === 'CALL' ? 'We called' : [kind, ' ', quiet(address)],
          node && subline(`On ${node}`),
        ],
      ],
      ['Doing', ({ doing }) => (doing === 'IDLE' ? quiet('Idle') : doing)],
      ['Progress', progress, 'wide'],
      [
        '',
        session =>
          may('operator') && button('End', () => endSession(session), { 'aria-label': `End ${session.thread}` }),
        'actions',
      ],
    ],
    sessions,
    session => session.thread,
  );
  const total =
    sessions.length < session_count ? `${sessions.length} of ${count(session_count)}` : count(session_count);
  const nobody = empty(
    'Nobody is connected',
    'A partner shows here from the moment it connects, even before it logs on.',
  );
  return card('Live sessions', el('div', { class: 'capped' }, rows ?? nobody), rows && quiet(`${total} connected`));
}

/** A file that was left at the partner has a name, and no number. @param {any} record */
const file = ({ number, batch_id }) =>
  number ? [' ', batchLink(number)] : batch_id && el('div', { class: 'quiet small name' }, foreign(batch_id));

/**
 * A failure that repeats is one row, so that it cannot crowd out the others.
 * @param {any[]} failures
 * @param {string} since
 */
function failureCard(failures, since) {
  // The ends of a call and of its run repeat the failure of one of its steps.
  const isEnd = (/** @type {any} */ one) => one.type === 'ACSUMMARY' || (one.function === 'CONN' && !one.text);
  const explains = (/** @type {any} */ step, /** @type {any} */ end) =>
    step.failure === end.failure &&
    step.list === end.list &&
    step.started === end.started &&
    (end.who ? !isEnd(step) && step.who === end.who : step.type === 'ACDETAIL');
  const own = failures.filter(one => !one.started || !isEnd(one) || !failures.some(step => explains(step, one)));
  const groups = [
    ...Map.groupBy(own, one => [one.who, one.list, one.failure, one.function, one.number, one.batch_id].join()),
  ];
  const rows = table(
    [
      [
        'Latest',
        ([, [last, ...rest]]) => [ago(last.time), rest.length > 0 && subline(plural(rest.length + 1, 'time'))],
      ],
      [
        'Who',
        ([, [last]]) => [party(last), last.list && last.started && subline(runLink(last, `Run of ${last.list}`))],
      ],
      ['Action', ([, [last]]) => [action(last), file(last)]],
      ['Result', ([, [last]]) => outcome(last)],
      ['Cause', ([, [last]]) => explanation(last), 'wide'],
    ],
    groups,
    ([key]) => key,
  );
  const none = empty(
    'Nothing has failed in this period',
    'Refused logons, broken transfers and failed calls show here.',
  );
  const all = rows && link('/log', { failed: true, from: since }, 'All in the log');
  return card('Failures', el('div', { class: 'capped' }, rows ?? none), all);
}

/** @param {any} data */
function late({ overdue, held }) {
  const rows = pairs([
    ...overdue.map((/** @type {any} */ { mailbox, waiting, oldest }) => [
      [
        link('/batches', { mailbox, state: 'waiting' }, `${mailbox}: ${batchCount(waiting)}`),
        subline('Oldest: ', batchLink(oldest.number, oldest.name)),
      ],
      ago(oldest.created),
      mailbox,
    ]),
    ...held.map((/** @type {any} */ batch) => [
      [
        batchLink(batch.number, batch.name),
        ' ',
        badge('warn', 'Held'),
        subline('Never renamed, in ', mailboxLink(batch.mailbox)),
      ],
      ago(batch.created),
      `#${batch.number}`,
    ]),
  ]);
  return rows ?? empty('No batch has waited that long');
}

/** @param {any} data */
function storage({ volumes, disk_free }) {
  const inUse = volumes.filter((/** @type {any} */ volume) => volume.current || volume.used > 0 || !volume.allocated);
  const rows = inUse.map((/** @type {any} */ { name, used, capacity, current, allocated }) =>
    el(
      'li',
      { class: 'volume' },
      el('div', {}, name, ' ', current && badge('info', 'Current'), !allocated && badge('warn', 'Offline')),
      quiet(`${size(used)} of ${size(capacity)}`),
      el('meter', { 'aria-label': name, max: 1, low: 0.75, high: 0.9, optimum: 0, value: used / capacity }),
    ),
  );
  const spare =
    volumes.length > inUse.length &&
    el('li', { class: 'quiet' }, `${plural(volumes.length - inUse.length, 'other file')} empty`);
  const free = disk_free !== null && quiet(`${size(disk_free)} free on disk`);
  return card('Storage', el('ul', { class: 'pairs' }, rows, spare), free);
}

/** Null except on a cluster. @param {any} data */
function nodeCard({ nodes }) {
  const rows = pairs(
    nodes.map((/** @type {any} */ { name, is_this, state, version, silent_seconds, odf, differs }) => [
      [
        name,
        is_this && quiet(' (this one)'),
        odf && subline(`Version ${version}, ODF ${odf}`),
        differs.length > 0 && subline(badge('warn', 'Differs'), ` in ${differs.join(', ')}`),
      ],
      [
        badge(NODE_TONES[state] ?? 'warn', state.charAt(0).toUpperCase() + state.slice(1)),
        state === 'silent' && subline(`for ${silent_seconds} s`),
      ],
    ]),
  );
  return rows && card('Nodes', rows);
}

/** @param {any} data */
function alarms({ trouble, nodes }) {
  const others = nodes.flatMap((/** @type {any} */ { name, differs }) => (differs.length ? [name] : []));
  return [
    trouble && notice('bad', `Batches cannot be taken: ${trouble}.`),
    others.length > 0 && notice('warn', `The settings of ${others.join(', ')} differ from those of ${nodes[0].name}.`),
  ];
}

/** @param {any} data */
function nextRuns({ next_runs }) {
  const rows = pairs(
    next_runs.slice(0, 5).map((/** @type {any} */ { list, remotes, enabled, time }) => [
      [list, ' ', !enabled && badge('warn', 'Disabled'), subline(commas(remotes))],
      [dayAndClock(time), subline(relative(time))],
    ]),
  );
  return card(
    'Next runs',
    rows ?? empty('Nothing is scheduled', 'Give a list a ', code('TIME='), ' in the ODF.'),
    link('/lists', {}, 'Calendar'),
  );
}

/** @param {any} data */
function certificates({ certificates }) {
  const near = certificates.filter((/** @type {any} */ one) => one.near);
  const rows = pairs(
    near.map((/** @type {any} */ { name, expires }) => {
      const [, subject = name, path] = name.match(/^(.*) in (.*)$/) ?? [];
      const state =
        Date.parse(expires) < now() ? badge('bad', 'Expired') : badge('warn', `Expires ${relative(expires)}`);
      return [
        [subject, subline(el('span', { title: path }, path?.split('/').slice(-2).join('/')))],
        [state, subline(stamp(expires))],
      ];
    }),
  );
  const calm = certificates.length
    ? empty('None is near expiry', `The first expires on ${date(certificates[0].expires)}.`)
    : empty('None is in use');
  return card('Certificates', rows ?? calm);
}

/** @param {import('./live.js').Visit} visit */
export async function overview({ root, query, signal }) {
  /** @param {string} name @param {string} label @param {string[][]} options @param {string} usual */
  function choice(name, label, options, usual) {
    const control = select(name, options, { 'aria-label': label });
    control.value = options.some(([value]) => value === query[name]) ? query[name] : usual;
    control.onchange = () => {
      query[name] = control.value;
      history.replaceState(null, '', withQuery('#/', query));
      refresh();
    };
    return control;
  }
  const span = choice('hours', 'Period', SPANS, '24');
  const measure = choice('by', 'Measure', MEASURES, 'batches');
  const patience = choice('overdue', 'How long is too long', PATIENCE, '24');
  const [alarm, traffic, waiting] = [el('div', { role: 'alert' }), el('div'), el('div', { class: 'capped' })];
  const [doubts, sums, left, right] = ['stack', 'tiles', 'stack', 'stack'].map(name => el('div', { class: name }));

  const load = () => get('/overview', { hours: span.value, overdue_hours: patience.value }, signal);
  const refresh = await live(signal, 2, load, data => {
    const since = stamp(data.traffic[0].start).slice(0, 16).replace(' ', 'T');
    patch(alarm, alarms(data));
    const shown = data.doubts.reduce((/** @type {number} */ sum, /** @type {any} */ one) => sum + one.batch_count, 0);
    patch(
      doubts,
      doubtCard(data.doubts, () => refresh(), shown < data.batches_in_doubt, data.batches_in_doubt),
    );
    patch(sums, tiles(data, since));
    patch(traffic, chart(data.traffic, data.period_seconds, measure.value === 'bytes'));
    patch(left, sessions(data), failureCard(data.failures, since));
    patch(waiting, late(data));
    patch(right, nodeCard(data), nextRuns(data), storage(data), certificates(data));
  });
  fill(
    root,
    heading('Overview', null, span),
    alarm,
    doubts,
    sums,
    columns([card('Traffic', traffic, measure), left], [card('Waiting too long', waiting, patience), right]),
  );
}
