//! Topology files as other programs write them, each with the times that follow from its format.

use std::path::{Path, PathBuf};

use crate::text;
use crate::transfers::{assert_close, finishes, run_transfers};

fn file(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/examples/topology_files").join(name)
}

fn table(name: &str) -> String {
    std::fs::read_to_string(file(&format!("{name}.csv"))).unwrap()
}

/// Checks the finish times, and that there is just the one warning, or none if `warning` is empty.
#[track_caller]
fn assert_run(flags: &str, platform: &str, input: &str, wanted: &[f64], warning: &str) {
    assert_close(&finishes(flags, Some(&file(platform)), &table(input)), wanted.iter().copied(), platform);
    let output = run_transfers(flags, Some(&file(platform)), table(input));
    let warnings = Vec::from_iter(text(&output.stderr).lines().filter(|line| line.starts_with("warning")));
    let is_as_wanted = warnings.len() == usize::from(!warning.is_empty()) && warnings.concat().contains(warning);
    assert!(is_as_wanted, "{platform}: {warnings:?}");
}

#[test]
fn graphs_give_the_times_of_their_formats() {
    for (platform, input, wanted, warning) in [
        ("shadow.gml", "shadow", &[0.004, 11.03, 20.038][..], ""),
        ("shadow-1.graphml", "a-to-b", &[0.025 + 1e6 / 1_024_000.0], ""),
        ("some-bandwidths.gml", "0-to-1", &[0.01], "1 of 2 edges has no bandwidth"),
        ("igraph-names.gml", "0-to-1-empty", &[0.02], "hosts are named by `name`"),
        ("igraph-names.graphml", "a-to-b", &[0.005], ""),
        ("edge-directed.gml", "1-to-0-empty", &[0.005], ""),
        ("link-delay.graphml", "0-to-1-empty", &[0.012], ""),
        ("entities.gml", "entities", &[0.007], ""),
        ("plane.gml", "0-to-1-empty", &[0.003], ""),
        ("plane-lengths.gml", "0-to-1-empty", &[0.0025], "taken to be in km"),
        ("bandwidth-spellings.gml", "bandwidth-spellings", &[0.081, 0.0018, 0.501], ""),
        ("time-spellings.gml", "0-to-1-empty", &[0.03], ""),
    ] {
        assert_run("--network routed", platform, input, wanted, warning);
    }
    assert_run("--network routed --unlocated-delay 1s", "plane-lengths.gml", "0-to-1-empty", &[0.0025], "in km");
}

/// The times under flow models are those of SimGrid 3.32.
#[test]
fn platforms_give_the_times_of_simgrid() {
    for (flags, platform, input, wanted, warning) in [
        ("", "network-model.xml", "a-to-b", &[1.212574227][..], ""),
        ("", "network-cm02.xml", "a-to-b", &[1.06], ""),
        ("", "network-factors.xml", "a-to-b", &[2.02], ""),
        ("", "gateway.xml", "a-to-b", &[1.212574227], ""),
        ("", "pstate.xml", "a-to-b", &[1.212574227], ""),
        ("", "host-model.xml", "a-to-b", &[1.212574227], "`host/model` is \"ptask_L07\", which is not used"),
        ("--network routed", "bypass.xml", "both-ways", &[0.002, 0.002], ""),
        ("--network cm02", "network-cm02.xml", "a-to-b", &[1.01], "`network/` settings describe another"),
        ("--network routed", "network-model.xml", "a-to-b", &[1.01], "`network/` settings describe another"),
    ] {
        assert_run(flags, platform, input, wanted, warning);
    }
    let output = run_transfers("--network routed --cores 2", Some(&file("long-latency.xml")), table("one-byte"));
    assert!(text(&output.stdout).ends_with(",2073600.000001\n"), "{output:?}");
}

#[test]
fn the_bandwidth_of_a_host_is_shared_by_all_that_it_sends() {
    // Each of the two has half of 1 MB/s from 30 ms on.
    let input = "src,dst,start_s,bytes\n0,1,0,1000000\n0,1,0,1000000\n";
    assert_close(&finishes("--network cm02", Some(&file("shadow.gml")), input), [2.03; 2], "shadow.gml");
}

#[test]
fn packet_loss_drops_its_share_of_the_calls_on_any_number_of_cores() {
    let output = run_transfers("--network routed", Some(&file("shadow-loss.gml")), table("0-to-1-empty"));
    assert!(text(&output.stdout).ends_with("0,1,0,0,\n") && text(&output.stderr).contains("packet loss"), "{output:?}");

    // The route has two edges that each lose 20%, so 64% of 1,000 arrive, with a standard deviation of 15.
    let platform = crate::scratch("lossy.gml");
    let edge =
        |from, to| format!(r#"edge [ source {from} target {to} latency "1ms" bandwidth "1Gbps" packet_loss 0.2 ]"#);
    std::fs::write(
        &platform,
        format!("graph [ node [ id 0 ] node [ id 1 ] node [ id 2 ] {} {} ]", edge(0, 1), edge(1, 2)),
    )
    .unwrap();
    let input = "src,dst,start_s,bytes\n".to_owned() + &"0,2,0,1000\n2,0,0,1000\n".repeat(500);
    for network in ["routed", "lv08"] {
        let [one, two, other_seed] = ["--cores 1", "--cores 2", "--seed 1"]
            .map(|way| run_transfers(&format!("--network {network} {way}"), Some(&platform), &input).stdout);
        let arrived = text(&one).lines().skip(1).filter(|line| !line.ends_with(',')).count();
        assert!((580..=700).contains(&arrived), "{network}: {arrived}");
        assert!(one == two && one != other_seed, "{network}");
    }
}

#[test]
fn the_error_for_a_call_that_a_link_has_dropped_names_the_loss() {
    let platform = format!("--platform={}", file("shadow-loss.gml").display());
    let output = crate::execute("rpc --set clients=2 --set servers=2 --set rounds=2", &[platform]);
    assert!(output.status.code() == Some(1) && text(&output.stderr).contains("random loss"), "{output:?}");
}
