//! The samples of a run so far, and the plots of them.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use ges_runtime::TimeSplit;
use ges_runtime::watch::{MetricSummary, RunSample};

use crate::plot::{Line, MOST_LINES, Plot, Point, Shape};

/// When there are more samples than this, every other one is dropped.
const MOST_SAMPLES: usize = 2000;
const MOST_METRICS: usize = 200;
/// The most points that a line of a plot has.
const MOST_POINTS: f64 = 100.0;

/// The ids and titles of the plots that every run has. The id of a metric's plot is `metric:` and its name.
const PLOTS: [(&str, &str); 10] = [
    ("speed", "Speed"),
    ("load", "Load per core"),
    ("waiting", "Waiting per core"),
    ("traffic", "Events between cores"),
    ("remote", "Events that change cores"),
    ("entities", "Entities per core"),
    ("migrations", "Migrations"),
    ("queue", "Event queue per core"),
    ("rollbacks", "Rollbacks"),
    ("memory", "Memory"),
];

struct CoreRow {
    time: TimeSplit,
    entities: f64,
    queued: f64,
}

/// A sample holds running totals, so any two samples give the mean between them.
struct Sample {
    time_s: f64,
    wall_s: f64,
    events: f64,
    remote_events: f64,
    migrations: f64,
    rollbacks: f64,
    memory: f64,
    cores: Vec<CoreRow>,
    /// The model's metrics, at the indices that [`History::names`] gives.
    metrics: Vec<Option<MetricSummary>>,
}

#[derive(Default)]
pub(super) struct History {
    /// The last entry is always the latest sample, which the next one may replace.
    samples: Vec<Sample>,
    /// The number of samples that were added, whether kept or not.
    added: usize,
    /// One sample in `2^thinnings` is kept.
    thinnings: u32,
    names: BTreeMap<String, usize>,
}

impl History {
    pub fn add(&mut self, run_sample: &RunSample) {
        let mut metrics = Vec::new();
        for (name, summary) in &run_sample.metrics {
            if self.names.len() < MOST_METRICS && !self.names.contains_key(name) {
                self.names.insert(name.clone(), self.names.len());
            }
            metrics.resize(self.names.len(), None);
            if let Some(&at) = self.names.get(name) {
                metrics[at] = Some(*summary);
            }
        }
        let total = |of: fn(&ges_runtime::watch::CoreSample) -> u64| {
            run_sample.cores.iter().map(|it| of(&it.sample) as f64).sum()
        };
        let cores = run_sample.cores.iter().map(|it| CoreRow {
            time: it.time,
            entities: it.sample.entities as f64,
            queued: it.sample.queued as f64,
        });
        if self.added > 0 && !(self.added - 1).is_multiple_of(1 << self.thinnings) {
            self.samples.pop();
        } else if self.samples.len() > MOST_SAMPLES {
            self.samples = std::mem::take(&mut self.samples).into_iter().step_by(2).collect();
            self.thinnings += 1;
        }
        self.added += 1;
        self.samples.push(Sample {
            time_s: run_sample.now.as_secs_f64(),
            wall_s: run_sample.wall.as_secs_f64(),
            events: run_sample.events as f64,
            remote_events: total(|it| it.stats.remote_events),
            migrations: total(|it| it.stats.migrations),
            rollbacks: total(|it| it.stats.rollbacks),
            memory: run_sample.ranks.iter().filter_map(|rank| rank.memory).sum::<u64>() as f64,
            cores: cores.collect(),
            metrics,
        });
    }

    /// The id and the title of each plot that has something to show.
    pub fn plots(&self) -> Vec<(String, String)> {
        let Some(last) = self.samples.last() else { return Vec::new() };
        let own = PLOTS.into_iter().filter(|(id, _)| match *id {
            "load" | "waiting" | "traffic" | "remote" | "migrations" => last.cores.len() > 1,
            "rollbacks" => last.rollbacks > 0.0,
            "memory" => last.memory > 0.0,
            _ => true,
        });
        let metrics = self.names.keys().map(|name| (format!("metric:{name}"), name.clone()));
        metrics.chain(own.map(|(id, title)| (id.to_owned(), title.to_owned()))).collect()
    }

    /// The events per real second, over about the last second.
    pub fn speed(&self) -> Option<f64> {
        let last = self.samples.last()?;
        let earlier = self.samples.iter().rfind(|it| it.wall_s < last.wall_s - 1.0).or(self.samples.first())?;
        Some((last.events - earlier.events) / (last.wall_s - earlier.wall_s)).filter(|speed| speed.is_finite())
    }

    /// Picks samples in a span of simulated time that are far enough apart for a plot.
    fn spaced(&self, span: &RangeInclusive<f64>) -> Vec<&Sample> {
        let within: Vec<_> = self.samples.iter().filter(|it| span.contains(&it.time_s)).collect();
        let (Some(&first), Some(&last)) = (within.first(), within.last()) else { return within };
        // The gap is a power of two, so that the points of a growing plot stay where they are.
        let gap = ((last.time_s - first.time_s) / MOST_POINTS).log2().ceil().exp2();
        let mut spaced = vec![first];
        for sample in within {
            if sample.time_s >= spaced[spaced.len() - 1].time_s + gap
                && sample.time_s <= last.time_s - gap / 2.0
                && gap > 0.0
            {
                spaced.push(sample);
            }
        }
        spaced.push(last);
        spaced
    }

