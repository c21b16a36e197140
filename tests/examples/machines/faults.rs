//! Workers and servers that fail during a run, which still has the result of one core.

use std::time::Duration;

use ges::rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{LONG, Process, Server, overview, wait_until_at};
use crate::served::eventually;
use crate::{folder, number};

/// Starts the long run and two workers, and waits until it is under way. A cache could hide a loss from them.
fn begin(folder: &std::path::Path, url: &str, flags: &str) -> (Process, Process) {
    let worker = Process::worker(folder, LONG, &format!("--pool {url} --cores 2 --cache 0"));
    let run = Process::start(folder, &format!("{LONG} --json --pool {url} {flags}"));
    wait_until_at(url, 1.0);
    (run, worker)
}

#[test]
#[cfg_attr(not(feature = "pool"), ignore = "needs Redis")]
fn workers_are_killed_frozen_woken_and_added_at_random_and_all_are_gone_for_a_while() {
    let folder = folder("machines-churn");
    let server = Server::start(&folder, "");
    let (mut run, first) = begin(&folder, &server.url, "--lease-timeout 500ms");
    drop(first);
    eventually("an empty pool", || (overview(&server.url)["workers"] == serde_json::json!([])).then_some(()));
    assert!(!run.has_ended());

    let mut dice = Xoshiro256PlusPlus::seed_from_u64(20);
    let new_worker = || Process::worker(&folder, LONG, &format!("--pool {} --cores 1", server.url));
    let mut workers = Vec::from([(); 3].map(|()| new_worker()));
    for _ in 0..30 {
        std::thread::sleep(Duration::from_millis(dice.random_range(0..150)));
        let chosen = dice.random_range(0..workers.len());
        match dice.random_range(0..4) {
            0 => workers[chosen] = new_worker(),
            1 => workers[chosen].signal("STOP"),
            _ => workers[chosen].signal("CONT"),
        }
    }
    workers.iter().for_each(|worker| worker.signal("CONT"));
    let (leases, stderr) = run.finish_as(&folder, LONG);
    assert!(number(&leases["reissued"]) + number(&leases["raced"]) > 0.0, "{leases}");
    assert!(stderr.contains("has lost the worker"), "{stderr}");
    server.assert_no_jobs();
}

#[test]
#[cfg_attr(not(feature = "pool"), ignore = "needs Redis")]
fn the_lease_of_a_frozen_worker_is_raced_long_before_its_timeout() {
    let folder = folder("machines-race");
    let server = Server::start(&folder, "");
    let line = "phold --until 40s --set entities=16 --set work=100000";
    let frozen = Process::worker(&folder, line, &format!("--pool {} --cores 1", server.url));
    let run = Process::start(&folder, &format!("{line} --json --pool {} --lease-timeout 1h", server.url));
    wait_until_at(&server.url, 2000.0);
    eventually("a frozen lease", || {
        frozen.signal("CONT");
        frozen.signal("STOP");
        (overview(&server.url)["jobs"][0]["leased"] != 0).then_some(())
    });
    let _other = Process::worker(&folder, line, &format!("--pool {} --cores 1", server.url));
    let (leases, _) = run.finish_as(&folder, line);
    assert!(number(&leases["raced"]) > 0.0 && leases["reissued"] == 0, "{leases}");
}

#[test]
#[cfg_attr(not(feature = "pool"), ignore = "needs Redis")]
fn the_server_is_killed_and_comes_back_with_old_files_or_with_none() {
    let folder = folder("machines-restart");
    let mut server = Server::start(&folder, "");
    let (run, _worker) = begin(&folder, &server.url, "");
    server.kill();
    server.restart();
    wait_until_at(&server.url, 1.0);
    assert_eq!(server.ask(&["SAVE"]), "OK");
    let saved = overview(&server.url)["jobs"][0]["progress"].clone();
    eventually("progress", || (overview(&server.url)["jobs"][0]["progress"] != saved).then_some(()));
    server.kill();
    server.restart();
    let (leases, stderr) = run.finish_as(&folder, LONG);
    assert!(number(&leases["recoveries"]) > 0.0, "{leases}");
    assert!(stderr.contains("the server has lost job") && stderr.contains("which goes back from"), "{stderr}");
    server.assert_no_jobs();
}

