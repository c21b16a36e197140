//! The protocol `probabilistic`, and its model `mesh`.

use crate::{execute_in, folder, gist, json, number};

#[test]
fn a_packet_of_a_full_mesh_passes_two_routers_each_way_unless_it_is_for_its_own_node() {
    let result = json("mesh --set nodes=4 --set links=6 --set receivers=4 --until 2000s");
    let metrics = &result["metrics"];
    let routers = 2.0 * (0.75 * 2.0 + 0.25);
    // The standard errors are below 1.2%.
    for (value, expected) in [
        (number(&metrics["sent"]), 4.0 * 2000.0),
        (number(&metrics["router_visits"]) / number(&metrics["sent"]), routers),
        (number(&metrics["round_trip_s"]["mean"]), routers * 2e-3 + 2.0 * 0.75 * 1e-6),
    ] {
        assert!((value / expected - 1.0).abs() < 0.04, "{value} for {expected}");
    }
}

#[test]
fn every_heuristic_gives_the_one_result_and_a_low_risk_avoids_most_rollbacks() {
    let plain = json("mesh --until 20s");
    assert!(plain["decisions"].is_null());
    for heuristic in ["arrival", "global", "local"] {
        let [careful, reckless] = ["1%", "1"].map(|risk| {
            json(&format!("mesh --until 20s --cores 2 --protocol probabilistic --heuristic {heuristic} --risk {risk}"))
        });
        assert_eq!([gist(&careful), gist(&reckless)], [gist(&plain); 2], "{heuristic}");
        let rates = |run: &serde_json::Value| {
            ["approval_rate", "false_approval_rate"].map(|key| number(&run["decisions"][key]))
        };
        assert_eq!(rates(&reckless), [1.0, 1.0], "{heuristic}");
        let [approved, falsely] = rates(&careful);
        assert!(approved > 0.0 && approved < 0.5 && falsely < approved, "{heuristic}: {approved} {falsely}");
        assert!(3.0 * number(&careful["rollbacks"]) < number(&reckless["rollbacks"]), "{heuristic}");
        assert_eq!(careful["scenario"]["heuristic"], heuristic);
    }
}

#[test]
fn a_bad_risk_is_refused_and_one_without_effect_is_named() {
    let folder = folder("risk");
    for risk in ["5", "-1%", "101%", "low", "NaN"] {
        let (status, _, error) = execute_in(&folder, &format!("mesh --protocol probabilistic --risk={risk}"));
        assert!(status == 2 && error.contains("from 0% to 100%"), "{risk}: {error}");
    }
    std::fs::write(folder.join("s.toml"), "risk = 0.2\nheuristic = \"global\"").unwrap();
    let (status, _, warning) = execute_in(&folder, "mesh --until 1s --scenario s.toml");
    assert!(status == 0 && warning.contains("no effect without `--protocol probabilistic`"), "{warning}");
}
