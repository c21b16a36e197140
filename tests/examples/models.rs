//! Each example gives one result however it is run, and that result is what arithmetic or theory says.

use std::process::Output;

use serde_json::Value;

use crate::{SHORT_RUNS, execute, gist, json, number, text};

/// Returns the result, and the moves and moved stacks under `shuffle`.
fn one_result(line: &str) -> (Value, f64, f64) {
    let ways = [
        "--cores 1",
        "--cores 2",
        "--cores 3 --protocol window",
        "--cores 8 --placement dynamic",
        "--cores 3 --placement shuffle",
    ];
    let runs = ways.map(|way| json(&format!("{line} --log off {way}")));
    for (run, way) in runs.iter().zip(ways) {
        assert_eq!(gist(run), gist(&runs[0]), "{line} {way}");
    }
    let [first, .., shuffled] = runs;
    (first, number(&shuffled["migrations"]), number(&shuffled["migrated_stacks"]))
}

#[test]
fn every_example_gives_one_result_under_every_protocol() {
    for line in SHORT_RUNS {
        let plain = json(&format!("{line} --cores 1"));
        for (protocol, placement) in
            ges::Protocol::ALL.iter().flat_map(|protocol| [(protocol, "static"), (protocol, "shuffle")])
        {
            let way = format!("{line} --cores 3 --protocol {protocol} --placement {placement}");
            assert_eq!(gist(&json(&way)), gist(&plain), "{way}");
        }
    }
}

#[track_caller]
fn assert_near(value: &Value, expected: f64, tolerance: f64) {
    assert!((number(value) / expected - 1.0).abs() <= tolerance, "{value} is not within {tolerance} of {expected}");
}

/// The third job is first tried at 0.125 s, and then every 1.05 s. The first try after 60.025 s is at 61.025 s.
#[test]
fn quickstart() {
    assert!(text(&execute("quickstart", &[]).stdout).starts_with("3 jobs done at 121.05 s\n"));
    assert_eq!(json("quickstart")["migrations"], 1);
    assert!(one_result("quickstart").2 > 50.0);
}

#[test]
fn phold() {
    // A renewal process with hops of mean 2 and variance 1 has t/2 - 3/8 hops by time t.
    let (result, moves, _) = one_result("phold --until 50s");
    assert_near(&result["events"], 1024.0 * (1.0 + 16.0 * (25.0 - 0.375)), 0.005);
    assert!(moves > 1000.0);
    // Half of the uniformly chosen entities are on the other core.
    let two = json("phold --until 50s --cores 2 --protocol window");
    assert_near(&two["remote_events"], number(&two["events"]) * 0.25 / 2.0, 0.03);
    one_result("phold --until 100s --set entities=3 --set work=10");
}

#[test]
fn the_papers_variants_of_phold() {
    // With Exp(5) hops, each of the 420 events makes 200 in 1,000 s.
    let erlang_tw = "phold --set lookahead=0s --set remote=1 --set entities=840 --set density=0.5 --set population=1";
    let (result, ..) = one_result(&format!("{erlang_tw} --set mean=5s"));
    assert_near(&result["events"], 420.0 * (1.0 + 200.0), 0.015);
    // Erlang-5 hops of mean 1 have variance 1/5, so there are t - 2/5 by time t.
    let ides = "phold --set lookahead=0s --set remote=1 --set stages=5 --set offset=10 --until 5s --cores 2";
    let result = json(&format!("{ides} --protocol time-warp"));
    assert_near(&result["events"], 1024.0 * (1.0 + 16.0 * 4.6), 0.005);
    // Each of the two borders between the cores is crossed by 10 in 1,024 hops.
    assert_near(&result["remote_events"], 1024.0 * 16.0 * 4.6 * 20.0 / 1024.0, 0.12);
}

#[test]
fn the_examples_are_really_rolled_back() {
    for protocol in ["time-warp", "btb"] {
        for (line, suspends) in [
            ("phold --set lookahead=0s --set entities=64 --until 100s", false),
            ("auction --set consumers=20 --set jobs=2", true),
            ("chord --set nodes=64", true),
            ("batch --until 300000s", false),
        ] {
            let result = json(&format!("{line} --log off --cores 3 --protocol {protocol}"));
            assert_eq!(gist(&result), gist(&json(&format!("{line} --log off --cores 1"))), "{line}");
            let undone = &result[if suspends { "rolled_back_stacks" } else { "rollbacks" }];
            assert!(number(undone) > 0.0 && number(&result["committed_share"]) < 1.0, "{line} under {protocol}");
        }
    }
}

