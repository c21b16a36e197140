//! Reads the Standard Workload Format: header lines start with `;`, and any other line is a job with 18 numbers.

use std::io::Read;
use std::path::Path;
use std::time::Duration;

use ges::prelude::*;
use ges::{Error, Result};
use serde::{Deserialize, Serialize};

const FIELDS: usize = 18;
const MOST_BYTES: u64 = 4 << 30;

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
        let in_file = |cause: String| Error::input(format!("{}: {cause}", path.display()));
        Self::parse(&read_text(path).map_err(|cause| in_file(cause.to_string()))?, processors).map_err(in_file)
    }

    fn parse(text: &str, mut processors: Option<u32>) -> Result<Self, String> {
        let mut records = Vec::new();
        for (number, line) in (1..).zip(text.replace("\r\n", "\n").split(['\n', '\r']).map(str::trim)) {
            let on_line = |cause: String| format!("line {number}: {cause}");
            if let Some(comment) = line.strip_prefix(';') {
                let value = comment.split_once(':').filter(|(key, _)| key.trim().eq_ignore_ascii_case("MaxProcs"));
                if let Some((_, value)) = value.filter(|_| processors.is_none()) {
                    let count = value.split_whitespace().next().and_then(|count| count.parse().ok()).filter(|&n| n > 0);
                    processors = Some(
                        count.ok_or_else(|| on_line(format!("{:?} is not a number of processors", value.trim())))?,
                    );
                }
            } else if !line.is_empty() {
                records.push(parse_record(line).map_err(on_line)?);
            }
        }
        if records.is_empty() {
            return Err("there are no jobs in it".to_owned());
        }
        let processors = processors.ok_or("the header has no `; MaxProcs: N`; add it, or use `--set processors=N`")?;
        let mut jobs: Vec<_> = records.iter().flatten().copied().filter(|job| job.processors <= processors).collect();
        jobs.sort_by_key(|job| job.submit);
        jobs.iter_mut().enumerate().for_each(|(rank, job)| job.rank = rank);
        Ok(Self { processors, skipped: (records.len() - jobs.len()) as u64, jobs })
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

/// `None` for a job that cannot be run on any machine.
fn parse_record(line: &str) -> Result<Option<Job>, String> {
    let number = |field: &str| {
        let finite = field.parse::<f64>().ok().filter(|value| value.is_finite());
        finite.ok_or_else(|| {
            format!("{:?} is not a number; a comment starts with `;`", field.chars().take(40).collect::<String>())
        })
    };
    let fields = line.split_whitespace().map(number).collect::<Result<Vec<_>, _>>()?;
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

/// Only comments can have letters beyond ASCII, so their code page does not matter.
fn read_text(path: &Path) -> std::io::Result<String> {
    let limited = |source: &mut dyn Read| {
        let mut bytes = Vec::new();
        source.take(MOST_BYTES).read_to_end(&mut bytes)?;
        if bytes.len() as u64 == MOST_BYTES { Err(std::io::Error::other("it is 4 GiB or larger")) } else { Ok(bytes) }
    };
    let mut bytes = limited(&mut std::fs::File::open(path)?)?;
    if bytes.starts_with(&[0x1f, 0x8b]) {
        bytes = limited(&mut flate2::read::MultiGzDecoder::new(&bytes[..]))?;
    }
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    let text = match bytes[..] {
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, _, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(&bytes).into_owned(),
    };
    Ok(text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}').to_owned())
}
