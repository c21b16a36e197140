
// The controls, the figures, the parameters and the entities, and the loop that keeps them fresh.

const REFRESH_MS = 400;
const PAGE = 12;
const MOST_CORES_SHOWN = 256;
const PARTS = ['events', 'waiting', 'communication', 'rollbacks', 'moves'];

/** The id after which each page of entities begins, up to the current one. @type {string[]} */
let pages = [];
/** What the entities were last listed for, and the earliest time to ask again. */
let listed = { key: '', notBefore: 0 };

/** @returns {boolean} */
const isLive = () => ['running', 'paused'].includes(latest.state);

/** @param {string} route @param {object} [body] @returns {Promise<any>} */
async function command(route, body = {}) {
  const answer = await (await call(route, body)).json();
  listed.notBefore = 0;
  if (route !== 'quit') await refresh();
  return answer;
}

function showHeader() {
  document.title = `${latest.model}: ${latest.state}`;
  setText(byId('model'), latest.run > 1 ? `${latest.model}, run ${latest.run}` : latest.model);
  setText(byId('about'), latest.about ?? '');
  setText(Object.assign(byId('state'), { className: latest.state }), latest.state);
  setText(byId('pause'), latest.state === 'paused' ? 'Resume' : 'Pause');
  document.querySelectorAll('[data-while]').forEach(control => (control.disabled = !isLive()));
  byId('quit').disabled = latest.state === 'disconnected';
  byId('result').disabled = latest.state !== 'ended';
  byId('progress').value = latest.state === 'ended' ? 1 : latest.time_s / latest.until_s % Infinity || 0;
  if (document.activeElement !== byId('pace')) byId('pace').value = latest.pace ?? '';
  const trouble = [latest.error, ...(latest.warnings ?? [])].filter(Boolean).join('\n');
  setText(Object.assign(byId('trouble'), { hidden: !trouble }), trouble);
}

function showFacts() {
  const cores = latest.cores && `${latest.cores.length}${latest.ranks > 1 ? ` on ${latest.ranks} ranks` : ''}`;
  const facts = [
    ['time', latest.until_s ? `simulated time, of ${seconds(latest.until_s)}` : 'simulated time', seconds(latest.time_s)],
    ['events', 'events', latest.events?.toLocaleString('en')],
    ['speed', 'events per running second', compact(latest.events_per_s)],
    ['wall', 'time spent running', seconds(latest.wall_s && Number(latest.wall_s.toPrecision(3)))],
    ['entities', 'entities', latest.entities?.toLocaleString('en')],
    ['cores', 'cores', cores],
    ['migrations', 'migrations', latest.migrations?.toLocaleString('en')],
    ['digest', 'digest', latest.digest],
  ];
  for (const [id, label, value] of facts) {
    const fact = byId(`fact-${id}`) ?? byId('facts').appendChild(make('div', { id: `fact-${id}` }, make('span'), make('b')));
    setText(fact.firstChild, label);
    setText(fact.lastChild, value ?? '–');
    fact.hidden = id === 'digest' && !value;
  }
}

function showCores() {
  byId('cores').replaceChildren(...(latest.cores ?? []).slice(0, MOST_CORES_SHOWN).map((core, at) => {
    const total = PARTS.reduce((sum, part) => sum + core[`${part}_s`], 1e-12);
    const parts = PARTS.map(part => {
      const share = `${(100 * core[`${part}_s`] / total).toFixed(1)}%`;
      const element = make('i', { className: part, title: `${part}: ${share}` });
      element.style.width = share;
      return element;
    });
    const figures = make('small', {}, `${compact(core.entities)} entities, ${compact(core.events)} events`);
    return make('div', { className: 'core' }, `core ${at}`, figures, make('div', { className: 'split' }, ...parts));
  }));
}

function showNotices() {
  const notices = (latest.notices ?? []).map(({ time_s, text }) => make('li', {}, make('small', {}, seconds(time_s)), text));
  if (!notices.length) notices.push(make('li', {}, make('small', {}, 'What you do to the run is listed here.')));
  const list = make('ol', {}, ...notices.reverse());
  if (list.textContent !== byId('notices').textContent) byId('notices').replaceChildren(...list.children);
}

