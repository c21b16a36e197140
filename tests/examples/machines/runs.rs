//! Runs in leases, while nothing fails but the model.

use std::fs;

use serde_json::{Value, json};

use super::{LONG, Process, Server, wait_until_at};
use crate::served::Served;
use crate::{SHORT_RUNS, execute_in, folder, gist, json_in, succeed_in};

#[test]
#[cfg_attr(not(feature = "pool"), ignore = "needs Redis")]
fn every_example_has_its_usual_result_in_conservative_and_in_optimistic_leases() {
    let folder = folder("machines-examples");
    let [server, store] = [(); 2].map(|()| Server::start(&folder, ""));
    for line in
        SHORT_RUNS.into_iter().filter(|line| !line.starts_with("chord")).chain(["chord --set nodes=8 --until 3s"])
    {
        let _worker = Process::worker(&folder, line, &format!("--pool {} --cores 2", server.url));
        for flags in ["--units 3".to_owned(), format!("--protocol time-warp --store {}", store.url)] {
            let run = Process::start(&folder, &format!("{line} --json --pool {} --workers 2 {flags}", server.url));
            let (leases, _) = run.finish_as(&folder, line);
            assert!(leases["leases"].as_u64().unwrap() > 0, "{line} {flags}");
        }
    }
    server.assert_no_jobs();
    assert!(store.ask(&["INFO", "commandstats"]).contains("cmdstat_getrange"));
    assert_eq!(store.ask(&["DBSIZE"]), "0");
}

#[test]
#[cfg_attr(not(feature = "pool"), ignore = "needs Redis")]
fn a_local_pool_gives_the_summary_with_advice_and_leaves_nothing_behind() {
    let folder = folder("machines-local");
    let (status, stdout, stderr) =
        Process::start(&folder, "cqn --until 5ms --set queues=8 --pool local --workers 2").finish();
    assert_eq!((status, &*stderr), (Some(0), ""));
    for part in
        ["of 4 units on up to 2 workers", "% cache hits; 0 reissued", "worker time model", "limited by  the lookahead"]
    {
        assert!(stdout.contains(part), "{part}: {stdout}");
    }
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);

    let lacking = Process::spawn(crate::command_in(&folder, "cqn --pool local").env("PATH", &folder));
    let (status, _, stderr) = lacking.finish();
    assert!(status == Some(2) && stderr.contains("neither `valkey-server` nor `redis-server`"), "{stderr}");
}

#[test]
#[cfg_attr(not(feature = "pool"), ignore = "needs Redis")]
fn a_unit_is_loaded_for_every_lease_only_without_a_cache() {
    let folder = folder("machines-cache");
    let server = Server::start(&folder, "");
    let line = "phold --until 20s --set entities=64";
    for cache in [0, 4] {
        let _worker = Process::worker(&folder, line, &format!("--pool {} --cores 1 --cache {cache}", server.url));
        let (leases, _) =
            Process::start(&folder, &format!("{line} --json --pool {} --units 4", server.url)).finish_as(&folder, line);
        // The first lease of each unit has to load it.
        let hits = if cache == 0 { 0 } else { leases["leases"].as_u64().unwrap() - 4 };
        assert_eq!(leases["cache_hits"], hits);
    }
}

#[test]
#[cfg_attr(not(feature = "pool"), ignore = "needs Redis")]
fn optimistic_leases_run_a_model_without_lookahead_and_are_rolled_back() {
    let folder = folder("machines-optimistic");
    let line = "phold --until 20s --set entities=32 --set population=1 --set lookahead=0s --set work=200000";
    let (leases, _) = Process::start(&folder, &format!("{line} --json --pool local --workers 2 --protocol time-warp"))
        .finish_as(&folder, line);
    assert_eq!(leases["units"], 4);
    assert!(leases["hard_rollbacks"].as_u64().unwrap() > 0, "{leases}");
}

