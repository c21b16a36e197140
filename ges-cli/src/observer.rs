//! The watcher of a run, which serves the monitor and the dashboard, and has the cores pause when either is due.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use ges_core::{Error, Result, Time};
use ges_runtime::watch::{PausedRun, Schedule, Watch, Watcher};
use ges_runtime::{Config, ConfigInternals, Placement, rank};

use super::args::RunArgs;
use super::dashboard::{Controller, Dashboard};
use super::monitor::{Monitor, Sampler};
use super::steering::Steering;
use super::sync::lock;

pub(super) struct Observer {
    steering: Arc<Mutex<Steering>>,
    /// Only rank 0 has a sampler or a controller.
    sampler: Option<Sampler>,
    controller: Option<Controller>,
    pause_request: Arc<AtomicBool>,
    /// Tells the alarm thread when to set `pause_request`.
    alarm: Sender<Instant>,
}

impl Observer {
    pub fn attach(
        config: Config,
        args: &RunArgs,
        steering: &Arc<Mutex<Steering>>,
        monitor: Option<&Monitor>,
        dashboard: Option<&Dashboard>,
    ) -> Result<Config> {
        if monitor.is_none() && dashboard.is_none() {
            return Ok(config);
        }
        let pause_request = dashboard.map_or_else(Arc::default, Dashboard::pause_request);
        let observer = Self {
            steering: Arc::clone(steering),
            sampler: monitor.filter(|_| rank() == 0).map(Monitor::begin_run),
            controller: dashboard.filter(|_| rank() == 0).map(|it| it.begin_run(args, config.own_seed(), steering)),
            alarm: start_alarm(Arc::clone(&pause_request))?,
            pause_request: Arc::clone(&pause_request),
        };
        let config =
            config.watch(Watch { watcher: Arc::new(Mutex::new(observer)), pause_request, steers: dashboard.is_some() });
        // A watcher that steers turns static placement into manual, unless the user has asked for static.
        let is_static = args.execution.placement == Some(Placement::Static);
        Ok(if is_static { config.placement(Placement::Static) } else { config })
    }
}

/// Starts a thread that requests a pause at the latest time that it was sent. The thread ends with the sender.
fn start_alarm(pause_request: Arc<AtomicBool>) -> Result<Sender<Instant>> {
    let (alarm, times) = mpsc::channel::<Instant>();
    let keep_time = move || {
        let mut due = None::<Instant>;
        loop {
            let timeout = due.map_or(Duration::MAX, |due| due.saturating_duration_since(Instant::now()));
            due = match times.recv_timeout(timeout) {
                Ok(next) => Some(next),
                Err(RecvTimeoutError::Timeout) => {
                    pause_request.store(true, Relaxed);
                    None
                }
                Err(RecvTimeoutError::Disconnected) => return,
            };
        }
    };
    let started = std::thread::Builder::new().name("ges-alarm".to_owned()).spawn(keep_time);
    started.map(|_| alarm).map_err(Error::no_thread)
}

impl Watcher for Observer {
    fn visit(&mut self, paused: &mut PausedRun<'_>) -> Result<Time> {
        let was_requested = self.pause_request.swap(false, Relaxed);
        let due = |this: &Self| {
            this.sampler.iter().map(Sampler::due).chain(this.controller.iter().map(Controller::due)).min()
        };
        let was_due = due(self);
        if let Some(sampler) = &mut self.sampler {
            sampler.visit(paused)?;
        }
        let back_at = self.controller.as_mut().map_or(Ok(Time::MAX), |controller| controller.visit(paused))?;
        // A model that pauses a million times must not wake the alarm thread for each pause.
        if let Some(due) = due(self).filter(|&due| was_requested || Some(due) != was_due) {
            let _ = self.alarm.send(due);
        }
        Ok(back_at)
    }

    fn revise(&mut self, from: Time, settings: &[String]) -> Result<Schedule> {
        lock(&self.steering).revise(from, settings)
    }
}
