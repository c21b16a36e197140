//! The line of one job.

use std::time::Duration;

use ges::Time;

use crate::log::{Job, estimate, seconds};

const FIELDS: usize = 18;

/// The fields that are used. Times are in seconds, and a negative number means that it is unknown.
#[derive(Clone, Copy)]
pub struct Record {
    pub line: usize,
    pub number: i64,
    pub submit_s: f64,
    pub run_s: f64,
    pub requested_s: f64,
    pub processors: u32,
    pub status: i8,
    pub user: i64,
    pub partition: i32,
    pub preceding: i64,
    pub think_s: f64,
}

/// What a line has after the standard fields.
#[derive(Clone, Copy)]
pub struct Extras {
    pub count: usize,
    pub are_numbers: bool,
}

impl Record {
    pub fn parse(text: &str, line: usize) -> Result<(Self, Extras), String> {
        let numbers = fields(text).take(FIELDS).map(parse_number).collect::<Result<Vec<f64>, _>>()?;
        if numbers.len() != FIELDS {
            return Err(format!("a job has {FIELDS} numbers, and this one has {}", numbers.len()));
        }
        let field = |position: usize| numbers[position - 1];
        let size = if field(5) > 0.0 { field(5) } else { field(8) };
        let record = Self {
            line,
            number: field(1) as i64,
            submit_s: field(2),
            run_s: field(4),
            requested_s: field(9),
            processors: size.ceil() as u32,
            status: field(11) as i8,
            user: field(12) as i64,
            partition: field(16) as i32,
            preceding: field(17) as i64,
            think_s: field(18),
        };
        let mut extras = Extras { count: 0, are_numbers: true };
        for extra in fields(text).skip(FIELDS) {
            extras.count += 1;
            extras.are_numbers &= parse_number(extra).is_ok();
        }
        Ok((record, extras))
    }

    /// Whether the job has a run time, and a size that a machine of so many processors can run.
    pub fn fits(&self, processors: u32) -> bool {
        self.run_s > 0.0 && (1..=processors).contains(&self.processors)
    }

    /// Converts one of the job's times, and gives 0 for a time that is unknown.
    pub fn duration(&self, value_s: f64) -> Result<Duration, String> {
        seconds(value_s.max(0.0)).map_err(|cause| format!("line {}: {cause}", self.line))
    }

    pub fn job(&self) -> Result<Job, String> {
        let run_time = self.duration(self.run_s)?;
        Ok(Job {
            number: self.number,
            rank: self.line,
            user: self.user,
            submit: Time::ZERO + self.duration(self.submit_s)?,
            run_time,
            estimate: estimate(self.requested_s, run_time),
            processors: self.processors,
        })
    }
}

/// Splits a line into its fields, between which a spreadsheet puts tabs or semicolons.
pub fn fields(line: &str) -> impl Iterator<Item = &str> {
    line.split(|c: char| c.is_whitespace() || c == ';').filter(|field| !field.is_empty())
}

/// The number of runs of digits in a text.
pub fn count_numbers(text: &str) -> usize {
    text.split(|c: char| !c.is_ascii_digit()).filter(|digits| !digits.is_empty()).count()
}

/// Whether a line is a title: words with few digits among them. A job with a typing mistake in it is no title.
pub fn is_title(line: &str) -> bool {
    line.contains(char::is_alphabetic)
        && !line.starts_with(|c: char| c.is_ascii_digit())
        && count_numbers(line) < FIELDS / 2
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
