//! `--trace`.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use crate::{AWKWARD_NAMES, SHORT_RUNS, execute_in, folder, gist, json_file, json_in, number, succeed_in};

/// Each as `entity name from..to` in milliseconds, after those inside it. Every slice must end, and no time may go
/// back.
fn slices(path: &Path) -> Vec<String> {
    let (trace, mut slices) = (json_file(path), Vec::new());
    let (mut names, mut open, mut clocks) = (BTreeMap::new(), BTreeMap::<_, Vec<_>>::new(), BTreeMap::new());
    for event in trace["traceEvents"].as_array().unwrap() {
        let (process, thread, time) = (event["pid"].as_u64(), event["tid"].as_u64(), number(&event["ts"]) / 1000.0);
        match event["ph"].as_str().unwrap() {
            "M" if event["name"] == "process_name" => {
                names.extend([(process, event["args"]["name"].as_str().unwrap())]);
            }
            "B" => open.entry(thread).or_default().push((event["name"].as_str().unwrap(), time)),
            "E" => {
                let (name, start) = open.get_mut(&thread).unwrap().pop().unwrap();
                slices.push(format!("{} {name} {start}..{time}", names[&process]));
            }
            _ => continue,
        }
        assert!(clocks.insert(thread, time).is_none_or(|before| before <= time), "{event}");
    }
    assert!(open.values().all(Vec::is_empty));
    slices
}

#[test]
fn a_call_and_its_waits_are_slices_in_simulated_time() {
    let folder = folder("trace-slices");
    succeed_in(&folder, "awkward --until 1050ms --trace t.json");
    let expected = [
        "Echo#2 answer 100..100",
        "Echo#1 the reply of Echo#2.answer 0..200",
        "Echo#1 the end of a delay 200..1000",
        "Echo#1 the reply of Echo#2.answer 1000..1050",
        "Echo#1 call 0..1050",
    ];
    assert_eq!(slices(&folder.join("t.json")), expected);
    let trace = json_file(&folder.join("t.json"));
    let of =
        |phase: &'static str| trace["traceEvents"].as_array().unwrap().iter().filter(move |event| event["ph"] == phase);
    assert_eq!(Vec::from_iter(of("f").map(|arrow| number(&arrow["ts"]))), [100e3, 200e3]);
    assert_eq!(Vec::from_iter(of("i").map(|line| &line["name"])), [AWKWARD_NAMES[0]]);
}

#[test]
fn the_filters_choose_entities_and_times() {
    let folder = folder("trace-filters");
    succeed_in(&folder, "awkward --trace t.json --trace-entity #2 --trace-from 3s --trace-until 5.1s");
    assert_eq!(slices(&folder.join("t.json")), ["Echo#2 answer 3100..3100", "Echo#2 answer 4100..4100"]);
    succeed_in(&folder, "auction --until 100s --trace t.json --trace-entity provider");
    let providers = slices(&folder.join("t.json"));
    assert!(providers.len() > 40 && providers.iter().all(|slice| slice.starts_with("Provider#")));

    let (status, _, stderr) = execute_in(&folder, "auction --trace t.json --trace-entity providr");
    assert!(status == 2 && stderr.contains("did you mean `Provider`?"), "{stderr}");
    assert_eq!(slices(&folder.join("t.json")), providers);
}

#[test]
fn a_trace_is_the_same_however_the_model_runs_and_leaves_its_result_alone() {
    let folder = folder("trace-ways");
    for line in SHORT_RUNS.into_iter().filter(|line| !line.starts_with("synthetic")) {
        let plain = json_in(&folder, line);
        let traces = ["", "--cores 2 --placement shuffle", "--cores 2 --protocol time-warp"].map(|way| {
            assert_eq!(
                gist(&json_in(&folder, &format!("{line} {way} --trace t.json --trace-until 100s"))),
                gist(&plain)
            );
            fs::read(folder.join("t.json")).unwrap()
        });
        assert!(
            traces[0] == traces[1] && traces[0] == traces[2] && !slices(&folder.join("t.json")).is_empty(),
            "{line}"
        );
    }
}

#[test]
fn a_failed_run_leaves_a_whole_trace() {
    let folder = folder("trace-failed");
    assert_eq!(execute_in(&folder, "awkward --change 2s:fault=panic --trace t.json").0, 1);
    assert!(slices(&folder.join("t.json")).contains(&"Echo#2 answer 1100..1100".to_owned()));
}
