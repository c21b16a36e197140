// The workers of the pool of machines that has the run.

const MOST_WORKERS_SHOWN = 50;
let isFetchingWorkers = false;

/** @param {{name: string, job: ?string}} worker @returns {HTMLTableRowElement} */
function workerRow({ name, job }) {
  const doing = job == null ? 'free' : job === latest.job ? 'this run' : `job ${job}`;
  return make('tr', {}, make('td', {}, name), make('td', {}, doing));
}

async function showWorkers() {
  byId('pool').hidden = latest.job == null;
  if (latest.job == null || isFetchingWorkers) return;
  isFetchingWorkers = true;
  try {
    const pool = await (await call('pool')).json();
    const workers = pool.workers.filter(worker => worker.is_this_executable);
    const progress = pool.jobs.find(job => job.id === latest.job)?.progress ?? '';
    byId('workers').tBodies[0].replaceChildren(...workers.slice(0, MOST_WORKERS_SHOWN).map(workerRow));
    setText(byId('workers-note'), `${workers.length}; job ${latest.job} ${progress}`);
  } catch (error) {
    setText(byId('workers-note'), error.message);
  } finally {
    isFetchingWorkers = false;
  }
}
