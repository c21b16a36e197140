//! Measures what it costs two threads of this machine to work together. That takes about 30 ms.

use std::hint::black_box;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use ges_core::{sort, usage};

use crate::sync::barrier::{self, Waiter};

/// Each figure is the median of this many trials, unless the time is up before.
const TRIALS: usize = 21;
const LONGEST: Duration = Duration::from_millis(250);
const WARM_UP: Duration = Duration::from_millis(10);
const BARRIERS_PER_TRIAL: u32 = 100;
const MESSAGES_PER_TRIAL: usize = 1024;
/// A trial of crowding has this many rounds of arithmetic, which take about 0.1 ms.
const ROUNDS_PER_TRIAL: u64 = 20_000;

/// What working together costs on a machine.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct MachineCosts {
    /// The nanoseconds of a barrier between two threads.
    pub barrier: f64,
    /// The nanoseconds of writing an event on one thread and reading it on another.
    pub message: f64,
    /// How many times as long a thread takes for its work while another works too. Two threads of one physical CPU slow each
    /// other most.
    pub crowding: f64,
    /// Whether these figures were measured. With only one CPU they are typical ones.
    pub is_measured: bool,
}

impl MachineCosts {
    /// The figures of a common server.
    pub const TYPICAL: Self = Self { barrier: 300.0, message: 10.0, crowding: 1.0, is_measured: false };

    pub(crate) fn measure() -> Self {
        if usage::usable_cpus() < 2 {
            return Self::TYPICAL;
        }
        let mut waiters: Vec<Waiter> = barrier::new(2, barrier::FEW, |first, second| first.max(second));
        let batches: [Mutex<Vec<Line>>; 2] = [(); 2].map(|()| Mutex::new(vec![Line::default(); MESSAGES_PER_TRIAL]));
        let mut party = |index: usize| Party { index, waiter: waiters.remove(0), batches: &batches };
        let (first, second) = (party(0), party(1));
        let trials: Vec<Trial> = std::thread::scope(|scope| {
            let Ok(other) = std::thread::Builder::new().spawn_scoped(scope, || second.run()) else { return Vec::new() };
            let own: Vec<Trial> = first.run();
            own.into_iter().chain(other.join().unwrap_or_default()).collect()
        });
        let median = |figure: fn(&Trial) -> f64| {
            let mut values: Vec<f64> = trials.iter().map(figure).collect();
            sort::sort_by(&mut values, f64::total_cmp);
            values[values.len() / 2]
        };
        if trials.is_empty() {
            return Self::TYPICAL;
        }
        let crowding: f64 = median(|trial| trial.crowding).max(1.0);
        Self {
            barrier: median(|trial| trial.barrier),
            message: median(|trial| trial.message),
            crowding,
            is_measured: true,
        }
    }
}

/// As much memory as an event has.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Line([u64; 8]);

struct Trial {
    barrier: f64,
    message: f64,
    crowding: f64,
}

/// One of the two threads.
struct Party<'a> {
    index: usize,
    waiter: Waiter,
    batches: &'a [Mutex<Vec<Line>>; 2],
}

fn timed(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    (start.elapsed().as_nanos() as f64).max(1.0)
}

/// Keeps several units of the processor busy, as events do.
fn compute() {
    let mut words: [u64; 4] = [1, 2, 3, 4];
    for round in 0..ROUNDS_PER_TRIAL {
        words = black_box(words.map(|word| (word ^ round).rotate_left(7).wrapping_add(round)));
    }
}

impl Party<'_> {
    fn run(mut self) -> Vec<Trial> {
        let start = Instant::now();
        // The system may have started both threads on one CPU, and they take some barriers to part.
        while !self.meet(start.elapsed() > WARM_UP) {}
        let mut trials: Vec<Trial> = Vec::new();
        while trials.len() < TRIALS && !self.meet(start.elapsed() > LONGEST) {
            trials.push(self.trial(trials.len()));
        }
        trials
    }

    /// Waits for the other party. Returns whether either of them `wants_to_end`, or the other is gone.
    fn meet(&mut self, wants_to_end: bool) -> bool {
        self.waiter.arrive([u64::from(wants_to_end); 7]);
        self.waiter.wait().is_none_or(|note| note[0] > 0)
    }

    fn trial(&mut self, number: usize) -> Trial {
        let barriers: f64 = timed(|| (0..BARRIERS_PER_TRIAL).for_each(|_| _ = self.meet(false)));

        // The other party has last had this batch. Reading and overwriting it is what receiving and sending do.
        let mut batch = self.batches[(self.index + number) % 2].lock().unwrap_or_else(PoisonError::into_inner);
        let messages: f64 = timed(|| batch.iter_mut().for_each(|line| *line = Line(black_box(line.0))));
        drop(batch);

        let mut alone: f64 = 0.0;
        for turn in 0..2 {
            self.meet(false);
            if turn == self.index {
                alone = timed(compute);
            }
        }
        self.meet(false);
        let together: f64 = timed(compute);
        Trial {
            barrier: barriers / f64::from(BARRIERS_PER_TRIAL),
            message: messages / MESSAGES_PER_TRIAL as f64,
            crowding: together / alone,
        }
    }
}
