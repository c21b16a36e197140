//! `batch` against reference schedules, against schedules worked out by hand, and on files as people save them.

use std::fs;
use std::io::Write;
use std::path::Path;

use serde_json::Value;

use crate::{execute, json_with, number, scratch, text};

/// The result, and the lines of the CSV of start times after its header.
fn schedule(name: &str, trace: &Path, flags: &str) -> (Value, Vec<String>) {
    let starts = scratch(&format!("{name}.csv"));
    let files = [format!("--set=trace={}", trace.display()), format!("--set=starts={}", starts.display())];
    let result = json_with(&format!("batch {flags}"), &files);
    (result, fs::read_to_string(starts).unwrap().lines().skip(1).map(String::from).collect())
}

#[test]
#[ignore = "needs GES_REFERENCE"]
fn fcfs_gives_every_start_time_of_the_reference() {
    let folder = crate::reference("workloads");
    let totals = fs::read_to_string(folder.join("fcfs.csv")).unwrap();
    let rows: Vec<Vec<_>> = totals.lines().skip(1).map(|row| row.split(',').collect()).collect();
    assert!(!rows.is_empty());
    for row in rows {
        let (trace, column) = (folder.join(row[0]), |at: usize| row[at].parse::<f64>().unwrap());
        let reference = fs::read_to_string(trace.with_extension("starts.csv")).unwrap();
        for flags in ["--cores 1", "--cores 2", "--placement shuffle"] {
            let (result, starts) = schedule("reference", &trace, &format!("--set policy=fcfs {flags}"));
            assert_eq!(starts, reference.lines().skip(1).collect::<Vec<_>>());
            let (wait, skipped) = (&result["metrics"]["wait_s"], &result["metrics"]["jobs_skipped"]);
            let found = [skipped, &wait["count"], &wait["sum"], &wait["max"], &result["end_time_s"]].map(number);
            assert_eq!(found, [3, 4, 5, 7, 9].map(column));
        }
        let (result, _) = schedule("reference", &trace, "--cores 2 --protocol window --set latency=1ms");
        assert!((0..2).all(|core| number(&result["events_per_core"][core]) > 1000.0));
    }
}

/// Submit time, run time, processors, requested time and user.
fn log(jobs: &[[i32; 5]]) -> String {
    let line = |(at, [submit, run, size, asked, user]): (usize, &[i32; 5])| {
        format!("{} {submit} -1 {run} {size} -1 -1 {size} {asked} -1 1 {user} 1 -1 -1 -1 -1 -1\n", at + 1)
    };
    jobs.iter().enumerate().map(line).fold("; Site: Malmö\n; MaxProcs: 10\n".to_owned(), |log, line| log + &line)
}

/// Job 2 must wait for job 1, and then leaves two processors. Job 3 would delay it. Job 4 ends in time, job 5 fits into
/// those two, and job 6 would need them too. Job 7 is too large. The users are in the opposite order of the file.
const JOBS: [[i32; 5]; 7] = [
    [0, 100, 6, 100, 9],
    [1, 50, 8, 50, 8],
    [1, 10, 3, 200, 7],
    [2, 20, 2, 90, 6],
    [3, 500, 2, 500, 5],
    [30, 500, 1, 500, 4],
    [31, 1, 11, 1, 3],
];

fn starts_of(name: &str, bytes: &[u8], flags: &str) -> String {
    let trace = scratch(&format!("{name}.swf"));
    fs::write(&trace, bytes).unwrap();
    schedule(name, &trace, flags).1.join(" ")
}

#[test]
fn both_policies_give_the_schedule_worked_out_by_hand() {
    assert_eq!(starts_of("fcfs", log(&JOBS).as_bytes(), ""), "1,0 2,100 3,150 4,150 5,150 6,150");
    assert_eq!(starts_of("easy", log(&JOBS).as_bytes(), "--set policy=easy"), "1,0 2,100 3,150 4,2 5,3 6,150");
    // To the scheduler and on to the cluster.
    assert_eq!(starts_of("slow", log(&JOBS[..2]).as_bytes(), "--set latency=1s --cores 2"), "1,2 2,104");
}

#[test]
fn a_log_reads_the_same_however_it_was_saved() {
    let clean = log(&JOBS);
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(clean.as_bytes()).unwrap();
    let variants = [
        format!("\u{feff}{}", clean.replace('\n', "\r\n\r\n").replace(" -1", "\t-1.0").to_lowercase()).into_bytes(),
        format!("\u{feff}{clean}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        clean.chars().map(|latin_1| latin_1 as u8).collect(),
        gzip.finish().unwrap(),
        format!("Jobs of March 2024\n\n{clean}").replace('\n', "\r").into_bytes(),
        clean.replace(" -1", ";-1,0").replace(": 10\n", ": 10;;;\n;;;\nJob;Submit;Wait\n").into_bytes(),
        // The low byte of this letter is that of a carriage return.
        clean.replace('ö', "čx").encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    let expected = starts_of("saved", clean.as_bytes(), "");
    variants.iter().for_each(|bytes| assert_eq!(starts_of("saved", bytes, ""), expected));
}

#[test]
fn a_bad_log_is_refused_with_the_line_and_the_cause() {
    let clean = log(&JOBS);
    for (content, message) in [
        (clean.replace("; MaxProcs: 10\n", ""), "--set processors=N"),
        (clean.replace("MaxProcs: 10", "MaxProcs: many"), "line 2: \"many\""),
        (clean.replace("MaxProcs: 10", "MaxProcs: 1 024"), "line 2: \"1 024\""),
        (clean.clone() + "; MaxProcs: 20", "line 10: `MaxProcs` is 20, and was 10"),
        (clean.replace("1 0 -1 100", "1 0 -1 1,000"), "line 3: \"1,000\" may have decimals or thousands"),
        (clean.replace("1 0 -1 100", "l 0 -1 100"), "line 3: \"l\" is not a number"),
        (clean.clone() + "the end", "line 10: \"the\" is not a number"),
        (";".repeat(70_000), "line 1: a line can have at most 65536 characters"),
        (clean.replace("2 1 -1 50", "2 1 50"), "line 4: a job has 18 numbers, and this one has 17"),
        (clean.replace("2 1 -1 50", "2 1e30 -1 50"), "line 4"),
        (log(&[]), "no jobs"),
    ] {
        fs::write(scratch("bad.swf"), content).unwrap();
        let output = execute("batch", &[format!("--set=trace={}", scratch("bad.swf").display())]);
        assert!(output.status.code() == Some(2) && text(&output.stderr).contains(message), "{}", text(&output.stderr));
    }
}
