//! The dashboard's part in one run. In each pause it posts a sample and carries out the commands, and it may hold the
//! run in that pause.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use ges_core::{EntityMetrics, Error, Result, Time};
use ges_runtime::watch::{PausedRun, Query};
use serde_json::{Value, json};

use super::shared::{Command, POLL, Phase, Reply, RunState, SharedState};
use super::views;
use crate::scenario::record;
use crate::steering::{SamplingBudget, Steering};
use crate::sync::lock;
use crate::values;

/// The time between two samples grows from `FIRST_INTERVAL` to `INTERVAL`, so that a short run has plots too.
const FIRST_INTERVAL: Duration = Duration::from_millis(2);
const INTERVAL: Duration = Duration::from_millis(250);
/// The number of entities that can be searched after the end of the run.
const MOST_KEPT: usize = 5000;

/// A command for steps that is not yet fully carried out.
struct Stepping {
    /// The run's count of events at which the command is done.
    goal: u64,
    taken: Vec<Value>,
    reply: Reply,
}

pub(crate) struct Controller {
    shared: Arc<SharedState>,
    steering: Arc<Mutex<Steering>>,
    interval: Duration,
    due: Instant,
    budget: SamplingBudget,
    stepping: Option<Stepping>,
    /// A real and a simulated time at which the run was on pace.
    anchor: Option<(Instant, Time)>,
    is_stopped: bool,
}

impl Controller {
    pub(super) fn new(shared: Arc<SharedState>, steering: Arc<Mutex<Steering>>) -> Self {
        Self {
            shared,
            steering,
            interval: FIRST_INTERVAL,
            due: Instant::now(),
            budget: SamplingBudget::new(50),
            stepping: None,
            anchor: None,
            is_stopped: false,
        }
    }

    pub fn due(&self) -> Instant {
        self.due
    }

    /// Serves one pause, and returns the simulated time by which the run is to pause again.
    pub fn visit(&mut self, paused: &mut PausedRun<'_>) -> Result<Time> {
        if paused.is_last() {
            self.finish(paused)?;
            return Ok(Time::MAX);
        }
        if Instant::now() >= self.due {
            self.post_sample(paused)?;
        }
        loop {
            let has_stepped = self.step(paused)?;
            if !has_stepped {
                // The model's own driver acts next. The run pauses again before any further event.
                return Ok(Time::MAX);
            }
            let is_free = self.is_stopped || paused.is_interrupted();
            let state = self.shared.state();
            let is_paused = state.is_paused && !is_free;
            let pace: Option<f64> = state.pace.filter(|_| !is_free);
            drop(state);
            let hold = if is_paused { POLL } else { self.lead(paused.now(), pace).min(POLL) };
            match self.shared.take(hold) {
                Some((command, reply)) => self.execute(command, reply, paused)?,
                None if hold.is_zero() => {
                    return Ok(pace.map_or(Time::MAX, |pace| paused.now().saturating_add(POLL.mul_f64(pace))));
                }
                None => {}
            }
        }
    }

    /// How far the run is ahead of its pace. Time that it has lost is not made up for.
    fn lead(&mut self, now: Time, pace: Option<f64>) -> Duration {
        let Some(pace) = pace else { return Duration::ZERO };
        let (then, time) = *self.anchor.get_or_insert((Instant::now(), now));
        let lead = (now.as_secs_f64() - time.as_secs_f64()) / pace - then.elapsed().as_secs_f64();
        if lead < -INTERVAL.as_secs_f64() {
            self.anchor = Some((Instant::now(), now));
        }
        Duration::from_secs_f64(lead.clamp(0.0, 1.0))
    }

    /// Posts a sample of the run for the server, and returns the number of events so far.
    fn post_sample(&mut self, paused: &mut PausedRun<'_>) -> Result<u64> {
        let start = Instant::now();
        let run_sample = paused.sample()?;
        self.due = self.budget.due(start, self.interval);
        self.interval = INTERVAL.min(self.interval.mul_f64(1.05));
        let events = run_sample.events;
        let mut state = self.shared.state();
        state.phase = Phase::Running;
        state.ranks = run_sample.ranks.len();
        state.revision += 1;
        if let Some(current) = &mut state.current {
            current.history.add(&run_sample);
            current.entity_count = run_sample.cores.iter().map(|core| core.sample.entities).sum();
            current.run_sample = Some(run_sample);
            current.until = paused.until();
            current.warnings = paused.warnings();
        }
        Ok(events)
    }

    fn with_run_state<T>(&self, work: impl FnOnce(&mut RunState) -> T) -> Option<T> {
        self.shared.state().current.as_mut().map(work)
    }

    fn note(&self, time: Time, notice: String) {
        self.with_run_state(|current| current.note(time, notice));
    }

