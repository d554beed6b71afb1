// The frame around the pages: which one the address names, and the keys that work everywhere.

import { change, session, withQuery } from './api.js';
import { cause, tell } from './ask.js';
import { batch } from './batch.js';
import { batches } from './batches.js';
import { operatorConsole } from './console.js';
import { dialog } from './dialogs.js';
import { el, fill, fixture } from './dom.js';
import { zone } from './format.js';
import { lists } from './lists.js';
import { markStale } from './live.js';
import { log } from './log.js';
import { overview } from './overview.js';
import { partner } from './partner.js';
import { partners } from './partners.js';
import { button, empty, heading } from './parts.js';
import { run } from './run.js';

/**
 * Each page by its address, with the tab that it lies under.
 * @type {Map<string, [(visit: import('./live.js').Visit) => Promise<void>, string]>}
 */
const PAGES = new Map([
  ['', [overview, '#/']],
  ['batches', [batches, '#/batches']],
  ['batches/*', [batch, '#/batches']],
  ['partners', [partners, '#/partners']],
  ['partners/*', [partner, '#/partners']],
  ['lists', [lists, '#/lists']],
  ['runs/*/*', [run, '#/lists']],
  ['dialogs/*', [dialog, '']],
  ['log', [log, '#/log']],
  ['console', [operatorConsole, '#/console']],
]);

const main = fixture('main');
const tabs = [...fixture('nav').querySelectorAll('a')];
const finder = /** @type {HTMLInputElement} */ (fixture('#find input'));
let leaving = new AbortController();

async function show() {
  leaving.abort();
  leaving = new AbortController();
  const [{ signal }, root] = [leaving, el('div', { class: 'stack' })];
  const [, route = '', search] = location.hash.match(/^#\/?([^?]*)(.*)/) ?? [];
  const [name = '', ...path] = route.split('/').filter(Boolean);
  const [page, tab] = PAGES.get(name + '/*'.repeat(path.length)) ?? [];
  for (const link of tabs) link.ariaCurrent = link.hash === tab ? 'page' : null;
  markStale();
  // The last page goes at once, so that none of its buttons can be pressed under the next one's address.
  fill(main, root);
  main.ariaBusy = 'true';
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
  try {
    if (!page) throw new Error('There is no such page.');
    await page({
      root,
      signal,
      path: path.map(decodeURIComponent),
      query: Object.fromEntries(new URLSearchParams(search)),
    });
  } catch (error) {
    fill(
      root,
      heading('This cannot be shown'),
      el('div', { class: 'card', role: 'alert' }, empty(cause(error), button('Try again', show))),
    );
  }
  if (signal.aborted) return;
  main.ariaBusy = null;
  document.title = `${root.querySelector('h1')?.firstChild?.textContent?.trim()} · ${session.system} · Restante`;
  const first = root.querySelector('[data-focus]');
  if (first instanceof HTMLElement && document.activeElement === main) first.focus();
}

/** Going to the page that is open reads it afresh. @param {string} address */
function go(address) {
  if (location.hash === address) show();
  else location.hash = address;
}

/** @param {KeyboardEvent} event */
function shortcut(event) {
  const typing = event.target instanceof Element && event.target.closest('input, select, textarea, dialog');
  if (typing && event.key === 'Escape' && !document.querySelector('dialog')) main.focus({ preventScroll: true });
  if (typing || event.ctrlKey || event.metaKey || event.altKey) return;
  const tab = tabs.find(link => link.ariaKeyShortcuts === event.key);
  if (tab || event.key === '/') event.preventDefault();
  if (event.key === '/') finder.focus();
  tab?.click();
}

fixture('#find').onsubmit = event => {
  event.preventDefault();
  const name = finder.value.trim();
  go(/^#\d+$/.test(name) ? `#/batches/${name.slice(1)}` : withQuery('#/batches', { name }));
  finder.value = '';
};
for (const tab of tabs) tab.onclick = () => void (location.hash === tab.hash && show());
fixture('#skip').onclick = () => main.focus();
fixture('#log-out').onclick = () =>
  change('DELETE', '/session').then(
    () => location.assign('/login'),
    error => tell(cause(error), 'bad'),
  );
fill(fixture('#system'), session.system);
fill(fixture('#caller'), session.name, session.name !== session.role && ` (${session.role})`);
fill(fixture('#zone'), `Times are the site’s: ${zone}`);
fill(fixture('#version'), `Restante ${session.version}`);
addEventListener('keydown', shortcut);
addEventListener('hashchange', show);
show();
