// Numbers and times in words. Times are the site's, and "now" is the server's, whatever the browser's clock says.

import { session } from './api.js';
import { el } from './dom.js';

const skew = Date.parse(session.now) - Date.now();
export const now = () => Date.now() + skew;

function siteZone() {
  try {
    return new Intl.DateTimeFormat('en', { timeZone: session.time_zone ?? session.utc_offset }).resolvedOptions()
      .timeZone;
  } catch {
    // The browser does not know the name.
    return session.utc_offset;
  }
}

export const zone = siteZone();
// Swedish dates are written as ISO 8601 has them.
const stamps = new Intl.DateTimeFormat('sv-SE', { timeZone: zone, dateStyle: 'short', timeStyle: 'medium' });
const days = new Intl.DateTimeFormat('en-GB', { timeZone: 'UTC', weekday: 'short', day: 'numeric', month: 'short' });

/** @typedef {string | number} Time */

/** As 2026-01-31 08:00:00. @param {Time} time */
export const stamp = time => stamps.format(new Date(time));
/** @param {Time} time */
export const date = time => stamp(time).slice(0, 10);
/** @param {Time} time */
export const clock = time => stamp(time).slice(11, 16);
/** As Sat 31 Jan. @param {string} day A `date`. */
export const dayName = day => days.format(new Date(day)).replace(',', '');

/** @param {number} milliseconds */
export function duration(milliseconds) {
  const seconds = Math.max(0, milliseconds / 1000);
  if (seconds < 60) return `${seconds < 10 ? seconds.toFixed(1) : Math.floor(seconds)} s`;
  if (seconds < 3600) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 6 * 3600) return `${Math.floor(seconds / 3600)} h ${Math.floor(seconds / 60) % 60} min`;
  return seconds < 48 * 3600 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86400)} days`;
}

/** @param {Time} time */
export function relative(time) {
  const ahead = new Date(time).getTime() - now();
  if (Math.abs(ahead) < 60_000) return ahead > 2000 ? 'within a minute' : 'just now';
  return ahead > 0 ? `in ${duration(ahead)}` : `${duration(-ahead)} ago`;
}

/** @param {Time} time */
export const when = time => el('time', { datetime: time }, stamp(time));
/** @param {Time} time */
export const ago = time => el('time', { datetime: time, title: stamp(time) }, relative(time));
/** @param {Time} time */
export const dayAndClock = time => `${date(time) === date(now()) ? 'Today' : dayName(date(time))} ${clock(time)}`;

/** @param {number} number */
export const count = number => number.toLocaleString('en');
/** @param {number} number @param {string} one */
export const plural = (number, one, many = `${one}s`) => `${count(number)} ${number === 1 ? one : many}`;
/** @param {number} number */
export const batchCount = number => plural(number, 'batch', 'batches');

/** @param {number} bytes */
export function size(bytes) {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  const scaled = bytes / 1024 ** power;
  return `${Number(scaled.toFixed(scaled < 100 ? 1 : 0))} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`;
}
