//! The examples `tasks` and `datacenter`.

use std::path::{Path, PathBuf};

use crate::{csv_file, execute_in, folder, json, json_in, number, succeed_in};

const HEADER: &str = "kind,host,target,start_s,amount\n";
pub const LINE: &str = "tasks --platform platform.xml --network cm02 --set input=tasks.csv";

/// Writes a platform whose host `=b` is off from 3 s to 5 s of every ten, and a table of tasks.
pub fn write_inputs(folder: &Path, rows: &str) {
    let platform = r#"<platform version="4.1"><zone id="z" routing="Full">
        <host id="a" speed="2Gf,1Gf"><prop id="wattage_per_state" value="10:20:30,5:6:7"/><disk id="d" read_bw="4MBps" write_bw="1MBps"/></host>
        <host id="=b" speed="1Gf" state_file="profiles/b.txt"><prop id="wattage_per_state" value="10:50"/><prop id="wattage_off" value="1"/></host>
        <link id="l" bandwidth="1MBps" latency="1ms"/><route src="a" dst="=b"><link_ctn id="l"/></route></zone></platform>"#;
    std::fs::create_dir_all(folder.join("profiles")).unwrap();
    std::fs::write(folder.join("platform.xml"), platform).unwrap();
    std::fs::write(folder.join("profiles/b.txt"), "PERIODICITY 10\n3 0\n5 1\n").unwrap();
    std::fs::write(folder.join("tasks.csv"), [HEADER, rows].concat()).unwrap();
}

fn prepared(name: &str, rows: &str) -> PathBuf {
    let folder = folder(name);
    write_inputs(&folder, rows);
    folder
}

#[test]
fn each_kind_of_task_finishes_or_fails_and_the_energy_counts_up_to_until() {
    let rows = "compute,a,,0,4e9\npstate,a,,1,1\nread,a,d,0,2000000\nsend,a,=b,0,1e6\nsend,=b,a,2.5,1e6\ncompute,=b,,2,2e9\ncompute,=b,,4,1\n";
    let folder = prepared("tasks-kinds", rows);
    let printed = succeed_in(&folder, &format!("{LINE} --set energy=energy.csv --until 100s"));
    let finishes = printed.lines().skip(1).map(|line| line.rsplit(',').next().unwrap().parse::<f64>().ok());
    assert_eq!(Vec::from_iter(finishes), [Some(3.0), Some(1.0), Some(0.5), Some(1.001), None, None, None]);
    let energies = Vec::from_iter(
        csv_file(&folder.join("energy.csv")).iter().map(|row| format!("{} {}", row["host"], row["joules"])),
    );
    assert_eq!(energies, [format!("a {}", 30 + 2 * 7 + 97 * 5), format!("'=b {}", 50 + 79 * 10 + 20)]);

    // The periodic profile does not keep the run going.
    let result = json_in(&folder, LINE);
    assert_eq!([&result["end_time_s"], &result["energy_j"]["a"]].map(number), [3.0, 30.0 + 14.0]);
    assert!(execute_in(&folder, LINE).2.contains("energy      114 J on 2 hosts; the most on =b 70, a 44"));
}

#[test]
fn a_mistake_in_a_task_gets_its_line_and_its_cause() {
    for (row, wanted) in [
        ("walk,a,,0,1", "must be compute, read, write, send or pstate"),
        ("compute,a,d,0,1", "has no `target`"),
        ("compute,a,,0,-1", "must be flops from 0 on"),
        ("read,a,e,0,1", r#"has no disk "e""#),
        ("write,a,d,0,0.5", "must be a whole number"),
        ("send,a,c,0,1", r#"no host "c""#),
        ("pstate,a,,0,2", "has 2 power states"),
    ] {
        let (status, _, message) = execute_in(&prepared("tasks-mistakes", row), LINE);
        assert!(status == 2 && message.contains("line 2: ") && message.contains(wanted), "{row}: {message}");
    }
    let (status, _, message) = execute_in(&prepared("tasks-mistakes", ""), &format!("{LINE} --set energy=./tasks.csv"));
    assert!(status == 2 && message.contains("would overwrite"), "{message}");
}

#[test]
fn a_changed_profile_is_noticed_by_a_checkpoint_and_recorded_as_an_input() {
    let folder = prepared("tasks-profile", "compute,a,,0,4e9\n");
    let result = json_in(&folder, &format!("{LINE} --until 1s --checkpoint one.ckpt"));
    assert!(result["inputs"].as_object().unwrap().keys().any(|path| path.ends_with("profiles/b.txt")), "{result}");
    std::fs::write(folder.join("profiles/b.txt"), "4 0\n").unwrap();
    let (status, _, message) = execute_in(&folder, &format!("{LINE} --restore one.ckpt"));
    assert!(status != 0 && message.contains("profiles"), "{message}");
}

#[test]
fn packing_saves_energy_at_a_low_load_and_every_job_ends_despite_failures() {
    let [spread, pack] = ["spread", "pack"]
        .map(|policy| json(&format!("datacenter --set policy={policy} --set jobs=500 --set uptime=3000s")));
    let mean = |result: &serde_json::Value, name: &str| number(&result["metrics"][name]["mean"]);
    for result in [&spread, &pack] {
        assert_eq!(result["metrics"]["response_s"]["count"], 500);
        assert!(result["metrics"].get("lost_jobs").is_some(), "{result}");
        // Each job needs a quarter of the 130 W between least and full load for 200 s. No host draws more than 250 W.
        let range = 500.0 * 200.0 * 130.0 / 4.0..33.0 * 250.0 * mean(result, "makespan_s");
        assert!(range.contains(&mean(result, "energy_j")), "{result}");
    }
    assert!(mean(&pack, "energy_j") < 0.8 * mean(&spread, "energy_j"));
}
