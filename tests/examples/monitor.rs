//! The monitor, and the split of time in the summary.

use std::collections::BTreeMap;
use std::fs;
use std::process::Command;

use crate::dashboard::AUCTION;
use crate::served::{Served, after, eventually, http};
use crate::{
    AWKWARD_NAMES, command_in, csv_file, execute_in, finish, folder, gist, json_in, number, start, succeed_in, text,
};

const PHOLD: &str = "phold --until 300s --set entities=128 --cores 3 --protocol window";

#[test]
fn the_last_sample_adds_up_to_the_result() {
    let folder = folder("monitor-sums");
    for protocol in ["window", "standard", "time-warp"] {
        let result = json_in(&folder, &format!("{PHOLD} --protocol {protocol} --monitor m.csv --monitor-every 1ms"));
        assert_eq!(gist(&result), gist(&json_in(&folder, PHOLD)));
        let rows = csv_file(&folder.join("m.csv"));
        let last = rows.last().unwrap();
        let rows = rows.iter().filter(|row| ["run", "sample"].iter().all(|&key| row[key] == last[key]));
        let mut sums = BTreeMap::<_, f64>::new();
        rows.for_each(|row| {
            *sums.entry(format!("{} {}", row["scope"], row["name"])).or_default() +=
                row["value"].parse::<f64>().unwrap()
        });
        for (figure, key) in [
            ("run events_total", "events"),
            ("core events_total", "events"),
            ("run simulated_seconds", "end_time_s"),
            ("core entities", "entities"),
            ("core sent_events_total", "remote_events"),
            ("core rollbacks_total", "rollbacks"),
            ("channel null_messages_total", "null_messages"),
        ] {
            assert_eq!(sums[figure], number(&result[key]), "{figure} under {protocol}");
        }
        let speculative = sums["channel events_total"] - number(&result["remote_events"]);
        assert!(speculative == 0.0 || protocol == "time-warp" && speculative > 0.0, "{protocol}");
    }
    let runs = std::collections::BTreeSet::from_iter(
        csv_file(&folder.join("m.csv")).into_iter().map(|row| row["run"].clone()),
    );
    assert_eq!(runs.len(), 3);
}

#[test]
fn a_core_is_safe_beyond_its_last_event_and_only_null_messages_are_filtered() {
    for protocol in ["window", "standard"] {
        let folder = folder(&format!("monitor-safe-{protocol}"));
        succeed_in(&folder, &format!("{PHOLD} --protocol {protocol} --monitor m.csv --monitor-every 1ms"));
        let rows = csv_file(&folder.join("m.csv"));
        let series = |name: &str| {
            Vec::from_iter(
                rows.iter().filter(|row| row["name"] == name).map(|row| row["value"].parse::<f64>().unwrap()),
            )
        };
        let [safe, last] = ["safe_seconds", "last_event_seconds"].map(series);
        assert_eq!(safe.len(), last.len());
        assert!(safe.iter().zip(&last).all(|(safe, last)| safe >= last) && safe[safe.len() - 1] > 299.0, "{protocol}");
        for name in ["filtered_null_messages_total", "waits_total"] {
            assert_eq!(series(name).iter().any(|&count| count > 0.0), protocol == "standard", "{name}");
        }
    }
}

#[test]
fn a_file_of_the_first_release_is_continued_with_both_names_of_each_renamed_figure() {
    let folder = folder("monitor-twins");
    let earlier = concat!(
        r#""format","run","sample","wall_s","time_s","scope","number","peer","metric","name","value""#,
        "\n",
        r#"1,"2026-01-01T00:00:00.000Z-1",1,0.0,0.0,"core",0,"","","meetings_total",7"#,
        "\n",
    );
    fs::write(folder.join("m.csv"), earlier).unwrap();
    // Calls wait for the servers of `cqn`.
    succeed_in(&folder, "cqn --set queues=8 --set packets=100 --until 5ms --cores 2 --protocol window --monitor m.csv");
    assert!(fs::read_to_string(folder.join("m.csv")).unwrap().starts_with(earlier));

    let rows = csv_file(&folder.join("m.csv"));
    assert!(rows.iter().all(|row| row["format"] == "1"));
    let series = |name: &str| {
        let rows = rows[1..].iter().filter(|row| row["name"] == name);
        Vec::from_iter(rows.map(|row| ["sample", "number", "value"].map(|key| row[key].clone())))
    };
    for (name, earlier_name) in [("barriers_total", "meetings_total"), ("wait_queue_length", "in_line")] {
        assert_eq!(series(name), series(earlier_name));
        assert!(series(name).iter().any(|[_, _, value]| value != "0"), "{name}");
    }
}

