// The $$ console: the server's messages as they come, and a line for commands.

import { command, get, may } from './api.js';
import { ask, cause } from './ask.js';
import { el, fill } from './dom.js';
import { date, now, stamp } from './format.js';
import { markStale, pause } from './live.js';
import { button, card, columns, heading, input, subline } from './parts.js';

const MOST_LINES = 2000;
/** @type {Record<string, string>} */
const SEVERITIES = { W: 'warn', E: 'bad' };
/** What was typed, oldest first. It outlasts a visit to another page. @type {string[]} */
const typed = [];

/** @param {{id?: string, text: string, time?: string, node?: string}} message @param {string} [kind] */
function line({ id = '', text, time, node }, kind = '') {
  const at = stamp(time ?? now());
  return el(
    'div',
    { class: `${kind} ${SEVERITIES[id.slice(-1)] ?? ''}` },
    el('time', { title: at }, at.startsWith(date(now())) ? at.slice(11) : at),
    el('span', {}, id && [el('b', {}, id), ' '], node && `[${node}] `, text),
  );
}

/**
 * Follows the end only for a reader who is there and is selecting nothing.
 * @param {HTMLElement} screen
 * @param {Node[]} lines
 */
function print(screen, lines) {
  const selection = getSelection();
  const selecting = selection?.type === 'Range' && screen.contains(selection.anchorNode);
  const follow = !selecting && screen.scrollHeight - screen.scrollTop - screen.clientHeight < 40;
  screen.append(...lines);
  while (screen.childElementCount > MOST_LINES) screen.firstElementChild?.remove();
  if (follow) screen.scrollTop = screen.scrollHeight;
}

/** @param {HTMLElement} screen @param {AbortSignal} signal */
async function listen(screen, signal) {
  for (let after = 0; !signal.aborted; await pause(0.5)) {
    try {
      const { messages } = await get('/messages', { after }, signal);
      after = messages.at(-1)?.sequence ?? after;
      print(
        screen,
        messages.map((/** @type {any} */ message) => line(message)),
      );
      markStale();
    } catch (error) {
      if (!signal.aborted) markStale(error);
      await pause(3);
    }
  }
}

/** Up and Down go through what was typed. @param {HTMLInputElement} prompt */
function recall(prompt) {
  let back = 0;
  prompt.onkeydown = event => {
    if (event.key === 'Enter') back = 0;
    if (event.key !== 'ArrowUp' && event.key !== 'ArrowDown') return;
    event.preventDefault();
    back = Math.max(0, Math.min(typed.length, back + (event.key === 'ArrowUp' ? 1 : -1)));
    prompt.value = typed[typed.length - back] ?? '';
  };
}

/** @param {import('./live.js').Visit} visit */
export async function operatorConsole({ root, signal }) {
  const { commands } = await get('/console', {}, signal);
  const screen = el('div', { class: 'screen', role: 'log', 'aria-label': 'Messages', tabindex: 0 });
  const prompt = input('command', {
    'aria-label': 'Command',
    placeholder: '$$LIST FTP',
    maxlength: 1024,
    'data-focus': true,
  });
  const form = el('form', { class: 'prompt' }, prompt, el('button', { class: 'primary' }, 'Enter'));

  /** @param {string} text */
  async function give(text) {
    screen.scrollTop = screen.scrollHeight;
    print(screen, [line({ text }, 'typed')]);
    try {
      print(
        screen,
        (await command(text)).messages.map(message => line(message, 'answer')),
      );
    } catch (error) {
      print(screen, [line({ text: cause(error) }, 'answer bad')]);
    }
  }
  form.onsubmit = event => {
    event.preventDefault();
    const text = prompt.value.trim();
    if (!text) return;
    if (typed.at(-1) !== text) typed.push(text);
    prompt.value = '';
    if (!may('admin') || !/^(\$\$)?SHU/i.test(text)) return give(text);
    return ask({
      title: 'Shut the server down?',
      body: el('p', {}, 'Partners will not be able to connect, and the server cannot be started again from here.'),
      verb: 'Shut down',
      grave: true,
      act: () => give(text).then(() => 'The command was given.'),
    });
  };
  recall(prompt);

  const help = commands.map((/** @type {any} */ { verb, operands, help }) =>
    el(
      'li',
      {},
      el(
        'div',
        {},
        button(verb, () => ((prompt.value = `${verb} `), prompt.focus()), { class: 'verb' }),
        ' ',
        el('code', {}, operands),
        subline(help),
      ),
    ),
  );
  const about = may('operator')
    ? 'Up and Down bring back earlier commands.'
    : 'Your role can give only the commands that display.';
  fill(
    root,
    heading('Console', about),
    columns(
      el('section', { class: 'card terminal' }, screen, form),
      card('Commands', el('ul', { class: 'pairs verbs' }, help)),
    ),
  );
  listen(screen, signal);
}
