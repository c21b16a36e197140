//! The dashboard's part in one run. In each pause it posts a look and carries out the orders, and it may hold the run
//! there.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use ges_runtime::watch::{PausedRun, Query};
use serde_json::{Value, json};

use super::board::{Board, Order, POLL, Phase, Reply, Stage};
use super::views;
use crate::cli::scenario::record;
use crate::cli::steering::{Steering, Thrift};
use crate::cli::sync::lock;
use crate::cli::values;
use crate::{Error, Result, Time};

/// The time between two looks grows from the one to the other, so that a short run has its plots too.
const FIRST_INTERVAL: Duration = Duration::from_millis(2);
const INTERVAL: Duration = Duration::from_millis(250);
/// The entities that can be searched after the end.
const MOST_KEPT: usize = 5000;

/// An order for steps that is not yet carried out.
struct Stepping {
    /// The count of events at which it is.
    goal: u64,
    taken: Vec<Value>,
    reply: Reply,
}

pub(in crate::cli) struct Pilot {
    board: Arc<Board>,
    steering: Arc<Mutex<Steering>>,
    interval: Duration,
    due: Instant,
    thrift: Thrift,
    stepping: Option<Stepping>,
    /// A moment at which the run kept its pace.
    anchor: Option<(Instant, Time)>,
    is_stopped: bool,
}

impl Pilot {
    pub(super) fn new(board: Arc<Board>, steering: Arc<Mutex<Steering>>) -> Self {
        let (interval, due) = (FIRST_INTERVAL, Instant::now());
        Self {
            board,
            steering,
            interval,
            due,
            thrift: Thrift::new(50),
            stepping: None,
            anchor: None,
            is_stopped: false,
        }
    }

    pub fn due(&self) -> Instant {
        self.due
    }

