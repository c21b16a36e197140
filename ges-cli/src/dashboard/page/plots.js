
// The plots. The server draws them; this arranges them, and gives them zoom, values under the pointer, and export.

/** @typedef {{order: string[], hidden: Record<string, boolean>, large: Record<string, boolean>}} Layout */
/** @typedef {{id: string, title: string, element: HTMLElement, canvas: HTMLElement, zoom?: number[], drawn?: string, rows?: Promise<object[]>}} Card */

const METRICS_AT_FIRST = 6;
const HIDDEN_AT_FIRST = ['queue', 'memory', 'remote'];

/** @type {Map<string, Card>} */
const cards = new Map();
/** @type {Layout} */
let layout;
/** @type {?string} */
let dragged = null;

/** @returns {string} */
const layoutKey = () => `ges-layout-1:${latest.model}`;

/** @returns {Layout} */
function loadLayout() {
  const fresh = { order: [], hidden: {}, large: {} };
  try {
    return { ...fresh, ...JSON.parse(localStorage.getItem(layoutKey())) };
  } catch {
    return fresh;
  }
}

/** @param {() => void} change */
function changeLayout(change) {
  change();
  try {
    localStorage.setItem(layoutKey(), JSON.stringify(layout));
  } catch {
    toast('The browser does not let this page remember its layout.');
  }
  showPlots();
}

/** @param {Card} card @param {string} format @param {object} [size] @returns {string} */
function plotRoute(card, format, size = {}) {
  const zoom = card.zoom && { from: card.zoom[0], to: card.zoom[1] };
  return `plot?${new URLSearchParams({ id: card.id, format, ...zoom, ...size })}`;
}

/** @param {Card} card @param {string} format */
async function exportPlot(card, format) {
  let blob = await (await call(plotRoute(card, format === 'csv' ? 'csv' : 'svg'))).blob();
  if (format === 'png') {
    const image = make('img', { src: URL.createObjectURL(new Blob([blob], { type: 'image/svg+xml' })) });
    await image.decode();
    const canvas = make('canvas', { width: image.width * 3, height: image.height * 3 });
    canvas.getContext('2d').drawImage(image, 0, 0, canvas.width, canvas.height);
    URL.revokeObjectURL(image.src);
    blob = await new Promise(done => canvas.toBlob(done));
  }
  save(blob, `${latest.model}-${card.id.replace('metric:', '')}.${format}`);
}

/** The simulated time under the pointer. @param {Card} card @param {PointerEvent} event @returns {number} */
function timeAt(card, event) {
  const [left, right, from, to] = card.canvas.firstChild.dataset.x.split(' ').map(Number);
  const share = (event.clientX - card.canvas.getBoundingClientRect().left - left) / (right - left);
  return from + Math.min(1, Math.max(0, share)) * (to - from);
}

/** @param {Card} card @param {PointerEvent} event */
async function showTip(card, event) {
  card.rows ??= call(plotRoute(card, 'json')).then(response => response.json()).catch(() => []);
  const time = timeAt(card, event);
  const rows = (await card.rows).map(Object.values);
  if (!rows.length || !card.canvas.matches(':hover')) return;
  const nearest = rows.reduce((a, b) => (Math.abs(a[1] - time) <= Math.abs(b[1] - time) ? a : b))[1];
  const lines = rows.filter(row => row[1] === nearest).map(([name, , value]) => `${name}: ${compact(value)}`);
  const tip = Object.assign(byId('tip'), { textContent: [seconds(nearest), ...lines].join('\n'), hidden: false });
  Object.assign(tip.style, { left: `${event.clientX + 14}px`, top: `${event.clientY + 14}px` });
}

