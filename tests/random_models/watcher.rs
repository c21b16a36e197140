//! Does to a run, at random, all that the monitor and the dashboard can do without changing its result.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use ges::prelude::*;
use ges_runtime::watch::{PausedRun, Query, Schedule, Watch, Watcher};

use crate::seeds::{Dice, dice, pick};

struct RandomWatcher {
    dice: Dice,
    pause_request: Arc<AtomicBool>,
    checkpoint: PathBuf,
    visits_left: u32,
    events: u64,
}

/// A watcher that acts at random. Any thread may set the `pause_request`.
pub fn watch(seed: u64, pause_request: Arc<AtomicBool>, checkpoint: PathBuf) -> Watch {
    let watcher = RandomWatcher {
        dice: dice(seed),
        pause_request: Arc::clone(&pause_request),
        checkpoint,
        visits_left: 12,
        events: 0,
    };
    Watch { watcher: Arc::new(Mutex::new(watcher)), pause_request, steers: true }
}

impl Watcher for RandomWatcher {
    fn visit(&mut self, run: &mut PausedRun<'_>) -> ges::Result<Time> {
        self.pause_request.store(false, SeqCst);
        let Some(left) = self.visits_left.checked_sub(1) else { return Ok(Time::MAX) };
        self.visits_left = left;
        let sample = run.sample()?;
        let (count, views) = run.entities(Query { words: Vec::new(), after: None, most: 20 })?;
        assert_eq!(count, sample.cores.iter().map(|core| core.sample.entities).sum::<usize>());
        assert!(sample.events >= self.events, "an event has been taken back");
        self.events = sample.events;
        match self.dice.random_range(0..8) {
            _ if run.is_last() => {}
            0..3 => {
                for _ in 0..3 {
                    run.step()?;
                }
            }
            3..6 if count > 0 => {
                let ids = Vec::from_iter(views.iter().map(|view| view.id));
                drop(run.migrate(pick(&mut self.dice, &ids), self.dice.random_range(0..sample.cores.len()))?);
            }
            6 => drop(run.checkpoint(&self.checkpoint)?),
            _ => {}
        }
        Ok(run.now().saturating_add(micros(500 * self.dice.random_range(0..12))))
    }

    fn revise(&mut self, _: Time, _: &[String]) -> ges::Result<Schedule> {
        unreachable!("nothing is changed")
    }
}