    /// Returns the simulated time at which to come back.
    pub fn visit(&mut self, desk: &mut PausedRun<'_>) -> Result<Time> {
        if desk.is_last() {
            return self.take_leave(desk).map(|()| Time::MAX);
        } else if Instant::now() >= self.due {
            self.look(desk)?;
        }
        loop {
            // The model's own driver has the next move. The run is held again before any further event.
            if !self.step(desk)? {
                return Ok(Time::MAX);
            }
            let (is_paused, pace) = {
                let state = self.board.state();
                let is_free = self.is_stopped || desk.is_interrupted();
                (state.is_paused && !is_free, state.pace.filter(|_| !is_free))
            };
            let hold = if is_paused { POLL } else { self.lead(desk.now(), pace).min(POLL) };
            match self.board.take(hold) {
                Some((order, reply)) => self.obey(order, reply, desk)?,
                None if hold.is_zero() => {
                    return Ok(pace.map_or(Time::MAX, |pace| desk.now().saturating_add(POLL.mul_f64(pace))));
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

    /// Returns the number of events so far.
    fn look(&mut self, desk: &mut PausedRun<'_>) -> Result<u64> {
        let start = Instant::now();
        let look = desk.sample()?;
        self.due = self.thrift.due(start, self.interval);
        self.interval = INTERVAL.min(self.interval.mul_f64(1.05));
        let (events, mut state) = (look.events, self.board.state());
        (state.phase, state.ranks) = (Phase::Running, look.ranks.len());
        state.revision += 1;
        if let Some(stage) = &mut state.stage {
            stage.history.add(&look);
            stage.entity_count = look.cores.iter().map(|core| core.sample.entities).sum();
            (stage.look, stage.until, stage.warnings) = (Some(look), desk.until(), desk.warnings());
        }
        Ok(events)
    }

    fn with_stage<T>(&self, work: impl FnOnce(&mut Stage) -> T) -> Option<T> {
        self.board.state().stage.as_mut().map(work)
    }

    fn note(&self, time: Time, notice: String) {
        self.with_stage(|stage| stage.note(time, notice));
    }

    fn take_leave(&mut self, desk: &mut PausedRun<'_>) -> Result<()> {
        self.look(desk)?;
        let (count, kept) = desk.entities(Query { words: Vec::new(), after: None, most: MOST_KEPT })?;
        self.with_stage(|stage| {
            stage.entity_count = count;
            stage.kept_entities = kept;
        });
        self.stepping.take().into_iter().for_each(|it| drop(it.reply.send(Ok(json!({ "steps": it.taken })))));
        Ok(())
    }

    /// Takes the steps that are ordered. Returns false if the next one is not the watcher's to take.
    fn step(&mut self, desk: &mut PausedRun<'_>) -> Result<bool> {
        let Some(mut stepping) = self.stepping.take() else { return Ok(true) };
        for _ in self.look(desk)?..stepping.goal {
            let Some(step) = desk.step()? else {
                self.stepping = Some(stepping);
                return Ok(false);
            };
            let (entity, time) = (step.entity().to_string(), step.time());
            stepping.taken.push(json!({ "time_s": time.as_secs_f64(), "entity": entity, "method": step.method() }));
            self.note(time, format!("ran {step}"));
        }
        self.look(desk)?;
        drop(stepping.reply.send(Ok(json!({ "steps": stepping.taken }))));
        Ok(true)
    }

    fn obey(&mut self, order: Order, reply: Reply, desk: &mut PausedRun<'_>) -> Result<()> {
        let answer = match order {
            Order::Entities(query) => {
                let (matches, views) = desk.entities(query)?;
                drop(reply.send(Ok(views::entities(matches, views.iter()))));
                return Ok(());
            }
            Order::Step(count) => {
                self.board.state().is_paused = true;
                self.stepping = Some(Stepping { goal: self.look(desk)? + u64::from(count), taken: Vec::new(), reply });
                return Ok(());
            }
            Order::Pause | Order::Resume => {
                Ok((self.board.state().is_paused = matches!(order, Order::Pause), json!({})).1)
            }
            Order::Pace(pace) => Ok((self.board.state().pace = pace, json!({})).1),
            Order::Stop => Ok(self.stop(desk)?),
            Order::Then(Some(next)) if self.board.state().is_taken(&next) => {
                Err(Error::input("another run, or the end, has been asked for already"))
            }
            Order::Then(next) => {
                self.board.state().wish = Some(next);
                Ok(self.stop(desk)?)
            }
            Order::Checkpoint => {
                let path = self.checkpoint_path(desk.now());
                desk.checkpoint(&path)?.map(|()| {
                    self.note(desk.now(), format!("wrote the checkpoint {}", path.display()));
                    json!({ "file": path.to_string_lossy() })
                })
            }
            Order::Migrate(entity, core) => desk.migrate(entity, core)?.map(|()| {
                self.note(desk.now(), format!("moved {entity} to core {core}"));
                json!({})
            }),
            Order::Change(settings) => {
                desk.change(&settings, |from| lock(&self.steering).revise(from, &settings))?.map(|from| {
                    self.note(from, format!("set {}", settings.join(", ")));
                    json!({ "from": values::time_text(from) })
                })
            }
        };
        self.anchor = None;
        self.look(desk)?;
        let with_time = |mut answer: Value| (answer["time_s"] = desk.now().as_secs_f64().into(), answer).1;
        drop(reply.send(answer.map(with_time).map_err(|refusal| refusal.to_string())));
        Ok(())
    }

    fn stop(&mut self, desk: &mut PausedRun<'_>) -> Result<Value> {
        let end = desk.stop()?;
        (lock(&self.steering).stop, self.is_stopped) = (Some(end), true);
        self.note(end, "stopped".to_owned());
        Ok(json!({ "until": values::time_text(end) }))
    }

    /// That of `--checkpoint`, or a new file in the working folder. A request never names one.
    fn checkpoint_path(&self, now: Time) -> PathBuf {
        self.with_stage(|stage| stage.args.checkpoint.clone()).flatten().unwrap_or_else(|| {
            let stem = format!("{}-{}", record::model_name(), values::time_text(now));
            let names = [format!("{stem}.ckpt")].into_iter().chain((2..).map(|count| format!("{stem}-{count}.ckpt")));
            names.map(PathBuf::from).find(|path| !path.exists()).unwrap_or_default()
        })
    }
}