/** A field follows the run until it is edited. @param {HTMLElement} parent @param {{key: string, value: string, live?: boolean}[]} fields */
function showFields(parent, fields) {
  const known = [...parent.querySelectorAll('input')];
  arrange(parent, fields.map(({ key, value, live }) => {
    let input = known.find(input => input.name === key);
    if (!input) {
      input = make('input', { name: key, oninput: showEdits, spellcheck: false });
      make('label', {}, make('span', {}, key, live ? make('em', {}, 'live') : ''), input);
    }
    // The browser shows `defaultValue` until the user has typed in the field.
    input.defaultValue = value;
    return input.parentElement;
  }));
}

/** @param {string} id @returns {HTMLInputElement[]} */
const edited = id => [...byId(id).querySelectorAll('input')].filter(input => input.value !== input.defaultValue);
/** @param {HTMLInputElement} input @returns {any} */
const parameterOf = input => latest.parameters.find(({ key }) => key === input.name);
/** @param {HTMLInputElement[]} inputs @returns {Record<string, string>} */
const valuesOf = inputs => Object.fromEntries(inputs.map(input => [input.name, input.value]));

function showEdits() {
  document.querySelectorAll('.fields input').forEach(input => input.classList.toggle('edited', input.value !== input.defaultValue));
  byId('apply').disabled = !isLive() || !edited('parameters').some(input => parameterOf(input).live);
  byId('run').disabled = ['starting', 'disconnected'].includes(latest.state);
}

function showParameters() {
  showFields(byId('parameters'), latest.parameters ?? []);
  const cores = latest.cores ? String(latest.cores.length / latest.ranks) : '';
  const settings = { seed: latest.seed ?? '', until: latest.until ?? '', cores };
  showFields(byId('settings'), Object.entries(settings).map(([key, value]) => ({ key, value })));
  showEdits();
}

/** @param {any} wait @returns {string} */
function waitText(wait) {
  const until = wait.until_s == null ? '' : `, until ${seconds(wait.until_s)}`;
  return `${wait.method} waits for ${wait.for}${until}`;
}

/** @param {any} entity @param {HTMLTableRowElement} [row] @returns {HTMLTableRowElement} */
function entityRow(entity, row) {
  if (row?.querySelector('select').length !== latest.cores.length) {
    const cores = make('select', { ariaLabel: `Core of ${entity.id}` }, ...latest.cores.map((_, core) => make('option', {}, `${core}`)));
    cores.onchange = guarded(() => command('migrate', { entity: entity.id, core: cores.value }).finally(() => {
      cores.blur();
      listed.key = '';
    }));
    row = make('tr', {}, make('td'), make('td', {}, cores), make('td'), make('td'), make('td'));
    row.dataset.id = entity.id;
    row.onclick = event => event.target.closest('select') || getSelection().toString() || row.classList.toggle('open');
  }
  const [name, { firstChild: cores }, state, waits, metrics] = row.cells;
  setText(name, `${entity.type}${entity.id}${entity.host ? ` on ${entity.host}` : ''}${entity.down ? ' (down)' : ''}`);
  setText(state, entity.state_text);
  const more = entity.suspended - entity.waits.length;
  const lines = [...entity.waits.map(waitText), more > 0 && `and ${more} more`, entity.wait_queue_length > 0 && `${entity.wait_queue_length} in the wait queue`];
  setText(waits, lines.filter(Boolean).join(';\n'));
  setText(metrics, Object.entries(entity.metrics).map(([metric, value]) => `${metric} ${compact(value)}`).join(';\n'));
  if (document.activeElement !== cores) cores.value = entity.core;
  cores.disabled = !isLive() || latest.cores.length < 2;
  return row;
}

