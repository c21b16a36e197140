//! The command `sweep`.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};

use crate::served::eventually;
use crate::{AWKWARD_NAMES, command_in, csv_file, execute_in, folder, json_file, json_in, number, start, succeed_in};

pub const GRID: &str = "mm1 sweep --until 30s --vary load=0.3,0.6 --vary service=5ms..15ms:5ms --replications 4";

pub fn tables(folder: &Path) -> [String; 4] {
    ["runs.csv", "runs.json", "summary.csv", "summary.json"].map(|name| fs::read_to_string(folder.join(name)).unwrap())
}

fn summary(folder: &Path, metric: &str, statistic: &str) -> Vec<Value> {
    let rows = json_file(&folder.join("summary.json"));
    rows.as_array()
        .unwrap()
        .iter()
        .filter(|row| row["metric"] == metric && row["statistic"] == statistic)
        .cloned()
        .collect()
}

fn stored(folder: &Path) -> Vec<String> {
    fs::read_to_string(folder.join("runs.jsonl")).unwrap_or_default().lines().map(str::to_owned).collect()
}

#[test]
fn a_row_has_the_figures_of_the_runs_that_it_stands_for() {
    let folder = folder("sweep-rows");
    succeed_in(&folder, &format!("{GRID} --seed 7"));
    let alone = [7, 8, 9, 10].map(|seed| json_in(&folder, &format!("mm1 --until 30s --set load=0.6 --seed {seed}")));
    let means = alone.each_ref().map(|result| number(&result["metrics"]["response_s"]["mean"]));
    let mean = means.iter().sum::<f64>() / 4.0;
    let variance = means.iter().map(|it| (it - mean).powi(2)).sum::<f64>() / 3.0;
    // Student's t for three degrees of freedom.
    let error = 3.182_446 * (variance / 4.0).sqrt();

    let rows = summary(&folder.join("sweep"), "response_s", "mean");
    assert_eq!(
        (rows.len(), &rows[4]["load"], &rows[4]["service_s"], &rows[4]["n"]),
        (6, &json!(0.6), &json!(0.01), &json!(4))
    );
    let expected = [mean, variance, variance.sqrt(), mean - error, mean + error];
    for (column, expected) in ["mean", "variance", "std_dev", "ci95_low", "ci95_high"].into_iter().zip(expected) {
        assert!((number(&rows[4][column]) / expected - 1.0).abs() < 1e-6, "{column}");
    }
    let runs = csv_file(&folder.join("sweep/runs.csv"));
    assert!(runs.len() == 24 && (0..4).all(|at| alone[at]["digest"] == runs[16 + at]["digest"]));

    // The sweep, and each run of it, can be run again from what it has left.
    succeed_in(&folder, "mm1 sweep --scenario sweep/sweep.json --out again --cores 1");
    assert_eq!(tables(&folder.join("again")), tables(&folder.join("sweep")));
    fs::write(folder.join("one.json"), &stored(&folder.join("sweep"))[13]).unwrap();
    assert_eq!(json_in(&folder, "mm1 --scenario one.json")["digest"], json_file(&folder.join("one.json"))["digest"]);
}

#[test]
#[ignore = "slow"]
fn the_interval_covers_the_mean_of_m_m_1_in_95_of_100_sweeps() {
    let (folder, sweeps) = (folder("sweep-coverage"), 400);
    let covers = |sweep: &u32| {
        succeed_in(&folder, &format!("mm1 sweep --until 60s --replications 4 --seed {} --out {sweep}", sweep * 4));
        let row = &summary(&folder.join(sweep.to_string()), "response_s", "mean")[0];
        // service / (1 - load)
        (number(&row["ci95_low"])..number(&row["ci95_high"])).contains(&0.02)
    };
    let covered = (0..sweeps).filter(covers).count();
    println!("{covered} of {sweeps}");
    // 380, with three standard deviations of a binomial count. The normal quantile in place of Student's would give
    // 342.
    assert!((367..=393).contains(&covered), "{covered} of {sweeps}");
}

