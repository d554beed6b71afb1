// Long lists: reading them a page at a time, and filters that live in the address.

import { get, withQuery } from './api.js';
import { cause } from './ask.js';
import { el, fill, patch } from './dom.js';
import { count } from './format.js';
import { button, notice, quiet, values } from './parts.js';

/** @typedef {import('./dom.js').Content} Content */
/**
 * @typedef {{path: string, field: string, query?: import('./api.js').Query, cursor?: string, limit?: number}} Source
 */

/** A search of the log can give empty pages. After this many the operator decides whether to go on. */
const MOST_REQUESTS = 8;
const MOST_IN_PAGE = 1000;

/**
 * A list with a button for more. `show` reads a source from its start, as far as it was shown before, and never rejects.
 * @param {AbortSignal} signal @param {(rows: any[]) => Content} draw @param {() => Content} nothing
 */
export function listing(signal, draw, nothing) {
  const node = el('div', { class: 'listing' }, el('p', { class: 'foot quiet' }, 'Loading…'));
  let [latest, shown, depth] = [0, '', 0];

  /** @param {Source} source @param {any[]} [earlier] @param {string | null} [next] */
  async function show(source, earlier = [], next = null) {
    const { path, field, query, cursor = 'before', limit = 50 } = source;
    const [turn, rows] = [++latest, [...earlier]];
    const isNew = shown !== JSON.stringify(source);
    [shown, depth] = [JSON.stringify(source), next || isNew ? rows.length + limit : depth];
    if (next || isNew) node.ariaBusy = 'true';
    let problem;
    try {
      for (let requests = 0; requests < MOST_REQUESTS && turn === latest; requests++) {
        const page = await get(
          path,
          { ...query, limit: Math.min(MOST_IN_PAGE, depth - rows.length), [cursor]: next },
          signal,
        );
        rows.push(...page[field]);
        next = page.next;
        if (!next || rows.length >= depth) break;
      }
    } catch (error) {
      problem = el('div', { role: 'alert', class: 'padded' }, notice('bad', cause(error)));
    }
    if (turn !== latest) return;
    node.ariaBusy = null;
    const more = next && button(rows.length ? 'Show more' : 'Look further back', () => show(source, rows, next));
    const total = quiet(rows.length ? `${count(rows.length)} shown` : 'Nothing so far');
    const foot = (next || rows.length > 10) && el('p', { class: 'foot', 'data-key': 'foot' }, total, more);
    patch(node, rows.length ? draw(rows) : !next && !problem && nothing(), problem, foot);
  }
  return { node, show };
}

/**
 * A form that starts from the address and writes itself back to it, so that a search can be bookmarked or gone back to.
 * @param {string} path @param {Record<string, string>} query @param {Content} fields
 * @param {(wanted: Record<string, string>) => void} search Called now, and with each change.
 */
export function filters(path, query, fields, search) {
  const form = el('form', { class: 'filters', role: 'search' });
  const clear = button('Clear', () => {
    form.reset();
    submit();
  });
  fill(form, fields, el('div', { class: 'actions' }, el('button', { class: 'primary' }, 'Search'), clear));
  for (const [name, value] of Object.entries(query)) {
    const control = form.elements.namedItem(name);
    if (control instanceof HTMLInputElement && control.type === 'checkbox') control.checked = value === 'true';
    else if (control instanceof HTMLInputElement || control instanceof HTMLSelectElement) control.value = value;
  }
  const wanted = () => Object.fromEntries(Object.entries(values(form)).filter(([, value]) => value.trim()));
  function submit() {
    const address = withQuery(`#${path}`, wanted());
    if (address !== location.hash) history.pushState(null, '', address);
    search(wanted());
  }
  form.onsubmit = event => {
    event.preventDefault();
    submit();
  };
  form.onchange = ({ target }) => target instanceof Element && target.matches('select, [type=checkbox]') && submit();
  search(wanted());
  return form;
}
