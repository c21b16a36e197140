// What the parts of the page share. Whatever comes from the model goes into the page as text, never as markup.
'use strict';

const TOKEN = new URLSearchParams(location.search).get('token');

/** The latest answer of /api/status. @type {Record<string, any>} */
let latest = {};

/** @param {string} id @returns {any} */
const byId = id => document.getElementById(id);

/** @param {string} tag @param {object} properties @param {...(Node|string)} children @returns {any} */
function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** Leaves an equal text alone, so that a selection in it stays. @param {Element} element @param {string} text */
function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Sends a GET, or a POST if there is a body. @param {string} route @param {object} [body] @returns {Promise<Response>} */
async function call(route, body) {
  const post = body && { method: 'POST', body: JSON.stringify(body) };
  const response = await fetch(`api/${route}`, { headers: { Authorization: `Bearer ${TOKEN}` }, ...post });
  if (!response.ok) throw new Error((await response.json()).error);
  return response;
}

let toastTimer = 0;

/** @param {string} text @param {boolean} [isBad] */
function toast(text, isBad = false) {
  Object.assign(byId('toast'), { textContent: text, hidden: false, className: isBad ? 'bad' : '' });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (byId('toast').hidden = true), isBad ? 9000 : 4000);
}

/** Wraps a handler so that its failure is shown. @param {() => Promise<any>} work @returns {() => Promise<any>} */
const guarded = work => () => work().catch(error => toast(error.message, true));

/** @param {Blob} blob @param {string} name */
function save(blob, name) {
  const href = URL.createObjectURL(blob);
  make('a', { href, download: name.replace(/[^\p{L}\p{N}._-]+/gu, '_') }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Writes a number briefly, as in 1.25M. @param {?number} value @returns {string} */
function compact(value) {
  const notation = Math.abs(value) >= 1e4 ? 'compact' : 'standard';
  return value == null ? '–' : value.toLocaleString('en', { notation, maximumSignificantDigits: notation === 'compact' ? 3 : 4 });
}

/** @param {?number} value @returns {string} */
function seconds(value) {
  if (value == null) return '–';
  const [factor, unit] = value >= 1 || value === 0 ? [1, 's'] : value >= 1e-3 ? [1e3, 'ms'] : [1e6, 'µs'];
  return `${(value * factor).toLocaleString('en', { maximumFractionDigits: value >= 1000 ? 1 : 3 })} ${unit}`;
}