#[test]
fn auto_speculates_only_if_it_may_and_where_windows_are_thin() {
    let line = |lookahead: &str| format!("phold --set entities=64 --set lookahead={lookahead} --until 1000s");
    let thin = json(&format!("{} --cores 2 --speculate", line("1ns")));
    assert_eq!(gist(&thin), gist(&json(&line("1ns"))));
    assert!(number(&thin["rollbacks"]) > 0.0 && thin["scenario"]["speculate"] == true);
    assert_eq!(json(&format!("{} --cores 2 --speculate", line("1s")))["rollbacks"], 0);

    let folder = crate::folder("speculate");
    std::fs::write(folder.join("s.toml"), "speculate = true").unwrap();
    let cores = |flags: &str| {
        let line = format!("phold --set entities=64 --set lookahead=0s --until 10s --cores 2 {flags}");
        crate::json_in(&folder, &line)["events_per_core"].as_array().unwrap().len()
    };
    assert_eq!(["", "--scenario s.toml", "--scenario s.toml --speculate=false"].map(cores), [1, 2, 1]);
}

/// An event of 100,000 dependent operations takes far more than 2 µs on any machine.
#[test]
fn the_summary_recommends_speculation_for_heavy_events_without_lookahead() {
    let folder = crate::folder("advice");
    let advises = |flags: &str| {
        let line = format!("phold --set entities=32 --set work=100000 --until 7s {flags}");
        crate::succeed_in(&folder, &line)
            .lines()
            .any(|line| line.starts_with("advice") && line.contains("`--speculate`"))
    };
    assert!(advises("--set lookahead=0s --cores 2") && advises("--set lookahead=1ns --cores 2 --protocol window"));
    assert!(!advises("--set lookahead=0s --cores 2 --speculate") && !advises("--set lookahead=100ms --cores 2"));
    // A flow network cannot be rolled back, however little lookahead it has.
    let graph = r#"graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 latency "1ns" bandwidth "1Gbps" ] ]"#;
    std::fs::write(folder.join("pair.gml"), graph).unwrap();
    let on = |network: &str| advises(&format!("--platform pair.gml --network {network} --cores 2 --protocol window"));
    assert_eq!((on("routed"), on("cm02")), (true, false));
}

#[test]
fn a_report_can_ask_for_hosts() {
    let printed = crate::succeed_in(&crate::folder("report-hosts"), "awkward --set drives=true");
    let wanted = crate::AWKWARD_NAMES[..2].iter().map(|name| format!("an echo on {name:?}\n"));
    assert!(printed.starts_with(&String::from_iter(wanted)), "{printed}");
}

/// Two events, which keep changing cores, leave nothing to do side by side.
#[test]
fn auto_leaves_a_model_that_gains_nothing_to_one_core() {
    let line = "phold --set lookahead=0s --set entities=2 --set population=1 --set remote=1 --until 1000000s";
    let result = json(&format!("{line} --cores 2 --speculate"));
    assert_eq!(gist(&result), gist(&json(line)));
    assert!(result["migrations"] == 1 && result["warnings"].to_string().contains("goes on with one core"));
}

#[test]
fn rpc() {
    let (result, moves, stacks) = one_result("rpc --set clients=500 --set servers=7 --set rounds=50");
    assert_eq!((&result["metrics"]["round_trips"], &result["events"]), (&25_000.into(), &(500 + 2 * 25_000).into()));
    assert_eq!(result["end_time_s"], 0.1);
    assert!(moves > 1000.0 && stacks > 1000.0);
    one_result("rpc --set clients=2 --set servers=1");
}

#[test]
fn cqn() {
    // A lone packet takes 17 links, 16 servers and a switch from its queue on, and one more link to the next queue.
    let lone = json("cqn --set queues=1 --set packets=1");
    assert_near(&lone["metrics"]["row_time_s"]["mean"], (17.0 * 100.0 + 16.0 * 10.0 + 5.5) * 1e-6, 0.001);
    assert_eq!(lone["metrics"]["row_time_s"]["count"], (500_000.0 / 1965.5) as u64);
    let (result, moves, stacks) = one_result("cqn --until 20ms");
    assert_eq!(result["entities"], 128 * 18);
    assert!(moves > 1000.0 && stacks > 100.0);
    one_result("cqn --set queues=1 --set servers=2 --until 20ms");
}

