//! What `batch` makes of the less common parts of the Standard Workload Format, and of Batsim's workloads.

use std::fs;
use std::io::Write;
use std::path::Path;

use serde_json::{Value, json};

use crate::{execute_in, folder, gist, json_in, number, succeed_in};

/// A line of SWF with these fields, by their numbers. The job has 4 processors, and all else is unknown.
fn job(number: i32, submit: i32, run: i32, more: &[(usize, i32)]) -> String {
    let mut fields = [-1; 18];
    for &(position, value) in [(1, number), (2, submit), (4, run), (5, 4), (11, 1)].iter().chain(more) {
        fields[position - 1] = value;
    }
    fields.map(|field| field.to_string()).join(" ") + "\n"
}

const SIZE: usize = 5;
const STATUS: usize = 11;
const PARTITION: usize = 16;
const PRECEDING: usize = 17;
const THINK: usize = 18;

struct Replay {
    result: Value,
    /// The rows of the CSV of start times, and the end time.
    schedule: String,
    warnings: String,
}

fn replay(folder: &Path, log: impl AsRef<[u8]>, flags: &str) -> Replay {
    fs::write(folder.join("log"), log).unwrap();
    let result = json_in(folder, &format!("batch --set trace=log --set starts=starts.csv {flags}"));
    let starts = fs::read_to_string(folder.join("starts.csv")).unwrap();
    let schedule =
        format!("{} end {}", Vec::from_iter(starts.lines().skip(1)).join(" "), number(&result["end_time_s"]));
    let warnings = result["warnings"].as_array().unwrap().iter().map(|it| it.as_str().unwrap()).collect();
    Replay { result, schedule, warnings }
}

/// An empty `warning` means that there is none.
#[track_caller]
fn assert_replay(folder: &Path, log: &str, schedule: &str, skipped: u64, warning: &str) -> Value {
    let found = replay(folder, log, "");
    assert_eq!((&*found.schedule, &found.result["metrics"]["jobs_skipped"]), (schedule, &json!(skipped)), "{log}");
    assert!(found.warnings.contains(warning) && found.warnings.is_empty() == warning.is_empty(), "{}", found.warnings);
    found.result
}

#[track_caller]
fn assert_refused(folder: &Path, log: &str, message: &str) {
    fs::write(folder.join("log"), log).unwrap();
    let (status, _, stderr) = execute_in(folder, "batch --set trace=log");
    assert!(status == 2 && stderr.starts_with("error: log: ") && stderr.contains(message), "{log}: {stderr}");
}

fn two_jobs() -> String {
    job(1, 0, 100, &[]) + &job(2, 10, 50, &[])
}

const TWO_JOBS: &str = "1,0 2,100 end 150";

#[test]
fn skipped_jobs_are_counted_whatever_the_warm_up() {
    let log = format!("; MaxProcs: 4\n{}{}{}", job(1, 0, 10, &[]), job(2, 100, 10, &[(SIZE, 8)]), job(3, 200, 10, &[]));
    let found = replay(&folder("logs-warm-up"), log, "--warm-up 50s");
    let metrics = &found.result["metrics"];
    assert_eq!((&metrics["jobs_skipped"], &metrics["wait_s"]["count"], &*found.warnings), (&json!(1), &json!(1), ""));
}

