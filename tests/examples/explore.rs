//! The command `explore`, on `raft`.

use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::{execute_in, folder, json_in, succeed_in};

const BUGS: [&str; 7] = [
    "forget-vote",
    "no-log-check",
    "stale-vote",
    "no-prev-term",
    "always-truncate",
    "commit-unchecked",
    "commit-old-term",
];

/// The result of a search that finds something, without its real time.
#[track_caller]
pub fn found(folder: &Path, flags: &str) -> Value {
    let (status, stdout, stderr) = execute_in(folder, &format!("raft explore --json {flags}"));
    assert_eq!((status, &*stderr), (1, ""), "{flags}");
    let mut result: Value = serde_json::from_str(&stdout).unwrap();
    result["wall_s"].take();
    result
}

fn finds_and_repeats(bug: &str) {
    let folder = folder(&format!("explore-{bug}"));
    succeed_in(&folder, &format!("raft --set bug={bug}"));
    let violation = found(&folder, &format!("--set bug={bug}"))["violation"].take();
    let faults = violation["faults"].as_array().unwrap();
    assert!((1..=8).contains(&faults.len()), "{violation}");
    for flags in ["", "--cores 2 --protocol time-warp"] {
        let (status, _, stderr) = execute_in(&folder, &format!("raft run --scenario explore/failure.toml {flags}"));
        assert!(status == 1 && stderr.contains(violation["message"].as_str().unwrap()), "{stderr}");
    }
    let scenario = fs::read_to_string(folder.join("explore/failure.toml")).unwrap();
    for fault in faults {
        fs::write(folder.join("less.toml"), scenario.replace(&format!("{fault},"), "")).unwrap();
        let (_, _, stderr) = execute_in(&folder, "raft --scenario less.toml");
        assert!(!stderr.contains(violation["message"].as_str().unwrap()), "{fault} is not needed");
    }
}

#[test]
fn a_planted_bug_is_found_and_its_scenario_repeats_it_and_needs_every_fault() {
    BUGS[..2].iter().for_each(|bug| finds_and_repeats(bug));
}

#[test]
#[ignore = "slow"]
fn soak_every_other_bug_is_found_too_and_none_without_one() {
    BUGS[2..].iter().for_each(|bug| finds_and_repeats(bug));
    let result = json_in(&folder("explore-soak"), "raft explore --runs 100000");
    assert!(
        result["runs"] == 100_000 && result["violation"].is_null() && result["unreached"] == Value::Array(Vec::new())
    );
}

#[test]
fn the_same_flags_find_the_same_failure_on_any_cores() {
    let folder = folder("explore-same");
    let flags = "--set bug=always-truncate --seed 5 --faults delay,duplication --target Node --out deep/down";
    let first = found(&folder, &format!("{flags} --cores 1"));
    assert_eq!(first, found(&folder, &format!("{flags} --cores 3")));
    assert!(!first["violation"]["faults"].to_string().contains("Client"));
    let page = fs::read_to_string(folder.join("deep/down/failure.html")).unwrap();
    for part in
        ["The violation is here", "fault begins", "<b>append</b>(term: ", "<h3>Node#1</h3>", "<td>voted_for</td>"]
    {
        assert!(page.contains(part), "{part}");
    }
}

#[test]
fn a_search_that_finds_nothing_leaves_nothing_and_names_what_it_has_not_reached() {
    let folder = folder("explore-none");
    let (status, stdout, stderr) = execute_in(&folder, "raft explore --runs 30 --faults skew");
    assert!(status == 0 && stdout.contains("No violation in 30 runs, with the faults skew"), "{stdout}");
    assert!(
        stderr.contains("no run has reached \"a vote comes too late\"")
            || stderr.contains("no run has reached \"an entry"),
        "{stderr}"
    );
    assert!(json_in(&folder, "raft explore --for 50ms --set nodes=5 --ordered")["violation"].is_null());
    assert_eq!(fs::read_dir(folder).unwrap().count(), 0);
}

#[test]
fn an_unchanged_model_that_waits_for_a_lost_call_fails() {
    let (status, stdout, _) = execute_in(
        &folder("explore-unchanged"),
        "rpc explore --set clients=3 --set servers=2 --set rounds=5 --faults loss",
    );
    assert!(status == 1 && stdout.contains("was lost to the network's random loss"), "{stdout}");
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    let folder = folder("explore-bad");
    fs::write(folder.join("file"), "").unwrap();
    fs::write(folder.join("bad.toml"), "inject = [\n\"loss 1% at 1s\",\n\"crash #1\"]").unwrap();
    for (line, cause) in [
        ("explore --faults crash,los", "did you mean \"loss\""),
        ("explore --faults link", "no link lies between"),
        ("explore --target Nodes", "did you mean \"Node\""),
        ("explore --runs 0", "--runs"),
        ("explore --out file/folder", "cannot write to the folder"),
        ("explore --set nodes=0", "`nodes` must be"),
        ("run --inject crash", "lacks `at`"),
        ("run --scenario bad.toml", "bad.toml:3"),
    ] {
        let (status, _, stderr) = execute_in(&folder, &format!("raft {line}"));
        assert!(status == 2 && stderr.contains(cause), "{line}: {stderr}");
    }
}

#[test]
fn a_result_and_a_checkpoint_keep_the_schedule() {
    let folder = folder("explore-kept");
    fs::write(
        folder.join("faults.toml"),
        "ordered = true\ninject = [\"crash Node#1 at 1s for 2s\", \"loss 20% at 2s\"]",
    )
    .unwrap();
    let whole = json_in(&folder, "raft --scenario faults.toml");
    assert_ne!(whole["digest"], json_in(&folder, "raft --ordered")["digest"]);
    fs::write(folder.join("result.json"), whole.to_string()).unwrap();
    succeed_in(&folder, "raft --scenario faults.toml --until 2500ms --checkpoint half.ckpt");
    for line in ["raft --scenario result.json", "raft --restore half.ckpt --cores 2"] {
        assert_eq!(json_in(&folder, line)["digest"], whole["digest"], "{line}");
    }
}
