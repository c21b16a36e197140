//! The progress bar. It shows only on a terminal, and only once a run has taken a moment.

use std::io::IsTerminal;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use ges_runtime::Progress;
use indicatif::{HumanCount, ProgressBar, ProgressStyle};

const REFRESH: Duration = Duration::from_millis(200);
const STEPS: u64 = 1000;

/// The thread that draws the bar, and a sender that keeps it going. Dropping this clears the bar.
pub(super) struct Bar(Option<(Sender<()>, JoinHandle<()>)>);

pub(super) fn show(progress: Progress) -> Bar {
    Bar(std::io::stderr().is_terminal().then(|| {
        let (keep, ended) = mpsc::channel();
        let draw = move || {
            let bar = new_bar(progress.until().is_some());
            let start = Instant::now();
            while ended.recv_timeout(REFRESH) == Err(RecvTimeoutError::Timeout) {
                let time = progress.time();
                let events = progress.events();
                let rate = events as f64 / start.elapsed().as_secs_f64() / 1e6;
                bar.set_message(format!("at {time:.3}, {} events, {rate:.1} M/s", HumanCount(events)));
                if let Some(until) = progress.until() {
                    bar.set_position((time.as_secs_f64() / until.as_secs_f64() * STEPS as f64) as u64);
                }
                bar.tick();
            }
            bar.finish_and_clear();
        };
        (keep, thread::spawn(draw))
    }))
}

fn new_bar(end_is_known: bool) -> ProgressBar {
    let template = if end_is_known { "[{bar:20}] {percent:>3}% {msg}, {eta} left" } else { "{spinner} {msg}" };
    let style = ProgressStyle::with_template(template).expect("a valid template").progress_chars("=> ");
    ProgressBar::new(STEPS).with_style(style)
}

impl Drop for Bar {
    fn drop(&mut self) {
        if let Some((keep, thread)) = self.0.take() {
            drop(keep);
            // A bar that could not be drawn is no reason to lose the results.
            let _ = thread.join();
        }
    }
}
