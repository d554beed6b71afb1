// What a batch's flags add up to.

import { badge } from './parts.js';

/**
 * A batch is in the first state whose flag it has, so a search for a state rules out the flags of those before it.
 * @type {[flag: string, name: string, tone: import('./parts.js').Tone][]}
 */
const STATES = [
  ['D', 'Deleted', 'plain'],
  ['H', 'Held', 'warn'],
  ['I', 'Incomplete', 'bad'],
  ['T', 'Sent', 'good'],
  ['N', 'Locked', 'warn'],
  ['R', 'Waiting', 'info'],
  ['E', 'Extracted', 'good'],
  ['', 'Stored', 'plain'],
];

export const STATE_CHOICES = STATES.map(([, name]) => [name.toLowerCase(), name]);

/** @param {{flags: string}} batch */
export const stateBadge = ({ flags }) =>
  STATES.filter(([flag]) => flags.includes(flag))
    .slice(0, 1)
    .map(([, name, tone]) => badge(tone, name));

/** The search for batches that are in a state and have some more flags. @param {string} [state] */
export function flagSearch(state, letters = '') {
  const at = STATE_CHOICES.findIndex(([value]) => value === state);
  const flags = [...new Set(letters.toUpperCase().replace(/[\s,]/g, '') + (STATES[at]?.[0] ?? ''))].join('');
  return {
    flags,
    not_flags: STATES.slice(0, Math.max(0, at))
      .map(([flag]) => flag)
      .join(''),
  };
}