#[test]
fn an_interrupted_job_runs_once_and_whole() {
    let folder = folder("logs-parts");
    let (whole, second) = (job(1, 0, 100, &[]), job(2, 10, 50, &[]));
    let (first, last) = (job(1, 0, 60, &[(STATUS, 2)]), job(1, -1, 40, &[(STATUS, 3)]));
    let in_three = [job(1, -1, 25, &[(STATUS, 2)]), job(1, 90, 15, &[(STATUS, 4)])].concat();
    for (preemption, lines, warning) in [
        ("Double", [&*whole, &first, &last, &second], ""),
        ("Double", [&first, &last, &whole, &second], ""),
        ("Double", [&whole, &first, "", &second], ""),
        ("No", [&whole, &first, &last, &second], ""),
        ("Yes", [&first, &last, "", &second], ""),
        ("Yes", [&first, &second, &in_three, ""], ""),
        ("Yes", [&first, &job(1, -1, 40, &[]), "", &second], ""),
        ("Yes", [&first, &job(1, -1, 40, &[(STATUS, 3), (SIZE, 2)]), "", &second], "differ in size, first in line 4"),
        ("Yes", [&first, &job(1, -1, 40, &[(STATUS, 2)]), "", &second], "job 1 has status 2, and no last part"),
    ] {
        let log = format!("; Preemption: {preemption}\n; MaxProcs: 4\n{}", lines.concat());
        let result = assert_replay(&folder, &log, TWO_JOBS, 0, warning);
        assert_eq!(number(&result["metrics"]["processors_in_use"]["integral"]), 4.0 * 150.0);
    }
    // A second log follows, whose job 1 is another job.
    let log = format!("; MaxProcs: 4\n{whole}{}{last}", job(1, 500, 60, &[(STATUS, 2)]));
    assert_replay(&folder, &log, "1,0 1,500 end 600", 0, "");
}

#[test]
fn a_job_is_submitted_its_think_time_after_the_preceding_one_ends() {
    let folder = folder("logs-preceding");
    let after = |number, submit, preceding, think| job(number, submit, 50, &[(PRECEDING, preceding), (THINK, think)]);
    let first = job(1, 0, 100, &[]);
    for (lines, schedule, skipped, warning) in [
        ([&*first, &after(2, 0, 1, 20), ""], "1,0 2,120 end 170", 0, ""),
        ([&first, &after(2, 900, 1, 20), &after(3, -1, 2, 0)], "1,0 2,120 3,170 end 220", 0, ""),
        ([&after(2, 0, 1, 20), &first, ""], "1,0 2,120 end 170", 0, ""),
        // Without a think time, both the submit time and the end of the other job hold.
        ([&first, &after(2, 0, 1, -1), &after(3, 900, 1, -1)], "1,0 2,100 3,900 end 950", 0, ""),
        ([&first, &after(2, 0, 0, 0), ""], "1,0 2,100 end 150", 0, ""),
        // Filler, and jobs that cannot be waited for.
        ([&after(1, 0, 1, 1), &after(2, 0, 1, 1), ""], "1,0 2,50 end 100", 0, "fields 17 and 18"),
        ([&after(1, 0, 2, 1), &after(2, 0, 1, 1), ""], "1,0 2,50 end 100", 0, "fields 17 and 18"),
        ([&after(2, 7, 1, 20), &after(3, 0, 2, 20), ""], "2,7 3,77 end 127", 0, "1 of the jobs, first in line 2"),
        ([&job(1, 0, 0, &[]), &after(2, -1, 1, 20), &after(3, 5, 2, 20)], "3,5 end 55", 2, "2 of the jobs"),
    ] {
        assert_replay(&folder, &format!("; MaxProcs: 4\n{}", lines.concat()), schedule, skipped, warning);
    }

    // Job 2 is submitted at 120, so it queues behind job 4 and before job 5, which is submitted then too.
    let others = [job(3, 1, 100, &[]), job(4, 110, 10, &[]), job(5, 120, 10, &[])].concat();
    let log = format!("; MaxProcs: 4\n{first}{}{others}", after(2, 0, 1, 20));
    let result = assert_replay(&folder, &log, "1,0 3,100 4,200 2,210 5,260 end 270", 0, "");
    assert_eq!(number(&result["metrics"]["wait_s"]["sum"]), 99.0 + 90.0 + 90.0 + 140.0);
    succeed_in(&folder, "batch check --set trace=log --set latency=1s");
    let whole = json_in(&folder, "batch --set trace=log");
    succeed_in(&folder, "batch --set trace=log --until 105s --checkpoint saved");
    assert_eq!(gist(&json_in(&folder, "batch --restore saved")), gist(&whole));
}

