//! `--checkpoint` and `--restore`, with runs that are stopped, signalled and killed.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::{EXAMPLES, SHORT_RUNS, execute, finish, gist, json, json_with, number, scratch, start, text};

/// The file `run.ckpt` in an empty folder.
pub fn place(name: &str) -> PathBuf {
    let folder = scratch(&format!("checkpoints-{name}"));
    let _ = fs::remove_dir_all(&folder);
    fs::create_dir_all(&folder).unwrap();
    folder.join("run.ckpt")
}

fn flag(name: &str, path: &Path) -> String {
    format!("--{name}={}", path.display())
}

fn files_beside(path: &Path) -> usize {
    fs::read_dir(path.parent().unwrap()).unwrap().count() - 1
}

pub fn wait_for(what: &str, is_there: impl Fn() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(120);
    while !is_there() {
        assert!(Instant::now() < deadline, "{what} does not come");
        std::thread::sleep(Duration::from_micros(200));
    }
}

pub fn signal(name: &str, process: u32) {
    assert!(Command::new("sh").args(["-c", &format!("kill -{name} {process}")]).status().unwrap().success());
}

#[test]
fn every_example_goes_on_from_a_random_time_on_other_cores() {
    let (path, dice) = (place("examples"), &mut Xoshiro256PlusPlus::seed_from_u64(7));
    let logs = ["whole", "broken", "rest"].map(|name| path.with_file_name(name));
    for line in SHORT_RUNS {
        let whole = json_with(&format!("{line} --seed 5"), &[flag("log", &logs[0])]);
        let whole_log = fs::read_to_string(&logs[0]).unwrap();
        let example = line.split(' ').next().unwrap();
        let end = line.split_once("--until ").map_or("1000000s", |(_, rest)| rest.split(' ').next().unwrap());
        for (first, second) in
            [("--cores 1", "--cores 3"), ("--cores 3 --placement shuffle", "--cores 2 --protocol ideal")]
        {
            let stop = (number(&whole["end_time_s"]) * dice.random_range(0.05..0.95) * 1e9) as u64;
            let part = json_with(
                &format!("{line} --seed 5 {first} --until {stop}ns"),
                &[flag("checkpoint", &path), flag("log", &logs[1])],
            );
            assert!(number(&part["events"]) < number(&whole["events"]), "{line}");
            let first_log = fs::read_to_string(&logs[1]).unwrap();

            // The checkpoint has the seed and the parameters, and they may be repeated.
            let rest = json_with(
                &format!("{example} {second} --until {end}"),
                &[flag("restore", &path), flag("log", &logs[2])],
            );
            assert_eq!(gist(&rest), gist(&whole), "{line} from {stop} ns");
            assert_eq!(first_log + &fs::read_to_string(&logs[2]).unwrap(), whole_log, "{line}");
            let again = json_with(&format!("{line} --seed 5"), &[flag("restore", &path), flag("log", &logs[1])]);
            assert_eq!((gist(&again), &fs::read_to_string(&logs[1]).unwrap()), (gist(&whole), &whole_log), "{line}");
        }
    }
}

#[test]
fn a_report_is_that_of_the_unbroken_run() {
    let path = place("report");
    assert!(execute("transfers --until 700ms", &[flag("checkpoint", &path)]).status.success());
    assert_eq!(
        text(&execute("transfers --cores 2", &[flag("restore", &path)]).stdout),
        text(&execute("transfers", &[]).stdout)
    );
}

#[test]
fn a_run_that_is_killed_fifty_times_ends_with_the_right_result() {
    let (path, dice) = (place("kills"), &mut Xoshiro256PlusPlus::seed_from_u64(1));
    let (line, log) = ("chord --set nodes=300 --set lookups=600", scratch("kills.log"));
    let whole = json_with(line, &[flag("log", &log)]);
    let whole_log = fs::read_to_string(&log).unwrap();
    let version = || fs::metadata(&path).and_then(|file| file.modified()).ok();
    let (mut kills, mut during_writes) = (0, 0);
    // Whether a kill comes during a write is up to the scheduler, so the kills go on until three have.
    while kills < 50 || during_writes < 3 {
        assert!(kills < 1000, "only {during_writes} kills came during a write");
        let (before, mut command) = (version(), Command::new(&EXAMPLES["chord"]));
        command.args(line.split(' ').skip(1)).args([flag("checkpoint", &path), flag("log", &log)]);
        command.args(["--checkpoint-every", "10ms", "--cores", ["1", "2", "3"][kills % 3]]);
        let mut run = start(command.args(before.map(|_| flag("restore", &path))));
        let own = format!(".{}-", run.id());
        let is_writing = || {
            let files = fs::read_dir(path.parent().unwrap()).unwrap().flatten();
            files
                .filter(|file| file.metadata().is_ok_and(|file| file.len() > 100))
                .any(|file| file.file_name().to_str().unwrap().contains(&own))
        };
        // A file that does not restore is never written again.
        wait_for("a checkpoint", || version() != before || before.is_some() && kills % 2 == 0 && is_writing());
        if kills % 2 == 1 {
            std::thread::sleep(Duration::from_micros(dice.random_range(0..40_000)));
        }
        run.kill().unwrap();
        let output = finish(run);
        (kills, during_writes) =
            (kills + usize::from(output.status.code().is_none()), during_writes + usize::from(is_writing()));
        if output.status.code().is_some() {
            assert!(output.status.success(), "{}", text(&output.stderr));
            assert_eq!(gist(&json_with("chord", &[flag("restore", &path)])), gist(&whole));
            fs::remove_file(&path).unwrap();
        }
    }
    let rest = json_with("chord", &[flag("restore", &path), flag("checkpoint", &path), flag("log", &log)]);
    assert_eq!((gist(&rest), fs::read_to_string(&log).unwrap()), (gist(&whole), whole_log));
    assert_eq!(files_beside(&path), 0);
}