#[test]
fn a_sweep_that_is_killed_again_and_again_ends_with_the_tables_of_an_unbroken_one() {
    let (folder, line) = (folder("sweep-killed"), format!("{GRID} --until 400s --precision response_s=1.5%"));
    succeed_in(&folder, &format!("{line} --out whole --cores 1"));
    let (out, runs) = (folder.join("sweep"), stored(&folder.join("whole")).len());
    for share in [4, 2] {
        let mut sweep = start(&mut command_in(&folder, &format!("{line} --cores 3")));
        eventually("a part of the runs", || (stored(&out).len() >= runs / share).then_some(()));
        sweep.kill().and_then(|()| sweep.wait()).unwrap();
        // A run that it was just starting shares its lock on the file for a moment.
        let file = fs::File::open(out.join("runs.jsonl")).unwrap();
        eventually("the end of the lock", || file.try_lock().ok());
        file.unlock().unwrap();
        // As if the kill had come in the middle of a line.
        let text = fs::read(out.join("runs.jsonl")).unwrap();
        fs::write(out.join("runs.jsonl"), &text[..text.len() - 100]).unwrap();
    }
    let before = stored(&out);
    let printed = succeed_in(&folder, &format!("{line} --cores 2"));
    assert_eq!(tables(&out), tables(&folder.join("whole")));
    let (kept, all) = (before.len() - 1, stored(&out));
    assert!(
        all[..kept] == before[..kept] && printed.contains(&format!("; {} were done now", all.len() - kept)),
        "{printed}"
    );
    assert!(all.len() < runs + 30 && succeed_in(&folder, &line).contains("; 0 were done now"));
}

#[test]
fn replications_end_with_the_first_interval_that_is_narrow_enough() {
    let folder = folder("sweep-precision");
    succeed_in(&folder, "awkward sweep --replications 3 --precision draw=0.03 --cores 4");
    let half = |row: &Value| number(&row["ci95_high"]) - number(&row["mean"]);
    let row = summary(&folder.join("sweep"), "draw", "mean").remove(0);
    // The mean of ten uniform draws has a variance of 1/120, so it takes about (2 / 0.03)² / 120 = 37 runs.
    let n = row["n"].as_u64().unwrap();
    assert!(half(&row) <= 0.03 && (15..70).contains(&n), "{row}");

    let (status, _, stderr) =
        execute_in(&folder, &format!("awkward sweep --precision draw=0.03 --max-replications {}", n - 1));
    assert!(status == 0 && stderr.contains("is not reached"), "{stderr}");
    assert!(half(&summary(&folder.join("sweep"), "draw", "mean")[0]) > 0.03);
}

#[test]
fn a_counter_that_the_first_runs_lack_is_waited_for() {
    let folder = folder("sweep-rare");
    // One run in twenty counts it.
    succeed_in(&folder, "awkward sweep --replications 2 --precision rare=1 --max-replications 200");
    let counts = Vec::from_iter(csv_file(&folder.join("sweep/runs.csv")).into_iter().map(|run| run["rare"] != "0"));
    assert!(counts.len() > 2 && counts.iter().position(|&has_it| has_it) == Some(counts.len() - 1), "{counts:?}");
}

#[test]
fn a_run_that_panics_crashes_or_hangs_loses_no_other() {
    let folder = folder("sweep-failing");
    let (status, _, stderr) = execute_in(&folder, "awkward sweep --vary fault=panic,none,abort --replications 2");
    assert!(status == 1 && stderr.contains("4 of 6 runs have failed"), "{stderr}");
    let errors = Vec::from_iter(
        csv_file(&folder.join("sweep/runs.csv")).into_iter().map(|mut run| run.remove("error").unwrap()),
    );
    assert!(
        errors[0].contains("Echo#2.answer") && errors[2].is_empty() && errors[4].contains("last words"),
        "{errors:?}"
    );
    assert_eq!(summary(&folder.join("sweep"), AWKWARD_NAMES[0], "total")[1]["mean"], 10);
    let draws = summary(&folder.join("sweep"), "draw", "mean");
    assert_eq!((&draws[2]["n"], &draws[2]["failed"], &draws[2]["mean"]), (&json!(0), &json!(2), &Value::Null));
    // Failed runs are tried again.
    assert!(
        execute_in(&folder, "awkward sweep --vary fault=none,panic --replications 2").1.contains("; 2 were done now")
    );

    let (status, _, stderr) = execute_in(&folder, "awkward sweep --set fault=hang --replications 1 --timeout 50ms");
    assert!(status == 1 && stderr.contains("not ended within `--timeout 50ms`"), "{stderr}");
}