#[test]
fn the_machine_has_max_procs_or_else_max_nodes() {
    let folder = folder("logs-size");
    for (header, warning) in [
        ("; MaxNodes: 4", ""),
        ("; MaxNodes: 1\n; MaxProcs: 4", ""),
        ("; MaxProcs: 4 (2 per node)\n; MaxNodes: some", ""),
        ("; MaxProcs: -1\n; MaxNodes: 4", ""),
        ("; MaxNodes: 4 (1 3)", "partitions"),
        ("; MaxProcs: 4(2,2)", "partitions"),
    ] {
        assert_replay(&folder, &format!("{header}\n{}", two_jobs()), TWO_JOBS, 0, warning);
    }
    let log = format!("; MaxNodes: 4\n{}{}", two_jobs(), job(3, 0, 1, &[(SIZE, 8)]));
    assert_replay(&folder, &log, TWO_JOBS, 1, "if a node has several");
    let log = format!("; MaxProcs: 4\n{}{}", job(1, 0, 100, &[(PARTITION, 1)]), job(2, 10, 50, &[(PARTITION, 2)]));
    assert_replay(&folder, &log, TWO_JOBS, 0, "field 16");
}

#[test]
fn further_columns_are_passed_over_but_a_slip_is_refused() {
    let folder = folder("logs-columns");
    let with = |ends: [&str; 2]| {
        let lines = two_jobs().lines().zip(ends).map(|(line, end)| format!("{line} {end}\n")).collect::<String>();
        format!("; MaxProcs: 4\n{lines}")
    };
    for ends in [["7 short", "3 long"], ["{7,7} q_1d", "{1,2,3} q_2w 1:ppn=4"], ["1", "2"], ["; a remark", ""]] {
        assert_replay(&folder, &with(ends), TWO_JOBS, 0, "line 2 is the first with more than 18 columns");
    }
    assert_refused(&folder, &with(["", ""]).replace(" 50 ", " 5 000 "), "line 3: this job has 19 columns");
    assert_refused(&folder, &with(["", ""]).replace(" 100 ", " 1 000 "), "and the first has 19");
}

fn workload() -> Value {
    json!({
        "nb_res": 4,
        "jobs": [
            { "id": 1, "subtime": 0, "walltime": 200, "res": 4, "profile": "long" },
            { "id": "2", "subtime": 10, "res": 4, "profile": "short" },
        ],
        "profiles": {
            "long": { "type": "delay", "delay": 100 },
            "short": { "type": "DelayProfile", "delay": 50 },
            "failing": { "type": "delay", "delay": 7, "ret": 1 },
            "thrice": { "type": "composed", "nb": 3, "seq": ["short"] },
            "nested": { "type": "SequentialCompositionProfile", "repeat": 2, "seq": ["thrice", "long"] },
            "cut": { "type": "composed", "repeat": 9, "seq": ["short", "failing", "long"] },
            "endless": { "type": "composed", "seq": ["endless"] },
            "parallel": { "type": "parallel_homogeneous", "cpu": 1e9, "com": 0 },
        },
    })
}

/// The workload with other values in its first job.
fn changed(values: Value) -> String {
    let mut workload = workload();
    workload["jobs"][0].as_object_mut().unwrap().extend(values.as_object().unwrap().clone());
    workload.to_string()
}

