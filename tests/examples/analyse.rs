//! The command `analyse`. Costs are real times, so these tests hold only what no timing can change. The schedules have exact
//! tests beside their code, and the predictions a benchmark.

use std::fs;

use serde_json::Value;

use crate::{SHORT_RUNS, execute_in, folder, json_in, number, succeed_in};

const CORES: [&str; 8] = ["2", "4", "8", "16", "32", "64", "128", "256"];
const MACHINES: &str = "name,cpus,price_per_hour,speed,latency\nsmall,4,0.2,1,100us\n<b>large</b>,8,1,2,10us\n";

/// The command line of a run, as that of its analysis.
fn analysing(line: &str) -> String {
    let (example, flags) = line.split_once(' ').unwrap_or((line, ""));
    format!("{example} analyse {flags}")
}

fn items(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

#[test]
fn every_model_has_its_own_result_and_figures_that_bound_each_other() {
    let folder = folder("analyse-all");
    for line in SHORT_RUNS {
        let (run, analysis) = (json_in(&folder, line), json_in(&folder, &analysing(line)));
        assert_eq!((&analysis["digest"], &analysis["traced_events"]), (&run["digest"], &run["events"]), "{line}");
        let parallelism = number(&analysis["work_s"]) / number(&analysis["critical_path_s"]);
        for cores in CORES {
            let [predicted, least, most] = ["predicted_speedup", "optimal_speedup_at_least", "optimal_speedup"]
                .map(|key| number(&analysis[key][cores]));
            assert!(1.0 <= predicted && predicted <= most && 1.0 <= least && least <= most, "{line}: {analysis}");
            assert!(most <= 1.001 * parallelism.min(cores.parse().unwrap()), "{line}: {analysis}");
            assert!(least == most || analysis["optimal_method"][cores] == "bounds", "{line}: {analysis}");
        }
        let shares = Vec::from_iter(items(&analysis["blocking"]).iter().map(|it| number(&it["share"])));
        assert!(shares.is_sorted_by(|a, b| a >= b) && shares[0] > 0.0 && shares.iter().sum::<f64>() < 1.001, "{line}");
    }
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0, "`--json` writes no page");
}

#[test]
fn all_of_a_serial_model_is_on_the_critical_path_and_no_change_helps() {
    let line = "bursts analyze --set bursts=false --set serial=4 --set rounds=50 --set serial_work=0";
    let analysis = json_in(&folder("analyse-serial"), line);
    assert_eq!(analysis["critical_path_events"], 1 + 2 * 4 * 50);
    assert!((number(&analysis["critical_path_s"]) / number(&analysis["work_s"]) - 1.0).abs() < 1e-3);
    for figures in [&analysis["optimal_speedup"], &analysis["what_if"]["lookahead"]["predicted_speedup"]] {
        assert!(CORES.iter().all(|cores| number(&figures[cores]) < 1.001), "{figures}");
    }
    let mut methods =
        Vec::from_iter(items(&analysis["blocking_types"]).iter().map(|it| it["entity"].as_str().unwrap()));
    methods.sort_unstable();
    assert_eq!(methods, ["Coordinator", "Worker"]);
}

#[test]
fn entities_that_never_call_each_other_have_a_path_of_one_entity() {
    let line = "modules analyse --set modules=8 --set remote=0 --set period=1s --set work=0 --until 100s";
    let analysis = json_in(&folder("analyse-apart"), line);
    assert_eq!(8.0 * number(&analysis["critical_path_events"]), number(&analysis["events"]));
    let blocking = items(&analysis["blocking"]);
    assert!(blocking.iter().all(|it| it["entity"] == blocking[0]["entity"]), "{blocking:?}");
    assert!(blocking[0]["entity"].as_str().unwrap().starts_with("Module#"));
}

#[test]
fn with_no_lookahead_only_a_duration_or_speculation_can_help() {
    let line = "phold analyse --set lookahead=0s --set entities=64 --set work=100000 --until 1s --set mean=10s";
    let analysis = json_in(&folder("analyse-zero"), line);
    assert!(number(&analysis["predicted_speedup"]["256"]) < 1.001 && analysis["what_if"]["lookahead"].is_null());
    assert_eq!(analysis["what_if"]["duration"]["method"], "Node.hop");
    assert!(number(&analysis["what_if"]["speculate"]["predicted_speedup"]["256"]) > 1.0, "{analysis}");
}

#[test]
fn horizon_is_predicted_only_for_processes_that_last() {
    let folder = folder("analyse-horizon");
    let of = |line: &str| json_in(&folder, line)["what_if"]["horizon"].clone();
    assert!(number(&of("rpc analyse --set clients=64 --set rounds=50")["predicted_speedup"]["2"]) >= 1.0);
    assert!(of("phold analyse --until 2s").is_null());
}

