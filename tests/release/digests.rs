//! Builds the release's examples against the release's library and against today's, and compares what they compute.
//!
//! The comparison is exact, and no digest is written down. Both builds have the same maths: the release's examples do
//! not call `replace_platform_functions!`, so their draws from `rand_distr` use the platform's library in both.
//! No run has a topology with coordinates. Its latencies now come from the `libm` crate and may differ in the last bits
//! from the release's, which `tests/examples/first_release.rs` covers.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

use crate::user::{UserCrate, folder_with_release, repository, succeed};

/// What the release's examples use beside `ges`.
const DEPENDENCIES: &str = r#"
    csv = "1"
    flate2 = "1"
    rand_distr = "0.6"
    serde = { version = "1", features = ["derive"] }
"#;

/// Short runs of the examples that have a command line.
const RUNS: [&str; 12] = [
    "auction --set consumers=5 --set providers=2 --set jobs=2",
    "auction --set consumers=20 --set providers=4 --set jobs=3",
    "batch --until 1000000s --set latency=1s",
    "chord --set nodes=16",
    "cqn --until 20ms --set queues=8",
    "mm1",
    "mm1 --until 5s --warm-up 0s --change 2s:load=0.9",
    "phold --until 50s --set entities=64",
    "phold --until 20s --set entities=64 --set offset=3",
    "rpc --set clients=40 --set servers=8 --set rounds=10",
    "synthetic --until 200ms",
    "transfers",
];

/// The keys of a JSON result that follow from the model alone.
const RESULT_KEYS: [&str; 8] =
    ["digest", "events", "entities", "end_time_s", "ending", "metrics", "contention", "lost_messages"];

/// A folder with the executables of all examples.
struct Build {
    folder: PathBuf,
    examples: Vec<String>,
}

impl Build {
    /// `line` is the example and its arguments, split at spaces. Both builds run in the same working directory.
    fn run(&self, line: &str) -> String {
        let mut words = line.split_whitespace();
        let mut command = Command::new(self.folder.join(words.next().unwrap()));
        succeed(command.args(words).current_dir(self.folder.parent().unwrap()))
    }

    fn result(&self, line: &str) -> Value {
        self.run(&format!("{line} --json")).parse().unwrap()
    }
}

/// Builds every example of the release against the copy of GES in `ges`.
fn build_examples(folder: &Path, name: &str, ges: &Path) -> Build {
    let mut manifest: String = DEPENDENCIES.to_owned();
    let mut examples: Vec<String> = Vec::new();
    for entry in fs::read_dir(folder.join("release/examples")).unwrap() {
        let path = entry.unwrap().path();
        let main = if path.is_dir() { path.join("main.rs") } else { path.clone() };
        if main.extension().unwrap() == "rs" {
            let example = path.file_stem().unwrap().to_str().unwrap();
            manifest += &format!("[[bin]]\nname = {example:?}\npath = {main:?}\n");
            examples.push(example.to_owned());
        }
    }
    let user = UserCrate::new(folder, name, ges, &manifest);
    succeed(user.cargo().args(["build", "--bins"]));
    let executables = folder.join(name);
    for example in &examples {
        fs::rename(user.target.join("debug").join(example), executables.join(example)).unwrap();
    }
    Build { folder: executables, examples }
}

#[track_caller]
fn assert_same(release: &Value, today: &Value, run: &str) {
    for key in release.as_object().unwrap().keys() {
        assert!(today.get(key).is_some(), "{run}: the result has lost the key {key}");
    }
    for key in RESULT_KEYS {
        assert_eq!(release.get(key).expect(key), &today[key], "{run}: {key} of the release, and of today");
    }
}

fn digest_line(summary: &str) -> &str {
    summary.lines().find(|line| line.starts_with("digest")).unwrap()
}

#[test]
#[ignore = "it takes minutes"]
fn the_examples_of_the_release_compute_what_they_did() {
    let folder = folder_with_release("digests");
    let release = build_examples(&folder, "on-release", &folder.join("release"));
    let today = build_examples(&folder, "on-today", repository());
    for example in &release.examples {
        assert!(example == "quickstart" || RUNS.iter().any(|run| run.starts_with(example)), "{example} has no run");
    }

    assert_eq!(digest_line(&release.run("quickstart")), digest_line(&today.run("quickstart")));
    for run in RUNS {
        for flags in ["--seed 1", "--seed 2 --cores 3"] {
            let run = format!("{run} {flags}");
            assert_same(&release.result(&run), &today.result(&run), &run);
        }
    }

    // Today's library also finishes a run that the release has saved halfway.
    for run in RUNS {
        let whole = release.result(run);
        let (example, _) = run.split_once(' ').unwrap_or((run, ""));
        let end_s = whole["end_time_s"].as_f64().unwrap();
        let _ = fs::remove_file(folder.join("half.ckpt"));
        release.run(&format!("{run} --until {}us --checkpoint half.ckpt", (end_s * 1e6 / 2.0) as u64));
        let until = if whole["ending"] == "until" { format!("--until {end_s}s") } else { String::new() };
        let restored = today.result(&format!("{example} --restore half.ckpt {until}"));
        assert_same(&whole, &restored, &format!("{run}, restored"));
    }
}
