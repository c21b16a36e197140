//! Jobs that were interrupted, and have a line for each part of their execution.
//!
//! All parts have the job's number. Status 2 marks one that is continued, and 3 or 4 the last. Under `Preemption:
//! Double` a summary line has the whole job as well. The interruptions were the work of the original scheduler, so
//! each job is replayed in one piece.

use std::collections::{BTreeMap, BTreeSet};

use super::record::Record;

const CONTINUED: i8 = 2;

fn is_part(record: &Record) -> bool {
    (CONTINUED..=4).contains(&record.status) && record.number >= 0
}

/// Returns one record for each job, in the order of the file. `has_only_parts` is what the header says.
pub fn join(records: Vec<Record>, has_only_parts: bool, warnings: &mut Vec<String>) -> Vec<Record> {
    let interrupted: BTreeSet<i64> = records.iter().filter(|it| is_part(it)).map(|it| it.number).collect();
    if interrupted.is_empty() {
        return records;
    }
    let mut jobs = Vec::<Record>::new();
    // For each job whose last part is yet to come, its index among `jobs`.
    let mut unfinished = BTreeMap::<i64, usize>::new();
    let mut first_resized: Option<usize> = None;
    for record in records {
        // Where there are no summaries, a line with the status of a whole job can only be the last part.
        let Some(&index) = unfinished.get(&record.number).filter(|_| is_part(&record) || has_only_parts) else {
            if is_part(&record) && record.status == CONTINUED {
                unfinished.insert(record.number, jobs.len());
            }
            jobs.push(record);
            continue;
        };
        let job = &mut jobs[index];
        if record.processors > 0 && job.processors > 0 && record.processors != job.processors {
            first_resized.get_or_insert(record.line);
        }
        extend(job, &record);
        if record.status != CONTINUED {
            unfinished.remove(&record.number);
        }
    }

    let summarised = drop_summarised(&mut jobs, &interrupted);
    if let Some(line) = first_resized.filter(|_| jobs.iter().any(is_part)) {
        warnings.push(format!(
            "the parts of a job differ in size, first in line {line}; such a job runs on the processors of its largest"
        ));
    }
    if let Some(number) = unfinished.keys().find(|number| !summarised.contains(number)) {
        warnings.push(format!(
            "job {number} has status 2, and no last part follows; such a job runs for the parts that the log has"
        ));
    }
    jobs
}

fn extend(job: &mut Record, part: &Record) {
    let is_known = job.run_s >= 0.0 && part.run_s >= 0.0;
    job.run_s = if is_known { job.run_s + part.run_s } else { -1.0 };
    job.requested_s = job.requested_s.max(part.requested_s);
    job.processors = job.processors.max(part.processors);
}

/// Drops the joined parts of each job that has a summary line, and returns the numbers of those jobs.
///
/// Logs that were put together may use a number again, so a summary must also have the submit time of the first part,
/// if that has one.
fn drop_summarised(jobs: &mut Vec<Record>, interrupted: &BTreeSet<i64>) -> BTreeSet<i64> {
    let summaries = jobs.iter().filter(|job| !is_part(job) && interrupted.contains(&job.number));
    let summaries: BTreeSet<(i64, u64)> = summaries.map(|job| (job.number, job.submit_s.to_bits())).collect();
    let has_summary = |job: &Record| {
        if job.submit_s < 0.0 {
            summaries.range((job.number, 0)..=(job.number, u64::MAX)).next().is_some()
        } else {
            summaries.contains(&(job.number, job.submit_s.to_bits()))
        }
    };
    jobs.extract_if(.., |job| is_part(job) && has_summary(job)).map(|job| job.number).collect()
}
