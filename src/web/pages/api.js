// Requests to /api/v1, whose shapes are in /api/v1/openapi.json, and who is making them.

/** @typedef {Record<string, string | number | boolean | null | undefined>} Query */
/** @typedef {'viewer' | 'operator' | 'admin'} Role */

const ROLES = ['viewer', 'operator', 'admin'];

/** The server's refusal, or with status 0 its silence. */
export class Refused extends Error {
  /** @param {number} status @param {string} cause */
  constructor(status, cause) {
    super(cause.charAt(0).toUpperCase() + cause.slice(1));
    this.status = status;
  }
}

/** Leaves out what is empty. @param {string} path @param {Query} [query] */
export function withQuery(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => (value ?? '') !== '');
  return given.length ? `${path}?${new URLSearchParams(given.map(([name, value]) => [name, String(value)]))}` : path;
}

/** @param {string} path @param {Query} [query] */
export const url = (path, query) => withQuery(`/api/v1${path}`, query);

/** @param {number} status @param {string} body */
function refusal(status, body) {
  if (status === 401) location.assign(`/login${location.hash}`);
  try {
    return new Refused(status, JSON.parse(body).error);
  } catch {
    return new Refused(status, `the server answered with status ${status}`);
  }
}

/** @param {string} address @param {RequestInit} options @param {string} silence @returns {Promise<any>} */
async function request(address, options, silence) {
  let response, body;
  try {
    response = await fetch(address, options);
    body = await response.text();
  } catch {
    throw new Refused(0, silence);
  }
  if (!response.ok) throw refusal(response.status, body);
  return response.headers.get('content-type')?.includes('json') ? JSON.parse(body) : body;
}

/** @param {string} path @param {Query} [query] @param {AbortSignal} [signal] */
export const get = (path, query, signal) => request(url(path, query), { signal }, 'the server does not answer');

/** @param {'POST' | 'PUT' | 'DELETE'} method @param {string} path @param {object} [body] */
export function change(method, path, body) {
  const headers = { 'X-CSRF-Token': session.csrf_token, 'Content-Type': 'application/json' };
  const silence = 'no answer came, so this may or may not have been done; look before you try again';
  return request(url(path), { method, headers, body: body && JSON.stringify(body) }, silence);
}

/** @param {string} line @returns {Promise<{messages: {id: string, text: string}[]}>} */
export const command = line => change('POST', '/console', { command: line });

/**
 * Adds a batch. Unlike fetch, XMLHttpRequest tells how much has gone.
 * @param {Query} query @param {File} file @param {(bytes: number) => void} progress @param {AbortSignal} signal
 * @returns {Promise<any>}
 */
export function upload(query, file, progress, signal) {
  return new Promise((resolve, reject) => {
    const sending = new XMLHttpRequest();
    sending.open('POST', url('/batches', query));
    sending.setRequestHeader('X-CSRF-Token', session.csrf_token);
    sending.setRequestHeader('Content-Type', 'application/octet-stream');
    sending.upload.onprogress = event => progress(event.loaded);
    sending.onloadend = () => {
      if (sending.status === 201) resolve(JSON.parse(sending.responseText));
      else if (sending.status) reject(refusal(sending.status, sending.responseText));
      else reject(new Refused(0, 'the upload ended without an answer; look for the batch before you upload it again'));
    };
    signal.addEventListener('abort', () => sending.abort());
    sending.send(file);
  });
}

/**
 * @type {{name: string, role: Role, csrf_token: string, system: string, version: string,
 *   time_zone: string | null, utc_offset: string, now: string}}
 */
export const session = await get('/session');

/** @param {Role} role */
export const may = role => ROLES.indexOf(session.role) >= ROLES.indexOf(role);