#[test]
#[cfg_attr(not(feature = "pool"), ignore = "needs Redis")]
fn a_job_that_has_only_workers_of_another_build_says_so() {
    let folder = folder("machines-other-build");
    let server = Server::start(&folder, "");
    let _other = Process::worker(&folder, "phold", &format!("--pool {} --cores 1", server.url));
    eventually("the worker", || overview(&server.url)["workers"].get(0).map(drop));
    let log = folder.join("stderr");
    let mut command = crate::command_in(&folder, &format!("{LONG} --pool {}", server.url));
    let mut run = command.stderr(std::fs::File::create(&log).unwrap()).spawn().unwrap();
    let expected = "no worker of this executable, and 1 of another build";
    eventually("the notice", || std::fs::read_to_string(&log).unwrap().contains(expected).then_some(()));
    run.kill().and_then(|()| run.wait()).unwrap();
}

#[test]
#[cfg_attr(not(feature = "pool"), ignore = "needs Redis")]
fn a_sentinel_promotes_a_replica_that_lacks_the_latest_commits() {
    let folder = folder("machines-sentinel");
    let mut master = Server::start(&folder, "repl-diskless-sync-delay 0");
    let replica = Server::start(&folder, &format!("replicaof 127.0.0.1 {}", master.port));
    eventually("the replica", || replica.ask(&["INFO", "replication"]).contains("master_link_status:up").then_some(()));
    let settings =
        format!("sentinel monitor main 127.0.0.1 {} 1\nsentinel down-after-milliseconds main 1000", master.port);
    let sentinel = Server::start(&folder, &settings);
    eventually("the sentinel", || {
        sentinel.ask(&["SENTINEL", "REPLICAS", "main"]).contains("master-link-status\nok").then_some(())
    });

    // Nothing listens at the first address.
    let url = format!("redis+sentinel://127.0.0.1:{},127.0.0.1:{}/main", super::server::free_port(), sentinel.port);
    let (run, _worker) = begin(&folder, &url, "");
    // The replica cannot log in again, so the master goes on alone.
    assert_eq!(replica.ask(&["CONFIG", "SET", "masterauth", "wrong"]), "OK");
    assert_eq!(master.ask(&["ACL", "SETUSER", "default", "-psync", "-sync"]), "OK");
    assert_eq!(master.ask(&["CLIENT", "KILL", "TYPE", "replica"]), "1");
    for _ in 0..2 {
        let before = overview(&url)["jobs"][0]["progress"].clone();
        eventually("progress", || (overview(&url)["jobs"][0]["progress"] != before).then_some(()));
    }
    master.kill();
    let (leases, _) = run.finish_as(&folder, LONG);
    assert!(number(&leases["recoveries"]) > 0.0, "{leases}");
    replica.assert_no_jobs();
}

#[test]
#[cfg_attr(not(feature = "pool"), ignore = "needs Redis")]
fn values_are_damaged_and_any_keys_are_evicted() {
    let folder = folder("machines-damage");
    let server = Server::start(&folder, "");
    let (run, _worker) = begin(&folder, &server.url, "");
    let to_each = |pattern: &str, command: &str| {
        let script = format!("for _, key in ipairs(redis.call('KEYS', '{pattern}')) do redis.call({command}) end");
        assert_eq!(server.ask(&["EVAL", &script, "0"]), "");
        std::thread::sleep(Duration::from_millis(50));
    };
    to_each("*:value:*", "'SETRANGE', key, 9, 'damage'");
    for name in [
        "*.batches",
        "*:ready",
        "*:payloads",
        "*:leases",
        "*:info",
        "*:jobs",
        "*:admitted",
        "*:completed",
        "*.image",
        "*",
    ] {
        to_each(name, "'DEL', key");
    }
    let (leases, _) = run.finish_as(&folder, LONG);
    assert!(number(&leases["recoveries"]) > 0.0, "{leases}");
    server.assert_no_jobs();
}

#[test]
#[cfg_attr(not(feature = "pool"), ignore = "needs Redis")]
fn a_server_that_is_out_of_memory_is_named_and_the_job_then_goes_on() {
    let folder = folder("machines-full");
    let server = Server::start(&folder, "");
    let (run, _worker) = begin(&folder, &server.url, "");
    server.ask(&["CONFIG", "SET", "maxmemory", "1"]);
    let (status, _, stderr) = run.finish();
    assert!(status == Some(1) && stderr.contains(&format!("{} is out of memory", server.url)), "{stderr}");
    assert!(stderr.contains("maxmemory"), "{stderr}");
    server.ask(&["CONFIG", "SET", "maxmemory", "0"]);
    let (_, stderr) = Process::start(&folder, &format!("{LONG} --json --pool {}", server.url)).finish_as(&folder, LONG);
    assert!(stderr.contains("goes on from"), "{stderr}");
    server.assert_no_jobs();
}
