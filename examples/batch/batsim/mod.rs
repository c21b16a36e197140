//! Reads a workload of Batsim: a JSON object with the size of the machine, the jobs, and the profiles that say what
//! the jobs do.

mod profiles;

use std::collections::{BTreeMap, BTreeSet};

use ges::Time;
use profiles::Profiles;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;

use crate::lines::Lines;
use crate::log::{Job, Log, estimate, seconds};

const MOST_KEYS_NAMED: usize = 10;

/// The values are checked afterwards, so that an error can name the job.
#[derive(Deserialize)]
struct Workload {
    #[serde(default)]
    nb_res: Value,
    jobs: Option<Vec<Entry>>,
    profiles: Option<Profiles>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Entry {
    id: Value,
    subtime: Value,
    walltime: Value,
    res: Value,
    profile: Value,
    /// The other keys of a job, which Batsim hands to its scheduler.
    #[serde(flatten)]
    others: BTreeMap<String, IgnoredAny>,
}

pub fn read(lines: Lines, processors: Option<u32>) -> Result<Log, String> {
    let workload = parse(&lines.into_json().map_err(|cause| cause.to_string())?)?;
    let lacks = |key: &str| format!("it is JSON, but has no `{key}` as a workload of Batsim does");
    let entries = workload.jobs.ok_or_else(|| lacks("jobs"))?;
    let mut profiles = workload.profiles.ok_or_else(|| lacks("profiles"))?;
    if entries.is_empty() {
        return Err("there are no jobs in it".to_owned());
    }
    let stated = whole_number(&workload.nb_res).filter(|&count| count > 0);
    let processors = processors.or(stated).ok_or_else(|| {
        wrong("nb_res", &workload.nb_res, "the size of the machine as a whole number, or use `--set processors=N`")
    })?;

    let mut log = Log { processors, ..Log::default() };
    let mut known_ids = BTreeSet::<String>::new();
    let mut unused_keys = BTreeSet::<String>::new();
    for (index, entry) in entries.into_iter().enumerate() {
        let id = entry.id().map_err(|cause| format!("entry {} of `jobs`: {cause}", index + 1))?;
        let is_new = known_ids.insert(id.clone());
        if !is_new {
            return Err(format!("two jobs have the id {id:?}; give each its own"));
        }
        let job = entry.job(index, &mut profiles).map_err(|cause| format!("job {id:?}: {cause}"))?;
        if (1..=processors).contains(&job.processors) {
            log.jobs.push(job);
        } else {
            log.skipped += 1;
        }
        log.ids.push(id);
        unused_keys.extend(entry.others.into_keys());
    }
    if !unused_keys.is_empty() {
        let named: Vec<String> = unused_keys.iter().take(MOST_KEYS_NAMED).map(|key| format!("{key:?}")).collect();
        let more = if unused_keys.len() > MOST_KEYS_NAMED { " and others" } else { "" };
        log.warnings.push(format!("these keys of the jobs are not used: {}{more}", named.join(", ")));
    }
    Ok(log)
}

fn parse(text: &str) -> Result<Workload, String> {
    serde_json::from_str(text).map_err(|error| {
        let cause = if error.is_eof() {
            "the JSON ends too early, so it was cut off or lacks a closing bracket or quote"
        } else if error.is_data() {
            "`jobs` must be a list of objects and `profiles` an object, and no key or profile can be given twice"
        } else {
            "this is not JSON, which has keys and texts in double quotes, commas only between values, and no comments"
        };
        format!("line {}, column {}: {cause}", error.line(), error.column())
    })
}

impl Entry {
    fn id(&self) -> Result<String, String> {
        match &self.id {
            Value::String(text) => Ok(text.clone()),
            Value::Number(number) => Ok(number.to_string()),
            other => Err(wrong("id", other, "a number or a text")),
        }
    }

    fn job(&self, index: usize, profiles: &mut Profiles) -> Result<Job, String> {
        let submit_s = not_negative("subtime", &self.subtime)?;
        let processors = whole_number(&self.res).ok_or_else(|| wrong("res", &self.res, "a whole number"))?;
        let profile = self.profile.as_str().ok_or_else(|| wrong("profile", &self.profile, "a name in quotes"))?;
        let walltime_s = match self.walltime.as_f64() {
            None if self.walltime.is_null() => None,
            Some(-1.0) => None,
            Some(limit) if limit > 0.0 => Some(limit),
            _ => return Err(wrong("walltime", &self.walltime, "a number of seconds above 0, or -1 for no limit")),
        };
        // Batsim ends a job at its walltime.
        let run_time = seconds(profiles.length_s(profile)?.min(walltime_s.unwrap_or(f64::INFINITY)))?;
        Ok(Job {
            number: index as i64,
            rank: index,
            user: 0,
            submit: Time::ZERO + seconds(submit_s)?,
            run_time,
            estimate: estimate(walltime_s.unwrap_or(-1.0), run_time),
            processors,
        })
    }
}

/// Python writes a whole number that has been through a float as `4.0`.
fn whole_number(value: &Value) -> Option<u32> {
    let number = value.as_f64().filter(|number| number.fract() == 0.0)?;
    u32::try_from(number as i64).ok()
}

fn not_negative(key: &str, value: &Value) -> Result<f64, String> {
    let seconds = value.as_f64().filter(|&seconds| seconds >= 0.0);
    seconds.ok_or_else(|| wrong(key, value, "a number of seconds, 0 or more"))
}

fn wrong(key: &str, value: &Value, wanted: &str) -> String {
    let given = if value.is_null() { "missing".to_owned() } else { value.to_string().chars().take(40).collect() };
    let is_quoted_number = value.as_str().is_some_and(|text| text.trim().parse::<f64>().is_ok());
    format!("`{key}` is {given}{}; write {wanted}", if is_quoted_number { ", in quotes" } else { "" })
}
