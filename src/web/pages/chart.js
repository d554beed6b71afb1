// Traffic as stacked bars. Places are percentages, so the chart fits any width and its text keeps its size.

import { withQuery } from './api.js';
import { el, svg } from './dom.js';
import { batchCount, clock, count, date, dayName, size, stamp } from './format.js';

const [HEIGHT, TOP, FLOOR] = [200, 12, 166];

/**
 * The least round number that is at least `most`, and whose half is whole.
 * @param {number} most
 * @param {boolean} bytes
 */
function ceiling(most, bytes) {
  if (bytes) return 2 ** Math.ceil(Math.log2(Math.max(1024, most)));
  const unit = 10 ** Math.floor(Math.log10(Math.max(1, most)));
  return [2, 4, 6, 8, 10].map(step => step * unit).find(top => top >= most) ?? most;
}

/** @param {any[]} periods @param {number} seconds The length of each. @param {boolean} bytes Or else batches. */
export function chart(periods, seconds, bytes) {
  const [inward, outward] = bytes ? ['bytes_collected', 'bytes_sent'] : ['collected', 'sent'];
  const top = ceiling(Math.max(...periods.map(period => period[inward] + period[outward])), bytes);
  const [slot, overDays] = [100 / periods.length, seconds * periods.length > 86400];
  const height = (/** @type {number} */ value) => value && Math.max(2, (value / top) * (FLOOR - TOP));
  const x = (/** @type {number} */ slots) => `${(slots * slot).toFixed(3)}%`;

  const bars = periods.map((period, at) => {
    const [low, high, end] = [
      height(period[inward]),
      height(period[outward]),
      Date.parse(period.start) + seconds * 1000,
    ];
    const bar = (/** @type {string} */ kind, /** @type {number} */ y, /** @type {number} */ tall) =>
      svg('rect', { class: kind, x: x(at + 0.14), width: x(0.72), y, height: tall });
    const words = [
      `${dayName(date(period.start))} ${clock(period.start)} to ${clock(end)}`,
      `Received ${batchCount(period.collected)}, ${size(period.bytes_collected)}`,
      `Sent ${batchCount(period.sent)}, ${size(period.bytes_sent)}`,
      `${count(period.failures)} failed`,
    ];
    const [from, to] = [period.start, end].map(time => stamp(time).slice(0, 16).replace(' ', 'T'));
    return svg(
      'a',
      { href: withQuery('#/log', { from, to }), tabindex: -1 },
      svg('title', {}, words.join('\n')),
      svg('rect', { class: 'slot', x: x(at), width: x(1), y: 0, height: FLOOR + 10 }),
      bar('received', FLOOR - low, low),
      bar('sent', FLOOR - low - high, high),
      period.failures > 0 && bar('failed', FLOOR + 4, 4),
    );
  });

  const every = Math.ceil(periods.length / (overDays ? 7 : 6));
  const ticks = periods.map((period, at) => {
    const label = overDays ? dayName(date(period.start)).slice(4) : clock(period.start);
    return (
      at % every === Math.floor(every / 2) && svg('text', { x: x(at), y: HEIGHT - 8, 'text-anchor': 'middle' }, label)
    );
  });
  const rules = [0, top / 2, top].map(value => [
    svg('line', { x1: 0, x2: '100%', y1: FLOOR - height(value), y2: FLOOR - height(value) }),
    svg('text', { x: -8, y: FLOOR - height(value) + 4, 'text-anchor': 'end' }, bytes ? size(value) : count(value)),
  ]);
  const idle = periods.every(period => !period.collected && !period.sent);
  const note = idle && svg('text', { x: '50%', y: FLOOR / 3, 'text-anchor': 'middle' }, 'No batch came or went');
  const label = `${bytes ? 'Bytes' : 'Batches'} received and sent over time; the log has the same in words`;
  return el(
    'div',
    { class: 'chart' },
    svg('svg', { height: HEIGHT, role: 'img', 'aria-label': label }, rules, bars, ticks, note),
  );
}