#[test]
#[cfg_attr(not(feature = "pool"), ignore = "needs Redis")]
fn the_log_a_failure_and_a_checkpoint_are_those_of_a_local_run() {
    let folder = folder("machines-outputs");
    let server = Server::start(&folder, "");
    let _worker = Process::worker(&folder, "awkward", &format!("--pool {} --cores 1", server.url));
    let pool = format!("--pool {}", server.url);
    let [local, pooled] = ["", &pool].map(|pool| {
        let (status, _, stderr) = execute_in(&folder, &format!("awkward --change 5s:fault=panic --log log {pool}"));
        let error = stderr[stderr.find("error: ").unwrap()..].to_owned();
        (status, error, fs::read_to_string(folder.join("log")).unwrap())
    });
    assert_eq!((local.0, local.2.lines().count()), (1, 6));
    assert_eq!(pooled, local);

    succeed_in(&folder, &format!("awkward --set step=3 --until 4s --checkpoint saved {pool}"));
    let whole = json_in(&folder, "awkward --set step=3 --until 9s");
    for pool in ["", &pool] {
        assert_eq!(gist(&json_in(&folder, &format!("awkward --restore saved --until 9s {pool}"))), gist(&whole));
    }
    server.assert_no_jobs();
}

#[test]
#[cfg_attr(not(feature = "pool"), ignore = "needs Redis")]
fn a_lease_that_crashes_every_worker_fails_with_its_last_words_and_the_worker_goes_on() {
    let folder = folder("machines-crash");
    let server = Server::start(&folder, "");
    let _worker = Process::worker(&folder, "awkward", &format!("--pool {} --cores 1", server.url));
    let (status, _, stderr) = execute_in(&folder, &format!("awkward --change 5s:fault=abort --pool {}", server.url));
    assert!(status == 1 && stderr.contains("SIGABRT") && stderr.contains("last words"), "{stderr}");
    server.assert_no_jobs();
    Process::start(&folder, &format!("awkward --json --pool {}", server.url)).finish_as(&folder, "awkward");
}

#[test]
#[cfg_attr(not(feature = "pool"), ignore = "needs Redis")]
fn a_killed_submitter_goes_on_where_it_was_and_one_that_lives_keeps_its_job() {
    let folder = folder("machines-attach");
    let server = Server::start(&folder, "");
    let line = format!("{LONG} --json --pool {}", server.url);
    let worker = Process::worker(&folder, LONG, &format!("--pool {} --cores 1", server.url));
    let killed = Process::start(&folder, &line);
    wait_until_at(&server.url, 10.0);
    drop((killed, worker));

    let attached = Process::start(&folder, &line);
    crate::served::eventually("the submitter", || {
        let progress = super::overview(&server.url)["jobs"][0]["progress"].clone();
        (!progress.as_str()?.starts_with("at ")).then_some(())
    });
    let second = Process::start(&folder, &line);
    crate::served::eventually("the second job", || {
        super::overview(&server.url)["jobs"][1]["id"].as_str()?.ends_with("-2").then_some(())
    });
    let _worker = Process::worker(&folder, LONG, &format!("--pool {} --cores 2", server.url));
    let (_, stderr) = attached.finish_as(&folder, LONG);
    assert!(stderr.contains("goes on from 0.0"), "{stderr}");
    let (_, stderr) = second.finish_as(&folder, LONG);
    assert!(!stderr.contains("goes on from"), "{stderr}");
    server.assert_no_jobs();
}

#[test]
#[cfg_attr(not(feature = "pool"), ignore = "needs Redis")]
fn the_dashboard_shows_the_workers_and_changes_a_run_on_them() {
    let folder = folder("machines-dashboard");
    let served = Served::dashboard(&folder, "mm1 --until 5s --warm-up 0s --paused --pool local --workers 2");
    let status = served.once("paused");
    let pool = served.get("pool");
    assert_eq!((pool["workers"].as_array().unwrap().len(), &pool["jobs"][0]["id"]), (2, &status["job"]));
    served.post("step", r#"{"events": 50}"#);
    served.post("change", r#"{"set": {"load": "0.9"}}"#);
    served.post("resume", "");
    let result = served.result();
    assert_ne!(result["leases"]["leases"], json!(0));
    fs::write(folder.join("result.json"), result.to_string()).unwrap();
    assert_eq!(gist(&json_in(&folder, "mm1 --scenario result.json")), gist(&result));
    assert_eq!(served.once("ended")["job"], Value::Null);
}