#[test]
fn torus() {
    // A lone local job takes 5 µs for a service and 10 µs for a hop.
    let local = json("torus --set side=5 --set subnet=5 --set local_jobs=1 --set remote_jobs=0 --until 1s");
    assert_near(&local["events"], 1.0 / 15e-6, 0.01);
    // On a ring of five, a uniform destination is 6/5 hops away. One in 25 is in the job's own subnet.
    let remote = json("torus --set side=10 --set subnet=2 --set local_jobs=0 --set remote_jobs=1 --until 100s");
    assert_near(&remote["metrics"]["arrivals"], 100.0 / (2.4 * 1005e-6 + 15e-6 / 25.0), 0.01);
    one_result("torus --until 10ms --set side=12 --set subnet=3 --set local_jobs=20 --set remote_jobs=200");
}

#[test]
fn auction() {
    for more in ["", "--set external=0.5 --set switch_every=2"] {
        let (result, moves, stacks) = one_result(&format!("auction --set consumers=12 --set providers=3 {more}"));
        assert_eq!((&result["metrics"]["jobs_done"], &result["metrics"]["price"]["count"]), (&480.into(), &480.into()));
        // Every agent and auctioneer has retired, and 12 providers cannot run 480 jobs faster than this.
        assert!(result["entities"] == 4 * 16 && number(&result["end_time_s"]) > 480.0 / 12.0 * 60.0);
        assert!(moves > 1000.0 && stacks > 100.0);
    }
    assert_eq!(json("auction --set consumers=12 --set external=0 --cores 2 --protocol window")["remote_events"], 0);
    one_result("auction --set markets=1 --set consumers=1 --set providers=1");
}

#[test]
fn auction_under_dynamic_placement() {
    for (more, most) in [("", 0.3), ("--set switch_every=2", 0.5)] {
        let [fixed, dynamic] = ["--protocol window", "--placement dynamic"]
            .map(|way| json(&format!("auction --set external=0.5 {more} --cores 2 {way}")));
        assert_eq!(gist(&dynamic), gist(&fixed));
        assert!(
            number(&dynamic["remote_events"]) <= most * number(&fixed["remote_events"]),
            "{more}: {}",
            dynamic["remote_events"]
        );
    }
}

#[test]
fn heavy_entities_leave_their_core_under_dynamic_placement() {
    let line = "synthetic --set heavy_groups=2 --set work=0 --until 2s --cores 2";
    let [fixed, dynamic] = ["static", "dynamic"].map(|placement| json(&format!("{line} --placement {placement}")));
    assert_eq!(gist(&dynamic), gist(&fixed));
    // Half of the 50 heavy ones belong on the other core, which then has three quarters of the events.
    assert!(
        number(&dynamic["events_per_core"][1]) > 0.6 * number(&dynamic["events"]),
        "{}",
        dynamic["events_per_core"]
    );
}

#[test]
fn batch() {
    for more in ["", "--set policy=easy --set latency=10ms"] {
        let (result, moves, stacks) = one_result(&format!("batch {more}"));
        assert_eq!(result["metrics"]["wait_s"]["count"], 5000);
        assert!(moves > 1000.0 && stacks > 500.0, "{moves} {stacks}");
    }
}

#[test]
fn synthetic() {
    let line = "synthetic --until 2s --set work=0 --set allocations=1 --set remote_rate=50";
    let (result, moves, _) = one_result(line);
    assert_near(&result["metrics"]["calls"], 100.0 * 150.0 * 1.99, 0.025);
    assert!(moves > 1000.0);
    // Two of the three other groups are on the other core.
    assert_near(
        &json(&format!("{line} --cores 2 --protocol window"))["remote_events"],
        100.0 * 50.0 * 2.0 * 2.0 / 3.0,
        0.05,
    );
}

#[test]
fn the_heavy_groups_of_synthetic_move_on() {
    let line: &str = "synthetic --set work=0 --set heavy_work=0 --set shift_every=100ms --set heavy_groups=1";
    let (result, ..) = one_result(&format!("{line} --until 400ms"));
    assert_near(&result["metrics"]["heavy_calls"], number(&result["metrics"]["calls"]) / 4.0, 0.1);
    // The first group has two sources and the second has one, and no call leaves its group.
    let uneven: String = format!("{line} --set entities=3 --set groups=2 --set remote_rate=0 --set local_rate=50000");
    for (until, share) in [("100ms", 2.0 / 3.0), ("200ms", 0.5)] {
        let metrics: &Value = &json(&format!("{uneven} --set lookahead=1us --until {until}"))["metrics"];
        assert_near(&metrics["heavy_calls"], share * number(&metrics["calls"]), 0.03);
    }
}