#[test]
fn stored_runs_count_only_for_the_same_experiment_and_build() {
    let folder = folder("sweep-stored");
    let done = |flags: &str| {
        let printed = succeed_in(&folder, &format!("awkward sweep --replications 2 {flags}"));
        printed.split("; ").last().unwrap().split(' ').next().unwrap().parse::<u32>().unwrap()
    };
    let flags = [
        "",
        "--vary step=1,2",
        "--replications 3",
        "--until 5s",
        "--seed 2",
        "--protocol window",
        "--change 1s:step=2",
    ];
    assert_eq!(flags.map(done), [2, 2, 1, 2, 1, 0, 2]);
    let with_file = |text: &str| fs::write(folder.join("input"), text).map(|()| done("--set files=[input]")).unwrap();
    assert_eq!(["a", "a", "b"].map(with_file), [2, 0, 2]);
    let store = folder.join("sweep/runs.jsonl");
    fs::write(&store, fs::read_to_string(&store).unwrap().replace(r#""executable":""#, r#""executable":"other"#))
        .unwrap();
    assert_eq!(["--reuse", "", ""].map(done), [0, 2, 0]);
}

#[test]
fn hostile_names_stay_text_in_the_tables_and_the_report() {
    let folder = folder("sweep-names");
    succeed_in(&folder, r#"awkward sweep --replications 2 --vary label==1+1,"a,\"b\"",@x,<script> --vary mean=0,1"#);
    let rows = csv_file(&folder.join("sweep/summary.csv"));
    let column = |name: &str| std::collections::BTreeSet::from_iter(rows.iter().map(|row| &*row[name]));
    assert_eq!(column("label"), ["'=1+1", "a,\"b\"", "'@x", "<script>"].into());
    assert_eq!(column("mean_"), ["0", "1"].into());
    assert!([AWKWARD_NAMES[0], "'=1+1", AWKWARD_NAMES[2]].iter().all(|name| column("metric").contains(name)));
    assert_eq!(csv_file(&folder.join("sweep/runs.csv"))[0]["'=1+1"], "10");
    assert_eq!(summary(&folder.join("sweep"), "=1+1", "total")[0]["label"], "=1+1");
    let report = fs::read_to_string(folder.join("sweep/report.html")).unwrap();
    assert!(report.contains("&lt;script&gt;") && !report.contains("<script") && !report.contains("<img"));
}

#[test]
fn mistakes_are_bad_input_and_lose_nothing() {
    let folder = folder("sweep-mistakes");
    fs::write(folder.join("summary.csv"), "mine").unwrap();
    for (flags, cause) in [
        ("--vary laod=0.1", "did you mean `load`?"),
        ("--vary load=0.1,x", "`load` cannot be \"x\""),
        ("--vary load=0.5,50%", "twice"),
        ("--vary seed=1,2", "--replications"),
        ("--vary delay=1,2", "with its unit"),
        ("--vary load=1..1000 --vary service=1ms..1s:1ms", "the limits are"),
        ("--vary load=0.1,0.2 --set load=0.3", "cannot be given one value"),
        ("--replications 0", "--replications"),
        ("--cores 100000", "from 1 to"),
        ("--precision response_s", "wait=5%"),
        ("--precision respons=5% --replications 2 --max-replications 3", "did you mean `response_s`?"),
        ("--out .", "summary.csv that no sweep has written"),
    ] {
        let (status, _, stderr) = execute_in(&folder, &format!("mm1 sweep {flags}"));
        assert!(status == 2 && stderr.contains(cause), "{flags}: {stderr}");
    }
    assert_eq!(fs::read_to_string(folder.join("summary.csv")).unwrap(), "mine");

    let mut other = start(&mut command_in(&folder, "awkward sweep --vary fault=none,hang --out busy --cores 1"));
    eventually("a run", || stored(&folder.join("busy")).pop());
    let (status, _, stderr) = execute_in(&folder, "awkward sweep --out busy");
    other.kill().and_then(|()| other.wait()).unwrap();
    assert!(status == 2 && stderr.contains("another sweep"), "{stderr}");
}

#[test]
fn the_printed_table_has_the_p99_of_a_histogram_and_any_figure_with_a_precision() {
    let folder = folder("sweep-printed");
    let printed = succeed_in(&folder, "mm1 sweep --until 12s --replications 2 --precision response_s.p90=1h");
    let [header, row] = [0, 1].map(|at| {
        Vec::from_iter(printed.lines().nth(at).unwrap().split("  ").map(str::trim).filter(|it| !it.is_empty()))
    });
    assert_eq!(header, ["runs", "response_s.mean", "response_s.p90", "response_s.p99"]);
    let (mean, error) = row[3].split_once(" ± ").unwrap();
    let expected = number(&summary(&folder.join("sweep"), "response_s", "p99")[0]["mean"]);
    assert!((mean.parse::<f64>().unwrap() - expected).abs() <= error.parse::<f64>().unwrap() / 10.0, "{printed}");
}

#[test]
fn a_figure_that_only_some_runs_have_says_how_many() {
    let folder = folder("sweep-partial");
    // The first job comes at once, and has been served after 7 ms in half of the runs.
    let printed = succeed_in(&folder, "mm1 sweep --warm-up 0s --until 7ms --replications 12");
    let runs = csv_file(&folder.join("sweep/runs.csv"));
    let some = runs.iter().filter(|run| run["response_s.count"] != "0").count();
    assert!((1..12).contains(&some) && printed.matches(&format!("({some} of 12 runs)")).count() == 2, "{printed}");
    assert!(!printed.contains("from 12 runs"), "{printed}");
    assert_eq!(summary(&folder.join("sweep"), "response_s", "p99")[0]["n"], some);
    let report = fs::read_to_string(folder.join("sweep/report.html")).unwrap();
    assert_eq!(report.matches(&format!("only {some} of the 12 runs")).count(), 2);
}

#[test]
fn the_warnings_of_runs_and_damaged_lines_are_told() {
    let folder = folder("sweep-warnings");
    fs::write(folder.join("log"), format!("; MaxProcs: 1\n{}\n", "1 ".repeat(18))).unwrap();
    let line = "batch sweep --set trace=log --replications 2 --vary processors=none,2";
    let warning = "in 4 of 4 runs: log: fields 17 and 18";
    assert!(execute_in(&folder, line).2.contains(warning));
    assert!(fs::read_to_string(folder.join("sweep/report.html")).unwrap().contains(warning));
    assert_eq!(csv_file(&folder.join("sweep/runs.csv"))[0]["processors"], "");

    let store = folder.join("sweep/runs.jsonl");
    fs::write(&store, fs::read_to_string(&store).unwrap().replacen('\n', "\n{\"seed\" 1}\n", 1)).unwrap();
    let (status, stdout, stderr) = execute_in(&folder, line);
    assert!(status == 0 && stdout.contains("; 0 were done now") && stderr.contains(warning), "{stderr}");
    assert!(stderr.contains("line 2 of sweep/runs.jsonl is damaged") && !stderr.contains("line 1"), "{stderr}");
}

#[test]
fn timing_adds_how_each_run_was_computed_and_tells_protocols_apart() {
    let folder = folder("sweep-timing");
    let sweep = |flags: &str| {
        succeed_in(&folder, &format!("phold sweep --until 5s --replications 2 --cores-per-run 2 {flags}"))
    };
    sweep("--protocol standard");
    assert!(!csv_file(&folder.join("sweep/runs.csv"))[0].contains_key("run.wall_s"));
    assert!(sweep("--protocol window").contains("0 were done now"));

    for (protocol, has_null_messages) in [("window", false), ("standard", true)] {
        let printed = sweep(&format!("--timing --protocol {protocol}"));
        assert!(printed.contains("2 were done now") && printed.contains("run.wall_s"), "{printed}");
        for row in csv_file(&folder.join("sweep/runs.csv")) {
            let figures = ["wall_s", "remote_events", "null_messages", "rollbacks"];
            let are_positive = figures.map(|name| row[&format!("run.{name}")].parse::<f64>().unwrap() > 0.0);
            assert_eq!(are_positive, [true, true, has_null_messages, false], "{row:?}");
        }
    }
    assert!(succeed_in(&folder, "phold sweep --scenario sweep/sweep.json").contains("0 were done now"));
    assert!(csv_file(&folder.join("sweep/runs.csv"))[0].contains_key("run.wall_s"));
}

#[test]
fn show_chooses_the_printed_figures_and_refuses_an_unknown_one() {
    let folder = folder("sweep-show");
    let line = "mm1 sweep --until 30s --replications 2 --show";
    let printed = succeed_in(&folder, &format!("{line} response_s.max,run.events"));
    assert_eq!(
        Vec::from_iter(printed.lines().next().unwrap().split_whitespace()),
        ["runs", "response_s.max", "run.events"]
    );
    let (status, _, stderr) = execute_in(&folder, &format!("{line} respons_s"));
    assert!(status == 2 && stderr.contains("response_s"), "{stderr}");
}