#[test]
fn a_batsim_job_runs_for_its_profile_or_its_walltime() {
    let folder = folder("logs-batsim");
    for (values, schedule, skipped, warning) in [
        (json!({}), TWO_JOBS, 0, ""),
        (json!({ "walltime": -1, "res": 4.0 }), TWO_JOBS, 0, ""),
        (json!({ "walltime": 30.5 }), "1,0 2,30.5 end 80.5", 0, ""),
        (json!({ "subtime": 20 }), "2,10 1,60 end 160", 0, ""),
        (json!({ "profile": "nested", "walltime": -1 }), "1,0 2,500 end 550", 0, ""),
        (json!({ "profile": "nested" }), "1,0 2,200 end 250", 0, ""),
        (json!({ "profile": "cut" }), "1,0 2,57 end 107", 0, ""),
        (json!({ "res": 5 }), "2,10 end 60", 1, ""),
        (json!({ "id": "=a,\"b\"" }), r#""'=a,""b""",0 2,100 end 150"#, 0, ""),
        (json!({ "dependencies": ["2"] }), TWO_JOBS, 0, "not used: \"dependencies\""),
    ] {
        assert_replay(&folder, &changed(values), schedule, skipped, warning);
    }
    assert_eq!(replay(&folder, changed(json!({})), "--set processors=8").schedule, "1,0 2,10 end 100");

    // By its walltime, job 3 might delay job 2. Job 4 cannot.
    let mut workload = workload();
    workload["jobs"] = json!([
        { "id": 1, "subtime": 0, "walltime": 100, "res": 2, "profile": "long" },
        { "id": 2, "subtime": 1, "res": 4, "profile": "short" },
        { "id": 3, "subtime": 2, "walltime": 99, "res": 1, "profile": "short" },
        { "id": 4, "subtime": 3, "walltime": 97, "res": 1, "profile": "short" },
    ]);
    assert_eq!(replay(&folder, workload.to_string(), "--set policy=easy").schedule, "1,0 2,100 3,150 4,3 end 200");
}

#[test]
fn a_workload_reads_the_same_however_it_was_saved() {
    let folder = folder("logs-batsim-saved");
    let mut workload = workload();
    workload["description"] = "Malmö ".repeat(20_000).into();
    let text = format!("\r\n {workload}");
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(text.as_bytes()).unwrap();
    for bytes in [
        format!("\u{feff}{workload:#}").into_bytes(),
        format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.chars().map(|latin_1| latin_1 as u8).collect(),
        gzip.finish().unwrap(),
    ] {
        assert_eq!(replay(&folder, bytes, "").schedule, TWO_JOBS);
    }
}

#[test]
fn a_bad_workload_is_refused_with_the_job_and_the_cause() {
    let (folder, clean) = (folder("logs-batsim-bad"), workload().to_string());
    for (text, message) in [
        (
            changed(json!({ "profile": "parallel" })),
            "job \"1\": profile \"parallel\": the type \"parallel_homogeneous\"",
        ),
        (changed(json!({ "profile": "endless" })), "contains itself"),
        (changed(json!({ "profile": "other" })), "`profiles` has no \"other\""),
        (changed(json!({ "walltime": 0 })), "`walltime` is 0; write"),
        (changed(json!({ "subtime": "noon" })), "`subtime` is \"noon\"; write a number of seconds"),
        (changed(json!({ "subtime": 1e30 })), "more than the simulated clock can count"),
        (changed(json!({ "res": 1.5 })), "`res` is 1.5; write a whole number"),
        (changed(json!({ "id": null })), "entry 1 of `jobs`: `id` is missing"),
        (changed(json!({ "id": 2 })), "two jobs have the id \"2\""),
        (clean.replace("nb_res", "size"), "--set processors=N"),
        (clean.replace("\"failing\":", "\"long\":"), "given twice"),
        (clean[..50].to_owned(), "ends too early"),
        (clean.replace("}]", "},]"), "this is not JSON"),
        (r#"{"jobs": {}}"#.to_owned(), "`jobs` must be a list"),
        ("{}".to_owned(), "has no `jobs`"),
        (format!("// Mine\n{:#}", workload()), "line 2: JSON begins here"),
    ] {
        assert_refused(&folder, &text, message);
    }
}

#[test]
fn a_checkpoint_of_format_1_goes_on_as_the_unbroken_run_does() {
    let folder = folder("logs-stored");
    fs::copy(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/examples/batch-1.ckpt"), folder.join("saved")).unwrap();
    // The checkpoint is of this log, at 105 s, with a latency of 1 s.
    let log = format!("; MaxProcs: 4\n{}{}{}", two_jobs(), job(3, 200, 10, &[(12, 7)]), job(4, 0, 1, &[(SIZE, 8)]));
    let whole = replay(&folder, log, "--set latency=1s");
    assert_eq!(whole.schedule, "1,2 2,104 3,202 end 213");
    assert_eq!(gist(&json_in(&folder, "batch --restore saved")), gist(&whole.result));
}