/** A drag zooms into a span of time, and a double click zooms out. @param {Card} card */
function followPointer(card) {
  const { canvas } = card;
  const band = make('div', { className: 'band', hidden: true });
  let start = null;
  card.element.append(band);
  canvas.onpointerdown = event => (start = canvas.firstChild && event);
  canvas.onpointermove = event => {
    if (canvas.firstChild) showTip(card, event);
    if (!start) return;
    const left = Math.min(start.clientX, event.clientX) - canvas.getBoundingClientRect().left;
    Object.assign(band.style, { left: `${left}px`, width: `${Math.abs(event.clientX - start.clientX)}px` });
    band.hidden = false;
  };
  canvas.onpointerleave = () => {
    start = null;
    band.hidden = true;
    byId('tip').hidden = true;
  };
  canvas.onpointerup = event => {
    if (start && Math.abs(event.clientX - start.clientX) > 8) {
      card.zoom = [timeAt(card, start), timeAt(card, event)].sort((a, b) => a - b);
      toast('A double click shows the whole run again.');
    }
    start = null;
    band.hidden = true;
  };
  canvas.ondblclick = () => delete card.zoom;
}

/** @param {{id: string, title: string}} plot @returns {Card} */
function makeCard({ id, title }) {
  const canvas = make('div', { className: 'canvas' });
  const grip = make('div', { className: 'grip', draggable: true });
  const card = { id, title, canvas, element: make('figure', { className: 'card plot', ariaLabel: title }, canvas, grip) };
  const tool = (text, name, onclick) => make('button', { name, title: name, ariaLabel: name, onclick }, text);
  card.element.dataset.id = id;
  card.element.append(make('div', { className: 'tools' },
    ...['svg', 'png', 'csv'].map(format => tool(format.toUpperCase(), format, guarded(() => exportPlot(card, format)))),
    tool('↔', 'resize', () => changeLayout(() => (layout.large[id] = !layout.large[id]))),
    tool('×', 'hide', () => changeLayout(() => (layout.hidden[id] = true)))));
  grip.ondragstart = () => (dragged = id);
  grip.ondragend = () => (dragged = null);
  card.element.ondragover = event => dragged && event.preventDefault();
  card.element.ondrop = () => changeLayout(() => {
    layout.order = [...byId('plots').children].map(element => element.dataset.id);
    layout.order.splice(layout.order.indexOf(id), 0, ...layout.order.splice(layout.order.indexOf(dragged), 1));
  });
  if (id !== 'traffic') followPointer(card);
  return card;
}

/** Draws a plot that is new, or that is visible and has changed. @param {Card} card */
async function draw(card) {
  const { width, height, top, bottom } = card.canvas.getBoundingClientRect();
  const route = plotRoute(card, 'svg', { width: Math.round(width), height: Math.round(height) });
  const wanted = `${latest.revision} ${route}`;
  if (card.drawn === wanted || (card.drawn && (bottom < 0 || top > innerHeight))) return;
  const svg = new DOMParser().parseFromString(await (await call(route)).text(), 'image/svg+xml');
  card.canvas.replaceChildren(svg.documentElement);
  Object.assign(card, { drawn: wanted, rows: undefined });
}

/** @param {HTMLElement} parent @param {HTMLElement[]} children */
function arrange(parent, children) {
  if (children.length !== parent.children.length || children.some((child, at) => child !== parent.children[at])) {
    parent.replaceChildren(...children);
  }
}

/** @returns {Promise<any>} */
function showPlots() {
  layout ??= loadLayout();
  const plots = latest.plots ?? [];
  const isHidden = ({ id }, at) =>
    layout.hidden[id] ?? (id.startsWith('metric:') ? at >= METRICS_AT_FIRST : HIDDEN_AT_FIRST.includes(id));
  const place = ({ id }) => (layout.order.includes(id) ? layout.order.indexOf(id) : layout.order.length);
  const shown = plots.filter((plot, at) => !isHidden(plot, at)).sort((a, b) => place(a) - place(b)).map(plot => {
    if (!cards.has(plot.id)) cards.set(plot.id, makeCard(plot));
    cards.get(plot.id).element.classList.toggle('large', Boolean(layout.large[plot.id]));
    return cards.get(plot.id);
  });
  arrange(byId('plots'), shown.map(card => card.element));

  const known = [...byId('shelf').children];
  arrange(byId('shelf'), plots.filter(isHidden).map(({ id, title }) => known.find(button => button.value === id) ??
    make('button', { value: id, onclick: () => changeLayout(() => (layout.hidden[id] = false)) }, `+ ${title}`)));
  return Promise.allSettled(shown.map(draw));
}
