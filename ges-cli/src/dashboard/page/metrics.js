
// The spread of each metric over the entities of each struct.

const MOST_SPREADS_SHOWN = 100;

/** What the spreads were last fetched for, and the earliest time to ask again. */
let spreadsFetched = { key: '', notBefore: 0 };

/** Draws the range as a line, the middle half as a box, and the median as a mark. @param {any} spread @returns {HTMLElement} */
function boxPlot({ min, q1, median, q3, max }) {
  const percent = value => (max > min ? 100 * (value - min) / (max - min) : 50);
  const [box, mark] = [make('i'), make('b')];
  Object.assign(box.style, { left: `${percent(q1)}%`, width: `${percent(q3) - percent(q1)}%` });
  mark.style.left = `${percent(median)}%`;
  return make('div', { className: 'box', title: `quartiles: ${[q1, median, q3].map(compact).join(', ')}` }, box, mark);
}

/** @param {string} type @param {string} name @param {any} spread @returns {HTMLTableRowElement} */
function spreadRow(type, name, spread) {
  const { entities, mean, std_dev, min, max } = spread;
  const cells = [type, name, ...[entities, mean, std_dev, min].map(compact), boxPlot(spread), compact(max)];
  return make('tr', {}, ...cells.map(cell => make('td', {}, cell)));
}

/** The run pauses while its entities are gone through, so a slow answer is asked for less often. */
async function showSpreads() {
  const key = `${latest.run} ${latest.revision}`;
  const start = performance.now();
  const hasMetrics = Object.keys(latest.metrics ?? {}).length > 0;
  if (!hasMetrics) byId('by-type').hidden = true;
  if (!hasMetrics || key === spreadsFetched.key || start < spreadsFetched.notBefore) return;
  spreadsFetched = { key, notBefore: Infinity };
  try {
    const { types } = await (await call('metrics')).json();
    const all = Object.entries(types).flatMap(([type, metrics]) => Object.entries(metrics).map(([name, it]) => [type, name, it.spread]));
    byId('spreads').tBodies[0].replaceChildren(...all.slice(0, MOST_SPREADS_SHOWN).map(row => spreadRow(...row)));
    setText(byId('spreads-note'), all.length > MOST_SPREADS_SHOWN ? `the first ${MOST_SPREADS_SHOWN} of ${all.length}` : '');
    byId('by-type').hidden = !all.length;
  } catch (error) {
    setText(byId('spreads-note'), error.message);
  } finally {
    const pause = Math.min(20_000, Math.max(1000, 50 * (performance.now() - start)));
    spreadsFetched.notBefore = latest.state === 'running' ? start + pause : 0;
  }
}