#[test]
fn the_solver_of_flows_counts_as_work_and_rules_out_speculation() {
    let folder = folder("analyse-flows");
    let analysis = json_in(&folder, "transfers analyse --network cm02 --cores 256 --out page.html");
    assert_eq!(analysis["traced_events"], analysis["events"]);
    assert!(fs::read_to_string(folder.join("page.html")).unwrap().contains("network.share_bandwidth"));
    assert!(analysis["what_if"]["speculate"].is_null());
}

#[test]
fn each_packing_has_its_cost_and_its_efficiency_and_three_marks_are_given() {
    let folder = folder("analyse-machines");
    fs::write(folder.join("machines.csv"), MACHINES).unwrap();
    let analysis = json_in(&folder, "cqn analyse --until 2ms --machines machines.csv --cores 10");
    let packings = items(&analysis["packings"]);
    let names = Vec::from_iter(packings.iter().map(|it| it["packing"].as_str().unwrap()));
    assert_eq!(names, ["4-4-2", "4-3-3", "5x2", "10x1", "8-2", "5-5", "5x2", "10x1"]);
    let shortest = packings.iter().map(|it| number(&it["runtime_s"])).fold(f64::MAX, f64::min);
    for it in packings {
        let price = items(&it["cores"]).len() as f64 * if it["machine"] == "small" { 0.2 } else { 1.0 };
        let [runtime, cost, efficiency] = ["runtime_s", "cost", "efficiency"].map(|key| number(&it[key]));
        assert!((cost / (price * runtime / 3600.0) - 1.0).abs() < 1e-9, "{it}");
        assert!((efficiency * runtime * cost / shortest - 1.0).abs() < 1e-9, "{it}");
        assert_eq!(items(&it["marks"]).contains(&"fastest".into()), runtime == shortest, "{it}");
    }
    assert_eq!(packings.iter().map(|it| items(&it["marks"]).len()).sum::<usize>(), 3);
}

#[test]
fn the_page_has_its_charts_and_keeps_a_name_as_text() {
    let folder = folder("analyse-page");
    fs::write(folder.join("machines.csv"), MACHINES).unwrap();
    for _ in 0..2 {
        let printed = succeed_in(&folder, "cqn analyse --until 2ms --machines machines.csv");
        assert!(printed.contains("critical path") && printed.contains("most efficient"), "{printed}");
        assert!(printed.ends_with("See analysis.html for the charts.\n"), "{printed}");
    }
    let page = fs::read_to_string(folder.join("analysis.html")).unwrap();
    assert_eq!((page.matches("<svg").count(), page.matches("class=\"gantt\"").count()), (4, 2));
    assert!(page.contains("&lt;b&gt;large") && !page.contains("<b>large") && !page.contains("NaN"));
}

#[test]
fn a_run_with_no_event_has_an_analysis() {
    let folder = folder("analyse-empty");
    fs::write(folder.join("machines.csv"), MACHINES).unwrap();
    let analysis = json_in(&folder, "phold analyse --set entities=0 --machines machines.csv --out page.html");
    assert_eq!((number(&analysis["work_s"]), number(&analysis["optimal_speedup"]["8"])), (0.0, 1.0));
    assert!(!fs::read_to_string(folder.join("page.html")).unwrap().contains("NaN"));
}

#[test]
fn bad_input_is_refused_before_the_run_and_no_other_file_is_replaced() {
    let folder = folder("analyse-refusals");
    fs::write(folder.join("machines.csv"), "name,cpus,price_per_hour\nsmall,many,1\n").unwrap();
    for (flags, cause) in [
        ("--machines machines.csv", "machines.csv: line 2: `cpus` cannot be \"many\""),
        ("--machines none.csv", "none.csv"),
        ("--out machines.csv", "something else than an analysis is there"),
        ("--out no/page.html", "cannot write the page to no/page.html"),
        ("--cores 257", "up to 256 cores"),
    ] {
        let (status, _, errors) = execute_in(&folder, &format!("phold analyse --until 500years {flags}"));
        assert!(status == 2 && errors.contains(cause), "{flags}: {errors}");
    }
    assert!(fs::read_to_string(folder.join("machines.csv")).unwrap().starts_with("name"));
    let (status, _, errors) = execute_in(&folder, "phold analyse --until 2s --out off --protocol btb");
    assert!(status == 0 && errors.contains("`--protocol` has no effect"), "{errors}");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
}
