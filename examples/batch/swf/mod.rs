//! Reads the Standard Workload Format: header lines start with `;`, and any other line is a job with 18 numbers.

mod header;
mod parts;
mod preceding;
mod record;

use header::Header;
use record::{Extras, Record, is_title};

use crate::lines::Lines;
use crate::log::Log;

/// The most lines with a title, or with the names of the columns, that may stand above the first job.
const MOST_TITLES: usize = 20;

pub fn read(lines: Lines, processors: Option<u32>) -> Result<Log, String> {
    let mut log = Log::default();
    let (header, records) = parse(lines, &mut log.warnings)?;
    let records = parts::join(records, header.has_only_parts(), &mut log.warnings);
    log.processors = match processors {
        Some(processors) => processors,
        None => header.processors(&records, &mut log.warnings)?,
    };
    if header.lists_partitions() || has_several_partitions(&records) {
        log.warnings.push(format!(
            "the partitions of the machine (field 16) are not used, so any job may run on any of the {} processors",
            log.processors
        ));
    }
    preceding::add_jobs(&records, &mut log)?;
    Ok(log)
}

fn parse(lines: Lines, warnings: &mut Vec<String>) -> Result<(Header, Vec<Record>), String> {
    let mut header = Header::default();
    let mut records = Vec::<Record>::new();
    let mut titles = 0;
    let mut extras_of_first: Option<Extras> = None;
    let mut first_with_extras: Option<usize> = None;
    for (number, line) in (1_usize..).zip(lines) {
        let on_line = |cause: String| format!("line {number}: {cause}");
        let line = line.map_err(|cause| on_line(cause.to_string()))?;
        if let Some(comment) = line.strip_prefix(';') {
            header.add(comment, number);
        } else if records.is_empty() && titles > 0 && line == "{" {
            return Err(on_line("JSON begins here, and nothing can come before it; delete the lines above".to_owned()));
        } else if records.is_empty() && titles < MOST_TITLES && is_title(&line) {
            titles += 1;
        } else if !line.is_empty() {
            let (record, extras) = Record::parse(&line, number).map_err(on_line)?;
            let of_first: Extras = *extras_of_first.get_or_insert(extras);
            check_extras(extras, of_first).map_err(on_line)?;
            if extras.count > 0 {
                first_with_extras.get_or_insert(number);
            }
            records.push(record);
        }
    }
    if records.is_empty() {
        return Err("there are no jobs in it".to_owned());
    }
    if let Some(line) = first_with_extras {
        warnings.push(format!(
            "line {line} is the first with more than 18 columns; the first 18 are read as the standard fields, and the \
             others are not used"
        ));
    }
    Ok((header, records))
}

/// Further numbers on only some lines show a typing mistake, such as a space in a number, which would shift the fields.
fn check_extras(own: Extras, of_first: Extras) -> Result<(), String> {
    let longer = if own.count > of_first.count { own } else { of_first };
    if own.count == of_first.count || !longer.are_numbers {
        return Ok(());
    }
    Err(format!(
        "this job has {} columns, and the first has {}; write one job on each line, and no space in a number",
        18 + own.count,
        18 + of_first.count
    ))
}

fn has_several_partitions(records: &[Record]) -> bool {
    let mut partitions = records.iter().map(|record| record.partition).filter(|&partition| partition >= 0);
    partitions.next().is_some_and(|first| partitions.any(|other| other != first))
}
