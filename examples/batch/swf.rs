//! Reads the Standard Workload Format: header lines start with `;`, and any other line is a job with 18 numbers.

use std::path::Path;
use std::time::Duration;

use ges::prelude::*;
use ges::{Error, Result};
use serde::{Deserialize, Serialize};

use crate::lines::Lines;

const FIELDS: usize = 18;
/// The lines of a title, or of the names of the columns, that may stand above the first job.
const MOST_TITLES: usize = 20;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Job {
    pub number: i64,
    /// Its place in the order of submission, with ties in the order of the file.
    pub rank: usize,
    pub user: i64,
    pub submit: Time,
    pub run_time: Duration,
    /// The time that the user asked for, or the run time if that is longer.
    pub estimate: Duration,
    pub processors: u32,
}

pub struct Log {
    pub processors: u32,
    /// By rank.
    pub jobs: Vec<Job>,
    /// Those with no submit time, no run time, or a size that the machine cannot run.
    pub skipped: u64,
}

impl Log {
    /// The file may be gzipped.
    pub fn read(path: &Path, processors: Option<u32>) -> Result<Self> {
        let lines = Lines::open(path).map_err(|cause| cause.to_string());
        let log = lines.and_then(|lines| Self::parse(lines, processors));
        log.map_err(|cause| Error::input(format!("{}: {cause}", path.display())))
    }

    fn parse(lines: Lines, processors: Option<u32>) -> Result<Self, String> {
        let (mut jobs, mut records, mut titles, mut stated) = (Vec::<Job>::new(), 0, 0, None);
        for (number, line) in (1_u64..).zip(lines) {
            let on_line = |cause: String| format!("line {number}: {cause}");
            let line = line.map_err(|cause| on_line(cause.to_string()))?;
            if let Some(comment) = line.strip_prefix(';') {
                if processors.is_none()
                    && let Some(count) = max_procs(comment).map_err(on_line)?
                    && let Some(earlier) = stated.replace(count).filter(|&earlier| earlier != count)
                {
                    return Err(on_line(format!("`MaxProcs` is {count}, and was {earlier}; use `--set processors=N`")));
                }
            } else if records == 0 && titles < MOST_TITLES && is_title(&line) {
                titles += 1;
            } else if !line.is_empty() {
                records += 1;
                jobs.try_reserve(1).map_err(|_| on_line("out of memory".to_owned()))?;
                jobs.extend(parse_record(&line).map_err(on_line)?.map(|job| Job { rank: records, ..job }));
            }
        }
        if records == 0 {
            return Err("there are no jobs in it".to_owned());
        }
        let processors =
            processors.or(stated).ok_or("the header has no `; MaxProcs: N`; add it, or use `--set processors=N`")?;
        jobs.retain(|job| job.processors <= processors);
        jobs.sort_unstable_by_key(|job| (job.submit, job.rank));
        jobs.iter_mut().enumerate().for_each(|(rank, job)| job.rank = rank);
        Ok(Self { processors, skipped: (records - jobs.len()) as u64, jobs })
    }

    /// 5,000 jobs of 50 users, with sizes that are powers of two, which keep the machine about two-thirds busy.
    pub fn invent(processors: u32) -> Self {
        const MEAN_RUN_S: f64 = 3600.0;
        let sizes: Vec<u32> = (0..=processors.ilog2().saturating_sub(1)).map(|bits| 1 << bits).collect();
        let mean_size = sizes.iter().copied().map(f64::from).sum::<f64>() / sizes.len() as f64;
        let mean_gap_s = MEAN_RUN_S * mean_size / f64::from(processors) / 0.65;
        let draw = |mean_s: f64| secs((rng().sample::<f64, _>(rand_distr::Exp1) * mean_s).ceil() as u64);
        let mut submit = Time::ZERO;
        let job = |rank: usize| {
            submit += draw(mean_gap_s);
            let (run_time, processors) = (draw(MEAN_RUN_S), sizes[rng().random_range(0..sizes.len())]);
            let (user, estimate) = (rng().random_range(1..=50), run_time * rng().random_range(1..=4));
            Job { number: rank as i64 + 1, rank, user, submit, run_time, estimate, processors }
        };
        Self { processors, jobs: (0..5000).map(job).collect(), skipped: 0 }
    }
}

/// The size of the machine, if a comment gives it. A remark may follow, but no further digits, as in "1 024".
fn max_procs(comment: &str) -> Result<Option<u32>, String> {
    let field = comment.split_once(':').filter(|(key, _)| key.trim().eq_ignore_ascii_case("MaxProcs"));
    let Some((_, value)) = field else { return Ok(None) };
    let mut words = fields(value);
    let count = words.next().and_then(|count| count.parse().ok()).filter(|&count| count > 0);
    let count = count.filter(|_| words.next().is_none_or(|next| !next.starts_with(|c: char| c.is_ascii_digit())));
    count.map(Some).ok_or_else(|| format!("{:?} is not a number of processors", value.trim()))
}

/// A spreadsheet puts tabs or semicolons between them.
fn fields(line: &str) -> impl Iterator<Item = &str> {
    line.split(|c: char| c.is_whitespace() || c == ';').filter(|field| !field.is_empty())
}

/// Words with few digits among them. A job with a slip in it is none.
fn is_title(line: &str) -> bool {
    let numbers = line.split(|c: char| !c.is_ascii_digit()).filter(|digits| !digits.is_empty());
    line.contains(char::is_alphabetic)
        && !line.starts_with(|c: char| c.is_ascii_digit())
        && numbers.count() < FIELDS / 2
}

fn parse_number(field: &str) -> Result<f64, String> {
    let shown = || field.chars().take(40).collect::<String>();
    let number = match field.split_once(',') {
        Some((_, rest)) if rest.contains(',') => {
            return Err(format!("{:?} has several commas; put spaces between numbers, and nothing in them", shown()));
        }
        Some((whole, rest)) if rest.len() == 3 && whole.len() <= 3 && whole != "0" => {
            return Err(format!("{:?} may have decimals or thousands; write a point, or no mark", shown()));
        }
        Some(_) => field.replace(',', ".").parse::<f64>(),
        None => field.parse(),
    };
    let finite = number.ok().filter(|value| value.is_finite());
    finite.ok_or_else(|| format!("{:?} is not a number; a comment starts with `;`, on a line of its own", shown()))
}

/// `None` for a job that cannot be run on any machine.
fn parse_record(line: &str) -> Result<Option<Job>, String> {
    let fields = fields(line).map(parse_number).collect::<Result<Vec<_>, _>>()?;
    if fields.len() != FIELDS {
        return Err(format!("a job has {FIELDS} numbers, and this one has {}", fields.len()));
    }
    let field = |position: usize| fields[position - 1];
    let size = if field(5) > 0.0 { field(5) } else { field(8) };
    if field(2) < 0.0 || field(4) <= 0.0 || size <= 0.0 {
        return Ok(None);
    }
    let seconds = |value: f64| {
        let time =
            Duration::try_from_secs_f64(value).ok().filter(|&duration| Time::ZERO.checked_add(duration).is_some());
        time.ok_or_else(|| format!("{value} seconds is more than the simulated clock can count"))
    };
    Ok(Some(Job {
        number: field(1) as i64,
        rank: 0,
        user: field(12) as i64,
        submit: Time::ZERO + seconds(field(2))?,
        run_time: seconds(field(4))?,
        estimate: seconds(field(9).max(field(4))).unwrap_or(Duration::MAX),
        processors: size.ceil() as u32,
    }))
}