    fn finish(&mut self, paused: &mut PausedRun<'_>) -> Result<()> {
        self.post_sample(paused)?;
        let (count, kept) = paused.entities(Query { words: Vec::new(), after: None, most: MOST_KEPT })?;
        // A metric that is in error fails the run, which reports that.
        let metrics: EntityMetrics = paused.entity_metrics()?.unwrap_or_default();
        self.with_run_state(|current| {
            current.last_metrics = metrics;
            current.entity_count = count;
            current.kept_entities = kept;
        });
        if let Some(stepping) = self.stepping.take() {
            drop(stepping.reply.send(Ok(json!({ "steps": stepping.taken }))));
        }
        Ok(())
    }

    /// Takes the steps that a command has asked for. Returns false if the watcher cannot take the next step in this
    /// pause.
    fn step(&mut self, paused: &mut PausedRun<'_>) -> Result<bool> {
        let Some(mut stepping) = self.stepping.take() else { return Ok(true) };
        let events: u64 = self.post_sample(paused)?;
        for _ in events..stepping.goal {
            let Some(step) = paused.step()? else {
                self.stepping = Some(stepping);
                return Ok(false);
            };
            let entity = step.entity().to_string();
            stepping
                .taken
                .push(json!({ "time_s": step.time().as_secs_f64(), "entity": entity, "method": step.method() }));
            self.note(step.time(), format!("ran {step}"));
        }
        self.post_sample(paused)?;
        drop(stepping.reply.send(Ok(json!({ "steps": stepping.taken }))));
        Ok(true)
    }

    fn execute(&mut self, command: Command, reply: Reply, paused: &mut PausedRun<'_>) -> Result<()> {
        let answer = match command {
            Command::Entities(query) => {
                let (matches, views) = paused.entities(query)?;
                drop(reply.send(Ok(views::entities(matches, views.iter()))));
                return Ok(());
            }
            Command::Metrics { as_csv } => {
                let answer = paused.entity_metrics()?.map(|metrics| views::metrics(&metrics, as_csv));
                drop(reply.send(answer.map_err(|refusal| refusal.to_string())));
                return Ok(());
            }
            Command::Step(count) => {
                self.shared.state().is_paused = true;
                let goal: u64 = self.post_sample(paused)? + u64::from(count);
                self.stepping = Some(Stepping { goal, taken: Vec::new(), reply });
                return Ok(());
            }
            Command::Pause | Command::Resume => {
                self.shared.state().is_paused = matches!(command, Command::Pause);
                Ok(json!({}))
            }
            Command::Pace(pace) => {
                self.shared.state().pace = pace;
                Ok(json!({}))
            }
            Command::Stop => Ok(self.stop(paused)?),
            Command::Then(Some(next)) if self.shared.state().is_taken(&next) => {
                Err(Error::input("another run, or the end, has been asked for already"))
            }
            Command::Then(next) => {
                self.shared.state().follow_up = Some(next);
                Ok(self.stop(paused)?)
            }
            Command::Checkpoint => {
                let path = self.checkpoint_path(paused.now());
                paused.checkpoint(&path)?.map(|()| {
                    self.note(paused.now(), format!("wrote the checkpoint {}", path.display()));
                    json!({ "file": path.to_string_lossy() })
                })
            }
            Command::Migrate(entity, core) => paused.migrate(entity, core)?.map(|()| {
                self.note(paused.now(), format!("moved {entity} to core {core}"));
                json!({})
            }),
            Command::Change(settings) => {
                paused.change(&settings, |from| lock(&self.steering).revise(from, &settings))?.map(|from| {
                    self.note(from, format!("set {}", settings.join(", ")));
                    json!({ "from": values::time_text(from) })
                })
            }
        };
        self.anchor = None;
        self.post_sample(paused)?;
        let with_time = |mut answer: Value| {
            answer["time_s"] = paused.now().as_secs_f64().into();
            answer
        };
        drop(reply.send(answer.map(with_time).map_err(|refusal| refusal.to_string())));
        Ok(())
    }

    fn stop(&mut self, paused: &mut PausedRun<'_>) -> Result<Value> {
        let end = paused.stop()?;
        lock(&self.steering).stop = Some(end);
        self.is_stopped = true;
        self.note(end, "stopped".to_owned());
        Ok(json!({ "until": values::time_text(end) }))
    }

    /// The file of `--checkpoint`, or else a new file in the working folder. A request can never name the file.
    fn checkpoint_path(&self, now: Time) -> PathBuf {
        self.with_run_state(|current| current.args.checkpoint.clone()).flatten().unwrap_or_else(|| {
            let stem = format!("{}-{}", record::model_name(), values::time_text(now));
            let names = [format!("{stem}.ckpt")].into_iter().chain((2..).map(|count| format!("{stem}-{count}.ckpt")));
            names.map(PathBuf::from).find(|path| !path.exists()).unwrap_or_default()
        })
    }
}
