// Traces of sessions: a list of them, and the page that shows one.

import { command, get, may, url } from './api.js';
import { attempt, said } from './ask.js';
import { el, fill } from './dom.js';
import { size, when } from './format.js';
import { button, card, code, empty, heading, link, notice, table } from './parts.js';

/** A trace can reach 16 MiB, which a browser lays out too slowly. */
const MOST_CHARACTERS = 500_000;

/** @param {any[]} dialogs @param {string[]} remotes Those whose sessions they are, or would be. */
export function dialogCard(dialogs, remotes) {
  const line = (/** @type {string} */ state, /** @type {string} */ name) => `$$DIALOG FTP${state}=${name}`;
  /** @param {string} label @param {string} state */
  const turn = (label, state) => button(label, () => attempt(async () => said(await command(line(state, remotes[0])))));
  const rows = table(
    [
      ['Dialog', ({ name }) => link(`/dialogs/${encodeURIComponent(name)}`, {}, name)],
      ['Partner', ({ remote }) => remote, 'wide'],
      ['Size', ({ bytes }) => size(bytes), 'number'],
      ['Ended', ({ ended }) => when(ended)],
    ],
    dialogs.slice(0, 50),
    dialog => dialog.name,
  );
  const none = empty(
    'No dialog was kept',
    'After ',
    code(line('ON', remotes[0] ?? 'name')),
    ', the commands and replies of each new session are kept, with passwords masked.',
  );
  const switches = may('operator') &&
    remotes.length === 1 && [turn('Start tracing', 'ON'), turn('Stop tracing', 'OFF')];
  return card('Dialogs', el('div', { class: 'capped' }, rows ?? none), switches);
}

/** @param {import('./live.js').Visit} visit */
export async function dialog({ root, path: [name], signal }) {
  const address = `/dialogs/${encodeURIComponent(name)}`;
  const text = await get(address, {}, signal);
  fill(
    root,
    heading(
      `Dialog ${name}`,
      'The commands and replies of one session',
      el('a', { class: 'button', href: url(address), download: `${name}.txt` }, 'Download'),
    ),
    text.length > MOST_CHARACTERS && notice('info', 'Only the end is shown. The download has it all.'),
    el('pre', { class: 'card trace' }, text.slice(-MOST_CHARACTERS)),
  );
}
