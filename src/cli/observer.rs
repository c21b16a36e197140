//! The watcher of a run, which serves the monitor and the dashboard, and has the cores pause when either is due.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use ges_runtime::ConfigInternals;
use ges_runtime::watch::{PausedRun, Schedule, Watch, Watcher};

use super::args::RunArgs;
use super::dashboard::{Dashboard, Pilot};
use super::monitor::{Monitor, Sampler};
use super::steering::Steering;
use super::sync::lock;
use crate::{Config, Error, ErrorKind, Placement, Result, Time, rank};

pub(super) struct Observer {
    steering: Arc<Mutex<Steering>>,
    /// Only rank 0 has these.
    sampler: Option<Sampler>,
    pilot: Option<Pilot>,
    pause_request: Arc<AtomicBool>,
    /// Tells a thread when to ring it.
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
            pilot: dashboard.filter(|_| rank() == 0).map(|it| it.begin_run(args, config.own_seed(), steering)),
            alarm: start_alarm(Arc::clone(&pause_request))?,
            pause_request: Arc::clone(&pause_request),
        };
        let config =
            config.watch(Watch { watcher: Arc::new(Mutex::new(observer)), pause_request, steers: dashboard.is_some() });
        Ok(args
            .manner
            .placement
            .filter(|&asked| asked == Placement::Static)
            .into_iter()
            .fold(config, Config::placement))
    }
}

/// The thread ends with the sender.
fn start_alarm(pause_request: Arc<AtomicBool>) -> Result<Sender<Instant>> {
    let (alarm, times) = mpsc::channel::<Instant>();
    let keep_time = move || {
        let mut due = None::<Instant>;
        loop {
            due = match times
                .recv_timeout(due.map_or(Duration::MAX, |due| due.saturating_duration_since(Instant::now())))
            {
                Ok(next) => Some(next),
                Err(RecvTimeoutError::Timeout) => (pause_request.store(true, Relaxed), None).1,
                Err(RecvTimeoutError::Disconnected) => return,
            };
        }
    };
    let started = std::thread::Builder::new().name("ges-alarm".to_owned()).spawn(keep_time);
    started.map(|_| alarm).map_err(|cause| Error::new(ErrorKind::Limit, format_args!("cannot start a thread: {cause}")))
}

impl Watcher for Observer {
    fn visit(&mut self, desk: &mut PausedRun<'_>) -> Result<Time> {
        let has_rung = self.pause_request.swap(false, Relaxed);
        let due = |this: &Self| this.sampler.iter().map(Sampler::due).chain(this.pilot.iter().map(Pilot::due)).min();
        let was_due = due(self);
        self.sampler.iter_mut().try_for_each(|sampler| sampler.visit(desk))?;
        let back_at = self.pilot.as_mut().map_or(Ok(Time::MAX), |pilot| pilot.visit(desk))?;
        // A model that pauses a million times should not wake the thread for each.
        if let Some(due) = due(self).filter(|&due| has_rung || Some(due) != was_due) {
            let _ = self.alarm.send(due);
        }
        Ok(back_at)
    }

    fn revise(&mut self, from: Time, settings: &[String]) -> Result<Schedule> {
        lock(&self.steering).revise(from, settings)
    }
}