#[test]
fn hostile_names_stay_text_in_the_log_and_the_table() {
    let folder = folder("monitor-names");
    let (_, _, log) = execute_in(&folder, "awkward --monitor log --monitor m.CSV");
    assert!(log.contains(r#"scope=model metric="say \"a, b\"; 'c' \\" counter_total=10"#), "{log}");
    let rows = csv_file(&folder.join("m.CSV"));
    for name in [AWKWARD_NAMES[0], "'=1+1", AWKWARD_NAMES[2]] {
        assert_eq!(rows.iter().rfind(|row| row["metric"] == name).unwrap()["value"], "10");
    }
}

#[test]
#[cfg(feature = "sqlite")]
fn sqlite_has_the_rows_of_the_table_with_names_as_they_are() {
    let folder = folder("monitor-sqlite");
    for _ in 0..2 {
        succeed_in(&folder, "awkward --cores 2 --monitor m.sqlite --monitor m.csv");
    }
    let database = rusqlite::Connection::open(folder.join("m.sqlite")).unwrap();
    let count = |condition: &str, value: &str| {
        database
            .query_row(&format!("SELECT count(*) FROM ges_monitor WHERE {condition}"), [value], |row| {
                row.get::<_, u32>(0)
            })
            .unwrap()
    };
    assert_eq!(count("typeof(format) = ?", "integer") as usize, csv_file(&folder.join("m.csv")).len());
    AWKWARD_NAMES
        .iter()
        .for_each(|name| assert_eq!(count("metric = ? AND value = 10 AND time_s = 10", name), 2, "{name}"));

    let mut query = database.prepare(&crate::manual::blocks_of("reference/watching.md", "sql")[0]).unwrap();
    assert!(query.exists([]).unwrap());

    fs::write(folder.join("notes.db"), "my own notes, in a file that is no database").unwrap();
    assert_eq!(execute_in(&folder, "awkward --monitor notes.db").0, 2);
    assert!(fs::read_to_string(folder.join("notes.db")).unwrap().starts_with("my own"));
}

/// Begins a transaction that reads, and leaves it open.
#[cfg(feature = "sqlite")]
fn begin_reading(database: &rusqlite::Connection) -> u32 {
    database.execute_batch("BEGIN").unwrap();
    database.query_row("SELECT count(*) FROM ges_monitor", [], |row| row.get(0)).unwrap()
}

#[test]
#[cfg(feature = "sqlite")]
fn a_reader_of_the_sqlite_file_costs_the_run_no_sample() {
    let (folder, line) = (folder("monitor-reader"), "awkward --monitor m.sqlite --monitor m.csv");
    succeed_in(&folder, line);
    assert!(!folder.join("m.sqlite-wal").exists(), "the file is not whole without its log");
    let reader = rusqlite::Connection::open(folder.join("m.sqlite")).unwrap();
    let before = begin_reading(&reader);
    let (status, _, stderr) = execute_in(&folder, line);
    assert_eq!((status, &*stderr), (0, ""));
    reader.execute_batch("COMMIT").unwrap();
    let after = begin_reading(&reader);
    assert!(after > before && after as usize == csv_file(&folder.join("m.csv")).len(), "{before} {after}");
}

#[test]
#[cfg(feature = "sqlite")]
fn a_locked_sqlite_file_gets_its_samples_after_the_run_has_ended() {
    // A file of the first release has a rollback journal, with which even a reader locks a writer out.
    for (journal, lock) in [("DELETE", "BEGIN; SELECT count(*) FROM ges_monitor"), ("WAL", "BEGIN IMMEDIATE")] {
        let (folder, line) = (folder("monitor-locked"), "awkward --monitor m.sqlite --monitor m.csv");
        succeed_in(&folder, line);
        let other = rusqlite::Connection::open(folder.join("m.sqlite")).unwrap();
        other.pragma_update(None, "journal_mode", journal).unwrap();
        other.execute_batch(lock).unwrap();

        // The dashboard keeps the process alive for as long as the test needs.
        let mut served = Served::dashboard(&folder, line);
        assert_eq!(served.result()["end_time_s"], 10.0);
        other.execute_batch("COMMIT").unwrap();
        let ends = "SELECT count(*) FROM ges_monitor WHERE name = 'cores' AND time_s = 10";
        eventually("the last sample", || other.query_row(ends, [], |row| row.get(0)).ok().filter(|&n: &u32| n == 2));
        served.post("quit", "");
        assert_eq!(served.exit_status(), Some(0));
        assert_eq!(begin_reading(&other) as usize, csv_file(&folder.join("m.csv")).len(), "{journal}");
    }
}

#[test]
fn a_full_disk_costs_samples_and_leaves_the_run_and_the_file_sound() {
    let folder = folder("monitor-full");
    // The limit has room for the header, and for no sample.
    let mut shell = Command::new("sh");
    shell.args(["-c", r#"ulimit -f 1; exec "$0" --json --monitor m.csv"#]).arg(&crate::EXAMPLES["awkward"]);
    let output = finish(start(shell.current_dir(&folder)));
    let stderr = text(&output.stderr);
    assert!(output.status.success() && stderr.contains("samples for m.csv: File too large"), "{stderr}");
    assert_eq!(csv_file(&folder.join("m.csv")).len(), 0);
    let next = json_in(&folder, "awkward --monitor m.csv");
    assert_eq!(gist(&serde_json::from_slice(&output.stdout).unwrap()), gist(&next));
}

#[test]
fn no_total_falls() {
    for (at, way) in ["time-warp", "btb --placement shuffle", "standard --placement dynamic"].iter().enumerate() {
        let folder = folder(&format!("monitor-totals-{at}"));
        succeed_in(&folder, &format!("{AUCTION} --cores 2 --protocol {way} --monitor m.csv --monitor-every 1ms"));
        let mut latest = BTreeMap::new();
        let mut steps = 0;
        for row in csv_file(&folder.join("m.csv")).into_iter().filter(|row| row["name"].ends_with("_total")) {
            let series = ["scope", "number", "peer", "metric", "name"].map(|key| row[key].clone());
            let value: f64 = row["value"].parse().unwrap();
            if let Some(before) = latest.insert(series, value) {
                assert!(before <= value, "{way}: {before} before {row:?}");
                steps += 1;
            }
        }
        assert!(steps > 0);
    }
}

#[test]
fn prometheus_has_help_for_every_figure_and_new_series_for_a_new_run() {
    let line = "chord --set nodes=16 --log off --cores 2 --prometheus 0 --dashboard 0";
    let mut served = Served::new(start(&mut command_in(&folder("monitor-help"), line)));
    let prometheus = served.address.clone();
    let dashboard = after(&served.stderr, "dashboard: http://");
    let (address, token) = dashboard.split_once("/?token=").unwrap();
    served.address = address.to_owned();
    served.token = token.to_owned();
    let page_at_end = |label: &str| {
        let last = format!("\nges_run_events_total{label} {}\n", served.once("ended")["events"]);
        let scrape = || http(&prometheus, "GET /metrics", "Host: localhost", "").1;
        eventually(&last, || Some(scrape()).filter(|page| page.contains(&last) && page.contains("recovered_hops")))
    };

    let page = page_at_end("");
    let lines = Vec::from_iter(page.lines());
    for (at, name) in lines.iter().enumerate().filter_map(|(at, line)| Some((at, line.strip_prefix("# TYPE ")?))) {
        let name = name.split(' ').next().unwrap();
        assert!(at > 0 && lines[at - 1].starts_with(&format!("# HELP {name} ")), "{name}");
    }
    for name in [
        "core_barriers_total",
        "core_meetings_total",
        "channel_events_total",
        "model_counter_total",
        "model_values_total",
        "model_levels",
    ] {
        assert!(page.contains(&format!("# HELP ges_{name} ")), "{page}");
    }

    served.post("run", r#"{"set": {"nodes": 8}}"#);
    let page = page_at_end(r#"{run="2"}"#);
    assert!(page.lines().all(|line| line.starts_with('#') || line.contains(r#"run="2"} "#)), "{page}");
}

#[test]
fn prometheus_gets_the_latest_sample() {
    let line = "awkward --cores 2 --until 500y --prometheus 0 --monitor-every 10ms";
    let served = Served::new(start(&mut command_in(&folder("monitor-prometheus"), line)));
    let scrape = |host: &str| http(&served.address, "GET /metrics", &format!("Host: {host}"), "");
    let counted = |page: &str| {
        let line = page
            .lines()
            .find_map(|line| line.strip_prefix(r#"ges_model_counter_total{metric="say \"a, b\"; 'c' \\"} "#));
        line.map(|value| value.parse::<u64>().unwrap())
    };
    let first = eventually("a sample", || counted(&scrape("localhost").1));
    let page = eventually("a later one", || Some(scrape("localhost").1).filter(|page| counted(page) > Some(first)));
    for part in [
        "# TYPE ges_core_events_total counter\nges_core_events_total{core=\"0\"} ",
        "# TYPE ges_run_cores gauge\nges_run_cores 2\n",
    ] {
        assert!(page.contains(part), "{page}");
    }
    assert_eq!(scrape("rebound.example").0, 403);
}

#[test]
fn mistakes_are_bad_input_and_lose_nothing() {
    let folder = folder("monitor-mistakes");
    fs::write(folder.join("mine.csv"), "a,b\n").unwrap();
    for (flags, cause) in [
        ("--monitor mine.csv", "holds something else"),
        ("--monitor m.txt", ".csv or .sqlite"),
        ("--monitor nowhere/m.csv", "nowhere/m.csv"),
        ("--monitor m.csv --log m.csv", "cannot be both"),
        ("--trace mine.csv --set files=[mine.csv]", "both the trace and an input"),
        ("--monitor-every 1s", "--monitor"),
        ("--prometheus 99999", "65535"),
    ] {
        let (status, _, stderr) = execute_in(&folder, &format!("awkward {flags}"));
        assert!(status == 2 && stderr.contains(cause), "{flags}: {stderr}");
    }
    assert_eq!(fs::read_to_string(folder.join("mine.csv")).unwrap(), "a,b\n");
}

#[test]
fn the_summary_splits_the_time_and_names_a_limit() {
    let (folder, cpus) = (folder("monitor-summary"), std::thread::available_parallelism().unwrap().get());
    let summary = succeed_in(&folder, &format!("phold --until 20s --protocol window --cores {}", cpus + 1));
    assert!(
        ["% events", "% waiting", "% communication", "\nbarriers    ", "limited by  the CPUs"]
            .iter()
            .all(|it| summary.contains(it)),
        "{summary}"
    );

    let result = json_in(&folder, PHOLD);
    for core in result["time_per_core"].as_array().unwrap() {
        let parts = core.as_object().unwrap().values().map(number);
        assert!(
            parts.sum::<f64>() <= number(&result["wall_s"])
                && number(&core["events_s"]) > 0.0
                && core["rollbacks_s"] == 0.0
        );
    }
}

#[test]
fn the_time_of_the_cores_leaves_out_what_the_wall_time_does() {
    // Set-up and the steps of the dashboard take far longer here than the rest of the run.
    let served = Served::dashboard(&folder("monitor-wall"), "phold --until 3s --set work=2000 --cores 2 --paused");
    served.post("step", r#"{"events": 500}"#);
    served.post("stop", "");
    let result = served.result();
    for core in result["time_per_core"].as_array().unwrap() {
        let sum: f64 = core.as_object().unwrap().values().map(number).sum();
        assert!(sum <= number(&result["wall_s"]), "{core} in {}", result["wall_s"]);
    }
}

#[test]
fn the_summary_says_how_much_was_spread_and_why_no_more_was() {
    let (folder, cpus) = (folder("monitor-pool"), std::thread::available_parallelism().unwrap().get());
    let serial = "bursts --set bursts=false --set work=0 --set serial_work=0 --cores 4";
    let summary = succeed_in(&folder, serial);
    let limit =
        if cpus > 1 { "limited by  the lookahead: a window has about one event; " } else { "limited by  the CPUs" };
    assert!(summary.contains("\nspread      0% of the work") && summary.contains(limit), "{summary}");
    let pool = &json_in(&folder, serial)["pool"];
    assert_eq!((number(&pool["workers"]), number(&pool["spread_share"])), (cpus.min(4) as f64, 0.0));
    assert_eq!(pool["obstacle"], if cpus > 1 { "thin windows" } else { "one cpu" });

    let forced = json_in(&folder, "modules --until 20ms --cores 2 --protocol horizon --set link=0s");
    assert!(number(&forced["pool"]["lent_events"]) > 0.0 && forced["lookahead_s"] == 0.0, "{forced}");
    assert_eq!(forced["digest"], json_in(&folder, "modules --until 20ms --set link=0s")["digest"]);
    assert!(json_in(&folder, PHOLD)["pool"].is_null());
}

#[test]
fn cores_auto_takes_the_cpus_that_the_process_may_use() {
    let (folder, cpus) = (folder("monitor-auto"), std::thread::available_parallelism().unwrap().get());
    let result = json_in(&folder, "phold --until 3s --cores auto");
    assert_eq!(result["events_per_core"].as_array().unwrap().len(), cpus);
    let (status, _, stderr) = execute_in(&folder, "phold --cores all");
    assert!(status == 2 && stderr.contains("a whole number, or auto"), "{stderr}");
}
