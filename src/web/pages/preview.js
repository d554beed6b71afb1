// A batch's data. Each look is logged, so nothing is read until the operator asks.

import { get, may } from './api.js';
import { cause } from './ask.js';
import { el, fill, patch } from './dom.js';
import { count, plural } from './format.js';
import { button, card, empty, field, input, notice, quiet, select } from './parts.js';

/** Marks every fifth column and numbers every tenth, as record layouts are given by column. @param {number} width */
function ruler(width) {
  const tens = Array.from(
    { length: Math.ceil(width / 10) },
    (_, at) => `····+${String((at + 1) * 10).padStart(5, '·')}`,
  );
  return tens.join('').slice(0, width);
}

/** @param {any} page */
function rows({ as, record_length, rows }) {
  const hex = as === 'hex';
  const row = (/** @type {any} */ { offset, text, hex: bytes }) =>
    el(
      'tr',
      {},
      el('th', { scope: 'row' }, hex ? offset.toString(16).toUpperCase().padStart(8, '0') : offset),
      hex && el('td', {}, bytes),
      el('td', {}, text),
    );
  const width = record_length ?? Math.max(...rows.map((/** @type {any} */ row) => row.text.length));
  const head =
    !hex &&
    el(
      'thead',
      {},
      el('tr', {}, el('th', { scope: 'col' }, 'Byte'), el('td', { 'aria-hidden': 'true' }, ruler(width))),
    );
  return el(
    'div',
    { class: 'data', tabindex: 0, role: 'group', 'aria-label': 'The data' },
    el('table', {}, head, el('tbody', {}, rows.map(row))),
  );
}

/** @param {any} batch @param {AbortSignal} signal @param {() => void} looked */
export function preview(batch, signal, looked) {
  if (!may('operator'))
    return card('Content', empty('Your role cannot see the content of batches', 'That needs the role operator.'));
  if (batch.flags.includes('U'))
    return card('Content', empty('This batch is flagged U', 'Its content cannot be looked at or downloaded.'));

  const showing = select('as', [
    ['text', 'Text'],
    ['ebcdic', 'EBCDIC'],
    ['hex', 'Hex'],
  ]);
  const length = input('record_length', { type: 'number', min: 1, max: 65535, placeholder: 'By lines' });
  const form = el(
    'form',
    { class: 'filters', hidden: true },
    field('Show as', showing),
    field('Record length', length),
  );
  const [data, foot] = [el('div'), el('div')];
  let latest = 0;

  /** @param {number[]} offsets Of this page and those before it. */
  async function show(offsets) {
    const [turn, offset, first] = [++latest, offsets[offsets.length - 1], form.hidden];
    try {
      const chosen = first ? {} : { as: showing.value, record_length: length.value || 0 };
      const page = await get(`/batches/${batch.number}/preview`, { ...chosen, offset }, signal);
      if (turn !== latest) return;
      [showing.value, length.value, form.hidden] = [page.as, page.record_length ?? '', false];
      fill(data, page.rows.length ? rows(page) : empty('The batch is empty'));
      const place =
        page.next === null && !offset
          ? `All ${plural(page.rows.length, 'row')}`
          : `From byte ${count(offset)} of ${count(batch.bytes)}`;
      patch(
        foot,
        el(
          'p',
          { class: 'foot' },
          quiet(place),
          el(
            'span',
            { class: 'actions' },
            button('Previous', () => show(offsets.slice(0, -1)), { disabled: offsets.length < 2 }),
            button('Next', () => show([...offsets, page.next]), { disabled: page.next === null }),
          ),
        ),
      );
      if (first) showing.focus();
      looked();
    } catch (error) {
      if (turn === latest) fill(data, el('div', { class: 'padded', role: 'alert' }, notice('bad', cause(error))));
    }
  }
  form.onchange = () => form.reportValidity() && show([0]);
  form.onsubmit = event => event.preventDefault();
  const invitation = empty(
    'The content is not shown until you ask',
    'Each preview and download is logged under your name.',
  );
  invitation.append(button('Preview', () => show([0]), { class: 'primary' }));
  fill(data, invitation);
  return card('Content', [form, data, foot]);
}