    pub fn plot(&self, id: &str, span: &RangeInclusive<f64>, run_sample: &RunSample) -> Option<Plot> {
        let samples = self.spaced(span);
        let one = |name: &str, value: &dyn Fn(&Sample, &Sample) -> f64| vec![line(name.to_owned(), &samples, value)];
        let per_core = |value: &dyn Fn(&CoreRow, &CoreRow) -> f64| per_core(&samples, run_sample.cores.len(), value);
        let share = |part: fn(&TimeSplit) -> std::time::Duration| {
            per_core(&|a, b| {
                let spent = part(&b.time).as_secs_f64() - part(&a.time).as_secs_f64();
                let total = b.time.total().as_secs_f64() - a.time.total().as_secs_f64();
                (100.0 * spent / total).clamp(0.0, 100.0)
            })
        };
        let metric = id.strip_prefix("metric:");
        let title = metric.or(PLOTS.into_iter().find(|&(known, _)| known == id).map(|(_, title)| title))?.to_owned();
        let (y_label, lines) = match id {
            "speed" => ("events per running second", one(id, &|a, b| (b.events - a.events) / (b.wall_s - a.wall_s))),
            "load" => ("% of time on events", share(|time| time.events)),
            "waiting" => ("% of time waiting", share(|time| time.waiting)),
            "remote" => {
                ("% of events", one(id, &|a, b| 100.0 * (b.remote_events - a.remote_events) / (b.events - a.events)))
            }
            "entities" => ("entities", per_core(&|_, it| it.entities)),
            "queue" => ("events", per_core(&|_, it| it.queued)),
            "migrations" => ("entities moved so far", one(id, &|_, it| it.migrations)),
            "rollbacks" => ("rollbacks so far", one(id, &|_, it| it.rollbacks)),
            "memory" => ("bytes", one(id, &|_, it| it.memory)),
            "traffic" => return Some(traffic(title, run_sample)),
            _ => {
                let at = *self.names.get(metric?)?;
                let y_label = match run_sample.metrics.get(metric?) {
                    Some(MetricSummary::Counter(_)) => "per simulated second",
                    Some(MetricSummary::Levels(..)) => "mean level",
                    _ => "mean",
                };
                (y_label, one(&title, &|a, b| between(a, b, at)))
            }
        };
        Some(Plot {
            title,
            x_label: "simulated time (s)".to_owned(),
            y_label: y_label.to_owned(),
            shape: Shape::Curves(lines),
        })
    }
}

/// Makes a line with a point for each sample. `value` takes the previous sample and the sample itself.
fn line(name: String, samples: &[&Sample], value: &dyn Fn(&Sample, &Sample) -> f64) -> Line {
    let points = samples.windows(2).map(|pair| Point { x: pair[1].time_s, y: value(pair[0], pair[1]), error: 0.0 });
    let mut points: Vec<_> = points.collect();
    if let Some(&first) = points.first() {
        // A level has a value at the first sample too. A mean has none there, so its first value is drawn from there.
        let level = Some(value(samples[0], samples[0])).filter(|level| level.is_finite());
        points.insert(0, Point { x: samples[0].time_s, y: level.unwrap_or(first.y), ..first });
    }
    points.retain(|point| point.y.is_finite());
    Line { name, points }
}

fn per_core(samples: &[&Sample], cores: usize, value: &dyn Fn(&CoreRow, &CoreRow) -> f64) -> Vec<Line> {
    if cores <= MOST_LINES {
        let of = |core: usize| line(format!("core {core}"), samples, &|a, b| value(&a.cores[core], &b.cores[core]));
        return (0..cores).map(of).collect();
    }
    let folded = |name: &str, fold: fn(f64, f64) -> f64, by: usize| {
        let all = |a: &Sample, b: &Sample| a.cores.iter().zip(&b.cores).map(|(a, b)| value(a, b)).reduce(fold);
        line(name.to_owned(), samples, &|a, b| all(a, b).unwrap_or(f64::NAN) / by as f64)
    };
    vec![folded("mean", |a, b| a + b, cores), folded("most", f64::max, 1), folded("least", f64::min, 1)]
}

fn between(a: &Sample, b: &Sample, metric: usize) -> f64 {
    let [before, after] = [a, b].map(|it| it.metrics.get(metric).copied().flatten());
    match (before, after) {
        (Some(MetricSummary::Counter(was)), Some(MetricSummary::Counter(is))) if was <= is => {
            (is - was) / (b.time_s - a.time_s)
        }
        (_, Some(MetricSummary::Counter(total))) => total / (b.time_s - a.time_s),
        (Some(MetricSummary::Values(had, was)), Some(MetricSummary::Values(has, is))) if had <= has => {
            (is - was) / (has - had)
        }
        (_, Some(MetricSummary::Values(count, sum) | MetricSummary::Levels(count, sum))) => sum / count,
        (_, None) => f64::NAN,
    }
}

fn traffic(title: String, run_sample: &RunSample) -> Plot {
    let channels =
        run_sample.cores.iter().enumerate().flat_map(|(from, core)| core.channels.iter().map(move |it| (from, it)));
    let cells = channels.map(|(from, (to, channel))| (*to, from, channel.events as f64)).collect();
    let shape = Shape::Matrix { size: run_sample.cores.len(), cells };
    Plot { title, x_label: "to core".to_owned(), y_label: "from core".to_owned(), shape }
}