#[test]
fn wireless() {
    // Both signals fade as Rayleigh channels do, so their powers are exponential.
    let outage_at = |seat: u32| {
        let distance: f64 = (f64::from(seat) + 0.5) / 4.0;
        let [signal, interference]: [f64; 2] = [distance, 2.0 - distance].map(|it| 10_f64.powf(0.5) / it.powf(3.5));
        1.0 - (-1.0 / signal).exp() / (1.0 + interference / signal)
    };
    let fast: Value = json("wireless --set terminals=4 --set blocks=12 --set speed=100 --until 101ms");
    // The first slot ends after 1 ms.
    assert_eq!(fast["metrics"]["outage"]["count"], 10 * 4 * 100);
    assert_near(&fast["metrics"]["outage"]["mean"], (0..4).map(outage_at).sum::<f64>() / 4.0, 0.06);
    assert!(number(&fast["metrics"]["blocks_lost"]) > 0.0 && fast["lookahead_s"] == 3e-9);

    // A channel that stands still is always as it was reported.
    let (still, ..) = one_result("wireless --set cells=3 --set blocks=6 --set paths=8 --set speed=0 --until 20ms");
    assert!(still["metrics"]["blocks_lost"].is_null() && number(&still["metrics"]["blocks_decoded"]) > 0.0);
}

#[test]
fn modules() {
    // The first event comes after 1 ms on average. The rest are a renewal process with mean 2 ms and variance 1 ms².
    for link in ["1us", "0s"] {
        let (result, ..) = one_result(&format!("modules --set work=0 --set link={link} --until 100ms"));
        assert_near(&result["events"], 100.0 * (1.0 + 99.0 / 2.0 - 0.375), 0.025);
    }
    let periodic: &str = "modules --set modules=110 --set work=0 --set remote=0 --set duration=1s --set period=20s";
    assert_eq!(json(&format!("{periodic} --until 1000s --cores 2"))["events"], 110 * 50);
}

#[test]
fn bursts() {
    let line: &str = "bursts --set workers=6 --set serial=4 --set rounds=25 --set work=10 --set serial_work=10";
    // A burst takes one round trip of 2 ms, as each blocking call does.
    let (result, ..) = one_result(line);
    assert_eq!((&result["events"], &result["end_time_s"]), (&(1 + 2 * 25 * (6 + 4)).into(), &0.25.into()));
    let (serial, ..) = one_result(&format!("{line} --set bursts=false"));
    assert_eq!((&serial["events"], &serial["end_time_s"]), (&(1 + 2 * 25 * 4).into(), &0.2.into()));
}

#[test]
fn parameters_that_make_no_model_are_refused_by_name() {
    for (example, key, value) in [
        ("wireless", "cells", "0"),
        ("wireless", "paths", "0"),
        ("wireless", "spacing", "0"),
        ("wireless", "speed", "-1"),
        ("modules", "remote", "2"),
        ("modules", "period", "1us"),
        ("bursts", "workers", "0"),
    ] {
        let output: Output = execute(&format!("{example} --set {key}={value}"), &[]);
        assert!(output.status.code() == Some(2) && text(&output.stderr).contains(&format!("`{key}`")), "{key}");
    }
}

fn assert_chord_works(result: &Value, nodes: f64, lookups: u32) {
    let metrics = &result["metrics"];
    assert_eq!(
        (&metrics["stable_right"], &metrics["recovered_right"]),
        (&lookups.into(), &lookups.into()),
        "{metrics}"
    );
    for phase in ["stable_hops", "recovered_hops"] {
        assert!((number(&metrics[phase]["mean"]) - nodes.log2() / 2.0).abs() < 1.0, "{metrics}");
    }
    assert!(number(&metrics["timeouts"]) > nodes && number(&metrics["nodes_down"]["max"]) > nodes / 20.0);
}

#[test]
fn chord() {
    let line = "--set nodes=150 --set lookups=300";
    let (result, moves, stacks) = one_result(&format!("chord {line}"));
    assert_chord_works(&result, 150.0, 300);
    assert!(moves > 1000.0 && stacks > 1000.0);
    let check = execute(&format!("chord check {line}"), &[]);
    assert!(check.status.success() && text(&check.stdout).contains("moved at random"), "{}", text(&check.stderr));
}

#[test]
#[ignore = "takes half a minute"]
fn chord_with_ten_thousand_nodes() {
    assert_chord_works(&json("chord --set nodes=10000 --set lookups=10000 --cores 2 --log off"), 10_000.0, 10_000);
}
