// The pieces that pages are made of.

import { withQuery } from './api.js';
import { el } from './dom.js';

/** @typedef {import('./dom.js').Content} Content */
/** @typedef {'good' | 'warn' | 'bad' | 'info' | 'plain'} Tone */
/** @typedef {[heading: string, cell: (row: any) => Content, kind?: 'number' | 'wide' | 'minor' | 'actions']} Column */

/** @param {string} path @param {import('./api.js').Query} query @param {Content[]} content */
export const link = (path, query, ...content) => el('a', { href: withQuery(`#${path}`, query) }, content);
/** Keeps right-to-left marks in a name from rearranging what is around it. @param {string} text */
export const foreign = text => el('bdi', {}, text);
/** @param {number} number @param {string} [name] */
export const batchLink = (number, name) => link(`/batches/${number}`, {}, name ? foreign(name) : `#${number}`);
/** @param {string} name */
export const partnerLink = name => link(`/partners/${encodeURIComponent(name)}`, {}, name);
/** @param {string} mailbox */
export const mailboxLink = mailbox => link('/batches', { mailbox }, mailbox);
/** @param {Content[]} items */
export const commas = items => items.map((item, at) => [at > 0 && ', ', item]);

/** @param {Content[]} content */
export const quiet = (...content) => el('span', { class: 'quiet' }, content);
/** @param {Content[]} content */
export const subline = (...content) => el('div', { class: 'quiet small' }, content);
/** @param {string} text */
export const code = text => el('code', {}, text);
/** @param {Tone} tone @param {string} text */
export const badge = (tone, text) => el('span', { class: `badge ${tone}` }, text);
/** @param {Tone} tone @param {Content[]} content */
export const notice = (tone, ...content) => el('p', { class: `notice ${tone}` }, content);
/** @param {string} what @param {Content[]} advice */
export const empty = (what, ...advice) => el('div', { class: 'empty' }, el('strong', {}, what), el('p', {}, advice));

/** @param {string} label @param {() => unknown} onclick @param {import('./dom.js').Attributes} [attributes] */
export const button = (label, onclick, attributes) => el('button', { type: 'button', onclick, ...attributes }, label);

/** @param {Content} title @param {Content} [about] @param {Content[]} actions */
export function heading(title, about, ...actions) {
  const words = el('div', {}, el('h1', {}, title), about && el('p', { class: 'quiet' }, about));
  return el('div', { class: 'heading' }, words, el('div', { class: 'actions' }, actions));
}

/** @param {string} title @param {Content} content @param {Content[]} actions */
export function card(title, content, ...actions) {
  const top = el('div', { class: 'top' }, el('h2', {}, title), el('div', { class: 'actions' }, actions));
  return el('section', { class: 'card', 'aria-label': title, 'data-key': title }, top, content);
}

/**
 * A wide and a narrow column.
 * @param {Content} wide
 * @param {Content} narrow
 * @param {boolean} [narrowFirst] Where there is room for only one.
 */
export const columns = (wide, narrow, narrowFirst) =>
  el(
    'div',
    { class: narrowFirst ? 'columns reversed' : 'columns' },
    el('div', { class: 'stack' }, wide),
    el('div', { class: 'stack' }, narrow),
  );

/** Leaves out what has no value. @param {[string, Content][]} pairs */
export function facts(pairs) {
  const known = pairs.filter(([, value]) => value || value === 0);
  return el(
    'dl',
    {},
    known.map(([name, value]) => el('div', { 'data-key': name }, el('dt', {}, name), el('dd', {}, value))),
  );
}

/**
 * Null if there are no rows.
 * @param {Column[]} columns @param {any[]} rows @param {(row: any) => unknown} key What tells a row from the others.
 */
export function table(columns, rows, key) {
  if (!rows.length) return null;
  const head = el(
    'tr',
    {},
    columns.map(([name, , kind]) => el('th', { scope: 'col', class: kind }, name)),
  );
  const cells = (/** @type {any} */ row) =>
    columns.map(([name, cell, kind]) => el('td', { class: kind, 'data-key': name }, el('div', {}, cell(row))));
  const body = el(
    'tbody',
    {},
    rows.map(row => el('tr', { 'data-key': key(row) }, cells(row))),
  );
  return el('div', { class: 'table' }, el('table', {}, el('thead', {}, head), body));
}

/** Short rows, each with something at its right. @param {[left: Content, right: Content, key?: string][]} rows */
export function pairs(rows) {
  const items = rows.map(([left, right, key]) =>
    el('li', { 'data-key': key }, el('div', {}, left), el('div', {}, right)),
  );
  return items.length ? el('ul', { class: 'pairs' }, items) : null;
}

/** @param {string} label @param {Content} control @param {Content} [hint] */
export const field = (label, control, hint) =>
  el('label', { class: 'field' }, el('span', {}, label), control, hint && subline(hint));
/** @param {string} name @param {import('./dom.js').Attributes} [attributes] */
export const input = (name, attributes) =>
  el('input', { name, autocomplete: 'off', autocapitalize: 'none', spellcheck: 'false', ...attributes });
/** @param {string} name @param {string} label @param {import('./dom.js').Attributes} [attributes] */
export const checkbox = (name, label, attributes) =>
  el('label', { class: 'check' }, el('input', { type: 'checkbox', name, value: 'true', ...attributes }), label);
/**
 * @param {string} name
 * @param {string[][]} options Values and their labels.
 * @param {import('./dom.js').Attributes} [attributes]
 */
export const select = (name, options, attributes) =>
  el(
    'select',
    { name, ...attributes },
    options.map(([value, label]) => el('option', { value }, label)),
  );

/** @param {HTMLFormElement} form */
export const values = form => /** @type {Record<string, string>} */ (Object.fromEntries(new FormData(form)));
