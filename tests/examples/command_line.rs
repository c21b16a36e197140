//! The command line that every model has.

use crate::{execute, execute_in, folder, json, scratch, succeed_in, text};

#[test]
fn json_is_one_object_with_the_documented_keys() {
    let result = json("cqn run --until 5ms --set queues=2");
    assert!(u64::from_str_radix(result["digest"].as_str().unwrap(), 16).is_ok());
    for key in ["format", "events", "end_time_s", "wall_s", "remote_events", "migrations", "rollbacks"] {
        assert!(result[key].is_number(), "{key}");
    }
    assert!(["count", "mean", "min", "max"].iter().all(|key| result["metrics"]["row_time_s"][key].is_number()));
    assert_eq!(result["end_time_s"], 0.005);
}

#[test]
fn the_seed_changes_the_result_and_the_last_flag_wins() {
    let digest = |flags| json(&format!("phold --until 5s {flags}"))["digest"].clone();
    assert_ne!(digest("--seed 1"), digest("--seed 2"));
    assert_eq!(digest("--seed 1 --seed 2"), digest("--seed 2"));
}

#[test]
fn bad_input_has_status_2_and_a_failed_run_has_1() {
    for (line, status, message) in [
        ("phold --cores 0", 2, "from 1 to 1024"),
        ("phold --until 100", 2, "with its unit"),
        ("phold --until 600y", 2, "584 years"),
        ("phold --set entitys=3", 2, "did you mean `entities`?"),
        ("phold --set remote=2", 2, "probability"),
        ("phold --placement sideways", 2, "shuffle"),
        ("batch --set policy=sjf", 2, "`fcfs`"),
        ("batch --set trace=no-such-file", 2, "no-such-file"),
        ("chord --log no-such-folder/log", 2, "no-such-folder"),
        ("phold --set mean=900y --set entities=1", 1, "clock overflow in Node#1.populate at 0 s"),
    ] {
        let output = execute(line, &[]);
        assert_eq!((output.status.code(), text(&output.stdout)), (Some(status), ""), "{line}");
        assert!(text(&output.stderr).contains(message), "{line}: {}", text(&output.stderr));
    }
}

#[test]
fn help_has_a_few_flags_first_and_all_others_in_groups() {
    for (command, first) in
        [("", "--set"), ("sweep", "--vary"), ("explore", "--runs"), ("analyse", "--set"), ("check", "--set")]
    {
        let help = succeed_in(&folder("help"), format!("phold {command} --help").replace("  ", " ").as_str());
        let common = help.split("\nOptions:\n").nth(1).unwrap().split("\n\n").next().unwrap();
        let flags = Vec::from_iter(
            common.lines().filter_map(|line| line.split_whitespace().next().filter(|it| it.starts_with("--"))),
        );
        assert!(flags[0] == first && flags.len() <= 10 && help.contains("\nNetwork and faults:\n"), "{help}");
    }
}

#[test]
fn a_file_in_place_of_a_command_gets_the_flags_that_take_one() {
    let folder = folder("file-as-command");
    std::fs::write(folder.join("net.xml"), "").unwrap();
    let (status, _, stderr) = execute_in(&folder, "phold net.xml");
    assert!(status == 2 && stderr.contains("`--platform`"), "{stderr}");
}

#[test]
fn help_lists_the_parameters_with_their_defaults() {
    let help = execute("phold --help", &[]);
    assert!(["PHOLD", "entities=1024", "lookahead=1s", "check"].iter().all(|part| text(&help.stdout).contains(part)));
}

#[test]
fn the_summary_names_the_lookahead_and_the_contention_and_warnings_go_to_standard_error() {
    let summary = execute("cqn --until 5ms", &[]);
    assert!(
        ["100µs, limited by", "waited for a taken entity", "at Server.receive"]
            .iter()
            .all(|part| text(&summary.stdout).contains(part))
    );
    assert!(
        text(&execute("batch --cores 2 --protocol window", &[]).stderr).starts_with("warning: running on one core")
    );
}

#[test]
fn the_log_goes_to_standard_error_or_to_a_file() {
    let line = "chord --set nodes=5 --set lookups=1";
    let printed = execute(line, &[]).stderr;
    assert!(text(&printed).starts_with("0 s Judge#6: stable: 1 lookups\n"));
    assert!(
        execute(&format!("{line} --cores 2"), &[format!("--log={}", scratch("chord.log").display())]).stderr.is_empty()
    );
    assert_eq!(std::fs::read(scratch("chord.log")).unwrap(), printed);
    // Bad input leaves the old log as it is.
    assert!(!execute("chord --cores 0", &[format!("--log={}", scratch("chord.log").display())]).status.success());
    assert_eq!(std::fs::read(scratch("chord.log")).unwrap(), printed);
}

#[test]
fn check_passes_a_sound_model_and_its_ties_option_finds_a_race() {
    let line = "auction check --set markets=1 --set consumers=10 --set jobs=2";
    assert!(execute(line, &[]).status.success());
    // The first of several equal bids stands.
    let race = execute(&format!("{line} --ties 1"), &[]);
    assert!(
        race.status.code() == Some(1) && text(&race.stderr).contains("reordered by seed 1"),
        "{}",
        text(&race.stderr)
    );
}

#[test]
fn a_broken_invariant_has_status_1_and_the_results_are_still_printed() {
    // The ring gets no time to recover.
    let output = execute("chord --set nodes=300 --set recovery=0s --log off", &[]);
    assert!(output.status.code() == Some(1) && text(&output.stderr).contains("violation: the ring had not recovered"));
    assert!(text(&output.stdout).contains("digest"));
}

#[test]
fn settings_that_do_not_go_together_are_refused_before_any_run_or_get_a_warning() {
    let folder = folder("combinations");
    for (flags, cause) in [
        ("--delay 1ms --network routed", "`--delay` is for"),
        ("--network lv08", "needs hosts and links"),
        ("--warm-up 2s --until 1s", "the warm-up lasts until"),
    ] {
        for command in ["run", "check", "sweep", "explore", "analyse"] {
            let (status, _, stderr) = execute_in(&folder, &format!("phold {command} {flags}"));
            assert!(status == 2 && stderr.contains(cause), "{command} {flags}: {stderr}");
        }
    }
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 0);
    let (status, _, stderr) = execute_in(&folder, "raft explore --runs 1 --protocol btb");
    assert!(status == 0 && stderr.contains("`--protocol` has no effect"), "{stderr}");
}