/** Lists the entities. The run pauses for each search, so a slow search is repeated less often. */
async function showEntities() {
  const query = new URLSearchParams({ search: byId('search').value, limit: PAGE + 1, ...(pages.length && { after: pages.at(-1) }) });
  const key = `${latest.revision} ${query}`;
  const start = performance.now();
  if (!latest.cores || key === listed.key || start < listed.notBefore) return;
  const mine = { key, notBefore: Infinity };
  listed = mine;
  try {
    const { matches, entities, unsearched } = await (await call(`entities?${query}`)).json();
    if (listed !== mine || !latest.cores) return;
    const [body] = byId('entities').tBodies;
    const known = new Map([...body.rows].map(row => [row.dataset.id, row]));
    arrange(body, entities.slice(0, PAGE).map(entity => entityRow(entity, known.get(entity.id))));
    setText(byId('matches'), `${matches.toLocaleString('en')}${unsearched ? `; ${compact(unsearched)} more were not kept at the end` : ''}`);
    byId('earlier').disabled = !pages.length;
    byId('later').disabled = entities.length <= PAGE;
  } catch (error) {
    setText(byId('matches'), error.message);
  } finally {
    if (mine.notBefore) mine.notBefore = latest.state === 'running' ? start + Math.min(20_000, Math.max(1000, 20 * (performance.now() - start))) : 0;
  }
}

/** @param {string[]} wanted */
function turnTo(wanted) {
  pages = wanted;
  listed.notBefore = 0;
  showEntities();
}

async function refresh() {
  const { run } = latest;
  try {
    latest = await (await call('status')).json();
  } catch {
    latest = { model: 'GES', ...latest, state: 'disconnected' };
  }
  if (latest.run !== run) {
    cards.forEach(card => delete card.zoom);
    ['parameters', 'settings'].forEach(id => byId(id).replaceChildren());
    pages = [];
  }
  [showHeader, showFacts, showCores, showNotices, showParameters].forEach(show => show());
  if (latest.state === 'disconnected') return;
  showEntities();
  showSpreads();
  showWorkers();
  await showPlots();
}

const actions = {
  pause: () => command(latest.state === 'paused' ? 'resume' : 'pause'),
  step: () => command('step'),
  stop: () => command('stop'),
  quit: () => command('quit'),
  checkpoint: async () => toast(`Wrote ${(await command('checkpoint')).file}`),
  scenario: async () => save(await (await call('scenario')).blob(), `${latest.model}-scenario.json`),
  result: async () => save(await (await call('result')).blob(), `${latest.model}-result.json`),
  metrics: async () => save(await (await call('metrics?format=csv')).blob(), `${latest.model}-metrics.csv`),
  earlier: async () => turnTo(pages.slice(0, -1)),
  later: async () => turnTo([...pages, byId('entities').tBodies[0].lastChild.dataset.id]),
  apply: async () => {
    const inputs = edited('parameters').filter(input => parameterOf(input).live);
    await command('change', { set: valuesOf(inputs) });
    inputs.forEach(input => input.parentElement.remove());
    showParameters();
  },
  run: () => {
    const inputs = [...byId('parameters').querySelectorAll('input')];
    // A parameter that the scenario changes keeps its scheduled changes, unless it is edited.
    const before = input => (parameterOf(input).scheduled ? input.defaultValue : parameterOf(input).start ?? '');
    const differs = input => input.value !== before(input).replace(/[\r\n]/g, '');
    return command('run', { set: valuesOf(inputs.filter(differs)), ...valuesOf(edited('settings')) });
  },
};
Object.entries(actions).forEach(([id, action]) => (byId(id).onclick = guarded(action)));
byId('pace').onchange = guarded(() => command('pace', { factor: byId('pace').value.trim() || null }));
byId('search').oninput = () => turnTo([]);
byId('key').append(...PARTS.map(part => make('span', {}, make('i', { className: part }), part)));

(async () => {
  for (;;) {
    if (!document.hidden || !latest.state) await refresh().catch(error => toast(error.message, true));
    await new Promise(done => setTimeout(done, REFRESH_MS));
  }
})();
