//! `--entity-metrics`, and the same figures in the dashboard's API.

use std::fs;

use crate::served::Served;
use crate::{AWKWARD_NAMES, csv_file, execute_in, folder, json_in, number, succeed_in};

const MESH: &str = "mesh --until 5s";

#[test]
fn the_rows_of_the_entities_add_up_to_those_of_their_type_and_to_the_result() {
    let folder = folder("entity-metrics");
    let result = json_in(&folder, &format!("{MESH} --cores 2 --entity-metrics m.csv"));
    let total = number(&result["metrics"]["router_visits"]);
    let of_type = &result["metrics_by_type"]["Router"]["router_visits"];
    assert_eq!([number(&of_type["all"]), number(&of_type["spread"]["entities"])], [total, 57.0]);
    assert_eq!(number(&of_type["spread"]["mean"]), total / 57.0);
    let entities = result["metrics_by_entity"].as_array().unwrap();
    assert_eq!(entities.iter().filter_map(|it| it["metrics"]["router_visits"].as_f64()).sum::<f64>(), total);

    let rows = csv_file(&folder.join("m.csv"));
    let sum = |scope: &str, metric: &str, column: &str| -> f64 {
        let rows = rows.iter().filter(|row| row["scope"] == scope && row["metric"] == metric);
        rows.map(|row| row[column].parse::<f64>().unwrap()).sum()
    };
    for scope in ["entity", "type"] {
        assert_eq!(sum(scope, "router_visits", "value"), total);
        assert_eq!(sum(scope, "round_trip_s", "count"), number(&result["metrics"]["round_trip_s"]["count"]));
    }
    assert_eq!(sum("type", "router_visits", "spread_max"), number(&of_type["spread"]["max"]));

    let first = fs::read(folder.join("m.csv")).unwrap();
    let summary = succeed_in(&folder, &format!("{MESH} --entity-metrics m.csv"));
    assert_eq!(fs::read(folder.join("m.csv")).unwrap(), first);
    assert!(summary.lines().any(|line| line.split_whitespace().take(3).eq(["Router", "router_visits", "57"])));
    assert!(json_in(&folder, MESH)["metrics_by_type"].is_null());
}

#[test]
fn names_stay_text_and_no_other_file_is_replaced() {
    let folder = folder("entity-metrics-files");
    succeed_in(&folder, "awkward --entity-metrics m.csv");
    let rows = csv_file(&folder.join("m.csv"));
    for name in [AWKWARD_NAMES[0], "'=1+1", AWKWARD_NAMES[2]] {
        assert!(rows.iter().any(|row| row["metric"] == name && row["value"] == "10"), "{name}");
    }
    fs::write(folder.join("mine.csv"), "a,b\n").unwrap();
    for (flags, cause) in [
        ("mine.csv", "something else has that name"),
        ("m.json", "must end in .csv"),
        ("nowhere/m.csv", "cannot write the metrics"),
        ("n.csv --monitor n.csv", "cannot be both"),
    ] {
        let (status, _, error) = execute_in(&folder, &format!("awkward --entity-metrics {flags}"));
        assert!(status == 2 && error.contains(cause), "{flags}: {error}");
    }
    assert_eq!(fs::read_to_string(folder.join("mine.csv")).unwrap(), "a,b\n");
}

#[test]
fn the_dashboard_has_the_spread_during_the_run_and_after_it() {
    let folder = folder("entity-metrics-dashboard");
    let served = Served::dashboard(&folder, &format!("{MESH} --cores 2 --paused"));
    served.post("step", r#"{"events": 1000}"#);
    let total = served.get("status")["metrics"]["router_visits"]["total"].clone();
    assert_eq!(served.get("metrics")["types"]["Router"]["router_visits"]["all"], total);
    let routers = served.get("entities?search=router&limit=57");
    let visits =
        routers["entities"].as_array().unwrap().iter().filter_map(|it| it["metrics"]["router_visits"].as_u64());
    assert_eq!(visits.sum::<u64>(), total);

    served.post("resume", "");
    served.result();
    let plain = json_in(&folder, &format!("{MESH} --entity-metrics m.csv"));
    assert_eq!(served.get("metrics")["types"], plain["metrics_by_type"]);
    assert_eq!(
        served.call("GET /api/metrics?format=csv", ""),
        (200, fs::read_to_string(folder.join("m.csv")).unwrap())
    );
}
