// Keeping a page up to date, and saying so when it is not.

import { cause } from './ask.js';
import { fill, fixture } from './dom.js';

/**
 * What a page is given. It fills `root`, and may reject to have the cause shown in its place.
 * @typedef {object} Visit
 * @property {HTMLElement} root
 * @property {string[]} path What follows the page's own name in the address.
 * @property {Record<string, string>} query
 * @property {AbortSignal} signal Fires when the operator leaves the page.
 */

/** @param {unknown} [error] None once the page is current again. */
export function markStale(error) {
  const [banner, text] = [
    fixture('#stale'),
    error ? `${cause(error)}. This page may be out of date; trying again.` : '',
  ];
  if (banner.textContent !== text) fill(banner, text);
}

/** @param {number} seconds @returns {Promise<void>} */
export const pause = seconds => new Promise(resolve => setTimeout(resolve, seconds * 1000));

/**
 * Loads and draws now, and then at intervals while the page is in view. An answer that a later one has overtaken
 * is dropped.
 * @template T
 * @param {AbortSignal} signal @param {number} seconds @param {() => Promise<T>} load @param {(data: T) => void} draw
 * @returns {Promise<() => Promise<void>>} A function that refreshes at once.
 */
export async function live(signal, seconds, load, draw) {
  let [latest, cost] = [0, 0];
  async function refresh() {
    const [turn, began] = [++latest, performance.now()];
    try {
      const data = await load();
      cost = (performance.now() - began) / 1000;
      if (turn !== latest || signal.aborted) return;
      draw(data);
      markStale();
    } catch (error) {
      if (!signal.aborted) markStale(error);
    }
  }
  async function repeat() {
    while (!signal.aborted) {
      // A page that is costly to load is loaded less often.
      await pause(Math.max(seconds, Math.min(30, 10 * cost)));
      if (!document.hidden && !signal.aborted) await refresh();
    }
  }
  draw(await load());
  document.addEventListener('visibilitychange', () => document.hidden || refresh(), { signal });
  repeat();
  return refresh;
}