#[test]
fn a_signal_saves_the_run_and_ends_it() {
    for (name, way) in [("INT", "--cores 1"), ("TERM", "--cores 2 --protocol standard"), ("USR1", "--cores 3")] {
        let (path, line) = (place("signal"), "phold --set entities=16 --set population=1 --set work=2000");
        let mut command = Command::new(&EXAMPLES["phold"]);
        command.args(format!("{line} {way} --until 100years").split(' ').skip(1)).arg(flag("checkpoint", &path));
        let run = start(&mut command);
        wait_for("the run", || {
            let mut threads = fs::read_dir(format!("/proc/{}/task", run.id())).unwrap().flatten();
            threads.any(|thread| {
                fs::read_to_string(thread.path().join("comm")).is_ok_and(|name| name.starts_with("ges-core"))
            })
        });
        std::thread::sleep(Duration::from_millis(50));
        signal(name, run.id());
        let output = finish(run);
        let said = text(&output.stderr);
        assert!(output.status.code() == Some(1) && said.contains(&format!("--restore {}", path.display())), "{said}");
        let stopped: f64 = said.split_once("did so at ").unwrap().1.split(' ').next().unwrap().parse().unwrap();
        let until = format!("--until {}s", stopped as u64 + 100);
        assert_eq!(
            gist(&json_with(&format!("phold {until}"), &[flag("restore", &path)])),
            gist(&json(&format!("{line} {until}")))
        );
    }
}

#[test]
fn a_full_disk_keeps_the_last_checkpoint_and_the_results() {
    let path = place("full");
    json_with("phold --until 3s", &[flag("checkpoint", &path)]);
    let last = fs::read(&path).unwrap();
    // Beyond this limit, a write fails as on a full disk.
    let mut command = Command::new("sh");
    command.args(["-c", "trap '' XFSZ; ulimit -f 100; exec \"$@\"", "sh"]).arg(&EXAMPLES["phold"]);
    command.args([
        "--json",
        "--until",
        "9s",
        "--checkpoint-every",
        "1ms",
        &flag("restore", &path),
        &flag("checkpoint", &path),
    ]);
    let output = finish(start(&mut command));
    let said = text(&output.stderr);
    assert!(output.status.code() == Some(1) && said.contains("error: checkpoint failed: cannot write"), "{said}");
    assert_eq!(gist(&serde_json::from_slice(&output.stdout).unwrap()), gist(&json("phold --until 9s")));
    assert!(fs::read(&path).unwrap() == last && files_beside(&path) == 0);
}

#[test]
fn mistakes_are_bad_input_and_lose_nothing() {
    let path = place("mistakes");
    json_with("phold --until 3s --set entities=8", &[flag("checkpoint", &path)]);
    let last = fs::read(&path).unwrap();
    for (line, more, wanted) in [
        ("phold --set entities=9", vec![], "the parameter `entities` was 8, and is now 9"),
        ("phold --seed 1", vec![flag("checkpoint", &path)], "the seed was 0, and is now 1"),
        ("phold --until 2s", vec![], "after the end at 2 s"),
        ("phold --delay 2s", vec![], "the network was"),
        ("cqn", vec![], "no parameter `entities`"),
        ("phold", vec![flag("log", &path)], "both the log and a checkpoint"),
        ("phold --checkpoint no/such/folder", vec![], "cannot write a checkpoint to no/such/folder"),
    ] {
        let output = execute(line, &[more, vec![flag("restore", &path)]].concat());
        assert!(output.status.code() == Some(2) && text(&output.stderr).contains(wanted), "{}", text(&output.stderr));
    }
    assert_eq!(fs::read(&path).unwrap(), last);
}

#[test]
fn a_new_run_keeps_the_checkpoint_that_it_replaces() {
    let path = place("backup");
    let (spare, line) = (path.with_added_extension("old"), "phold --set entities=8");
    json_with(&format!("{line} --until 5000s"), &[flag("checkpoint", &path)]);
    let first = fs::read(&path).unwrap();
    let output = execute(&format!("{line} --until 2s"), &[flag("checkpoint", &path)]);
    assert!(output.status.success() && text(&output.stderr).contains("holds another run"));
    assert_eq!(execute(line, &[flag("log", &spare)]).status.code(), Some(2));
    assert!(fs::read(&spare).unwrap() == first && fs::read(&path).unwrap() != first);
    // That one is from beyond the model's own end.
    assert_eq!(gist(&json_with("phold", &[flag("restore", &spare)])), gist(&json(&format!("{line} --until 5000s"))));
}

/// The file is from `quickstart --seed 2 --until 45s`, in format 1.
#[test]
fn a_checkpoint_of_the_first_release_opens() {
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/examples/quickstart-1.ckpt");
    let output = execute("quickstart", &[flag("restore", &fixture)]);
    assert!(text(&output.stdout).starts_with("3 jobs done at 121.05 s\n"), "{}", text(&output.stderr));
    assert_eq!(gist(&json_with("quickstart", &[flag("restore", &fixture)])), gist(&json("quickstart --seed 2")));
}
