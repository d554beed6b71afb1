// Asking before a change, and telling how it went.

import { el, fill, fixture } from './dom.js';
import { button, values } from './parts.js';

/** A failure stays until it is dismissed. @param {string} text @param {'good' | 'bad'} [tone] */
export function tell(text, tone = 'good') {
  const dismiss = button('×', () => toast.remove(), { 'aria-label': 'Dismiss' });
  const toast = el('div', { class: `notice ${tone}` }, el('span', {}, text), dismiss);
  fill(fixture('#toasts'), toast);
  if (tone === 'good') setTimeout(() => toast.remove(), 8000);
}

/** @param {unknown} error */
export const cause = error => (error instanceof Error ? error.message : String(error));

/**
 * @typedef {object} Question
 * @property {string} title
 * @property {import('./dom.js').Content} body What will happen, and any fields.
 * @property {string} verb The label of the button that does it.
 * @property {(fields: Record<string, string>, cancelled: AbortSignal) => Promise<string>} act Returns what to tell.
 * @property {boolean} [grave]
 */

/**
 * A modal form. It acts once however often it is submitted, and stays open to show a refusal. Without fields, focus
 * starts on Cancel, so that a stray Enter changes nothing.
 * @param {Question} question @returns {Promise<void>} Settles when it has closed.
 */
export function ask({ title, body, verb, act, grave }) {
  const [problem, closed] = [el('p', { class: 'notice bad', role: 'alert' }), new AbortController()];
  const submit = el('button', { class: grave ? 'primary grave' : 'primary' }, verb);
  const buttons = el(
    'div',
    { class: 'actions' },
    button('Cancel', () => dialog.close()),
    submit,
  );
  const form = el('form', {}, el('h2', {}, title), body, problem, buttons);
  /** @type {HTMLDialogElement} */
  const dialog = el('dialog', { 'aria-label': title }, form);
  form.onsubmit = async event => {
    event.preventDefault();
    if (submit.ariaDisabled) return;
    submit.ariaDisabled = 'true';
    fill(problem);
    try {
      tell(await act(values(form), closed.signal));
      dialog.close();
    } catch (error) {
      if (dialog.open) fill(problem, cause(error));
      else tell(cause(error), 'bad');
      submit.ariaDisabled = null;
    }
  };
  document.body.append(dialog);
  dialog.showModal();
  addEventListener('hashchange', () => dialog.close(), { signal: closed.signal });
  return new Promise(resolve => {
    dialog.onclose = () => {
      closed.abort();
      dialog.remove();
      resolve();
    };
  });
}

/** For a change that needs no question. @param {() => Promise<string>} act Returns what to tell. */
export const attempt = act => act().then(tell, error => tell(cause(error), 'bad'));

/** @param {{messages: {text: string}[]}} answer The console's. */
export const said = answer => answer.messages.map(message => message.text).join(' ');
