//! Fields 17 and 18: a job is submitted its think time after the preceding job has ended.

use std::collections::BTreeMap;

use ges::Time;

use super::record::Record;
use crate::log::{Log, Successor};

/// Adds each job to the log: as one with a submit time of its own, as the successor of another, or as skipped.
pub fn add_jobs(records: &[Record], log: &mut Log) -> Result<(), String> {
    let mut links = Links::of(records);
    let order = links.order(records.len()).unwrap_or_else(|stuck| {
        log.warnings.push(format!(
            "fields 17 and 18 (preceding job and think time) are taken for filler and not used, since by them the job in \
             line {} would wait for itself, or for a job that does",
            records[stuck].line
        ));
        links = Links::default();
        (0..records.len()).collect()
    });

    let mut is_run = vec![false; records.len()];
    let mut orphans = Vec::<usize>::new();
    for index in order {
        let record = &records[index];
        if !record.fits(log.processors) {
            continue;
        }
        let link = links.preceding.get(&index).copied();
        if let Some(preceding) = link.flatten().filter(|&preceding| is_run[preceding]) {
            log.successors.entry(records[preceding].line).or_default().push(successor(record)?);
            is_run[index] = true;
            continue;
        }
        if link.is_some() {
            orphans.push(record.line);
        }
        if record.submit_s >= 0.0 {
            log.jobs.push(record.job()?);
            is_run[index] = true;
        }
    }
    log.jobs.sort_unstable_by_key(|job| job.rank);
    log.skipped = is_run.iter().filter(|&&is_run| !is_run).count() as u64;
    if let Some(line) = orphans.iter().min() {
        log.warnings.push(format!(
            "the preceding job (field 17) is skipped or not in the log for {} of the jobs, first in line {line}; those \
             go by their own submit times",
            orphans.len()
        ));
    }
    Ok(())
}

/// A think time takes the place of the submit time. Without one, the job waits for both that time and the other job.
fn successor(record: &Record) -> Result<Successor, String> {
    let mut job = record.job()?;
    if record.think_s >= 0.0 {
        job.submit = Time::ZERO;
    }
    Ok(Successor { job, think_time: record.duration(record.think_s)? })
}

#[derive(Default)]
struct Links {
    /// For the index of each record that names a preceding job, the index of that job if the log has it.
    preceding: BTreeMap<usize, Option<usize>>,
}

impl Links {
    fn of(records: &[Record]) -> Self {
        let mut links = Self::default();
        if records.iter().all(|record| record.preceding < 0) {
            return links;
        }
        let mut by_number: Vec<(i64, usize)> = records.iter().map(|record| record.number).zip(0..).collect();
        by_number.sort_unstable();
        for (index, record) in records.iter().enumerate().filter(|(_, record)| record.preceding >= 0) {
            // Of several jobs with that number, the last one above this line is meant, or else the next.
            let next = by_number.partition_point(|&other| other < (record.preceding, index));
            let mut nearest = by_number.iter().take(next + 1).skip(next.saturating_sub(1));
            let found = nearest.find(|(number, _)| *number == record.preceding).map(|&(_, index)| index);
            // Jobs are numbered from 1, so most logs that have 0 here mean none.
            if found.is_some() || record.preceding > 0 {
                links.preceding.insert(index, found);
            }
        }
        links
    }

    /// The indices of all records, each after that of its preceding job. If there is no such order, the error is the
    /// index of a record that cannot be reached.
    fn order(&self, records: usize) -> Result<Vec<usize>, usize> {
        let mut successors = BTreeMap::<usize, Vec<usize>>::new();
        let mut order = Vec::with_capacity(records);
        for index in 0..records {
            match self.preceding.get(&index) {
                Some(&Some(preceding)) => successors.entry(preceding).or_default().push(index),
                _ => order.push(index),
            }
        }
        let mut done = 0;
        while let Some(&index) = order.get(done) {
            order.extend(successors.remove(&index).unwrap_or_default());
            done += 1;
        }
        successors.into_values().flatten().min().map_or(Ok(order), Err)
    }
}
