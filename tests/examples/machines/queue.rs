//! Sweeps on a pool, and the order of jobs.

use std::fs;

use super::{LONG, Process, Server, overview};
use crate::served::eventually;
use crate::sweeps::{GRID, tables};
use crate::{execute_in, folder, succeed_in};

fn wait_for_jobs(server: &Server, count: usize) -> serde_json::Value {
    eventually("the jobs", || {
        Some(overview(&server.url)).filter(|pool| pool["jobs"].as_array().unwrap().len() == count)
    })
}

#[test]
#[cfg_attr(not(feature = "pool"), ignore = "needs Redis")]
fn a_sweep_has_the_tables_of_a_local_one_with_precisions_failures_and_crashes() {
    let folder = folder("machines-sweep");
    let precise = format!("{GRID} --precision response_s=8% --max-replications 12");
    for (number, line) in
        [GRID, &precise, "awkward sweep --vary fault=none,panic,abort --replications 1"].into_iter().enumerate()
    {
        let [local, pooled] = [("local", ""), ("pooled", "--pool local --workers 2")].map(|(name, flags)| {
            let (status, ..) = execute_in(&folder, &format!("{line} --out {name}{number} {flags}"));
            (status, tables(&folder.join(format!("{name}{number}"))))
        });
        assert_eq!(pooled, local, "{line}");
    }
}

#[test]
#[cfg_attr(not(feature = "pool"), ignore = "needs Redis")]
fn a_killed_sweep_attaches_to_its_job_and_keeps_what_was_done_meanwhile() {
    let folder = folder("machines-sweep-attach");
    let server = Server::start(&folder, "");
    let line = format!("{GRID} --out pooled --pool {}", server.url);
    let killed = Process::start(&folder, &line);
    eventually("the runs", || (overview(&server.url)["jobs"][0]["ready"] == 24).then_some(()));
    drop(killed);
    let worker = Process::worker(&folder, GRID, &format!("--pool {} --cores 2", server.url));
    eventually("the results", || {
        let job = overview(&server.url)["jobs"][0].clone();
        (job["ready"] == 0 && job["leased"] == 0).then_some(())
    });
    worker.signal("TERM");
    assert_eq!(worker.finish().0, Some(0));

    // No worker is left, so all results must be the earlier ones.
    succeed_in(&folder, &line);
    succeed_in(&folder, &format!("{GRID} --out local"));
    assert_eq!(tables(&folder.join("pooled")), tables(&folder.join("local")));
    assert_eq!(server.ask(&["DBSIZE"]), "0");
}

#[test]
#[cfg_attr(not(feature = "pool"), ignore = "needs Redis")]
fn jobs_are_served_in_order_by_their_own_executable_and_can_be_cancelled() {
    let folder = folder("machines-order");
    let server = Server::start(&folder, "");
    let pool = format!("--pool {}", server.url);
    let endless =
        Process::start(&folder, &format!("awkward sweep --set fault=hang --replications 3 --out endless {pool}"));
    wait_for_jobs(&server, 1);
    let waiting = Process::start(&folder, &format!("awkward --json --workers 2 {pool}"));
    wait_for_jobs(&server, 2);
    let mut last = Process::start(&folder, &format!("awkward --json --seed 1 {pool}"));
    wait_for_jobs(&server, 3);
    let _foreign = Process::worker(&folder, LONG, &format!("{pool} --cores 1"));
    let _first = Process::worker(&folder, "awkward", &format!("{pool} --cores 1"));
    let listed =
        eventually("the first lease", || Some(overview(&server.url)).filter(|pool| pool["jobs"][0]["leased"] == 1));
    let id = listed["jobs"][0]["id"].as_str().unwrap();
    let text = succeed_in(&folder, &format!("awkward pool {pool}"));
    assert!(
        text.contains(&format!("{id}  awkward sweep --set fault=hang")) && text.contains("waits for 2 free workers"),
        "{text}"
    );

    succeed_in(&folder, &format!("awkward pool {pool} --cancel {id}"));
    let (status, _, stderr) = endless.finish();
    assert!(status == Some(1) && stderr.contains("was cancelled"), "{stderr}");
    // The worker gives up its endless run, and is then kept for the job that waits for two.
    let free = |pool: &serde_json::Value| {
        pool["workers"].as_array().unwrap().iter().filter(|worker| worker["job"].is_null()).count()
    };
    eventually("a free worker", || (free(&overview(&server.url)) == 2).then_some(()));
    std::thread::sleep(std::time::Duration::from_millis(500));
    assert!(!last.has_ended());
    let _second = Process::worker(&folder, "awkward", &format!("{pool} --cores 1"));
    waiting.finish_as(&folder, "awkward");
    last.finish_as(&folder, "awkward --seed 1");

    let killed = Process::start(&folder, &format!("mm1 {pool}"));
    let id = wait_for_jobs(&server, 1)["jobs"][0]["id"].as_str().unwrap().to_owned();
    drop(killed);
    succeed_in(&folder, &format!("awkward pool {pool} --cancel {id}"));
    server.assert_no_jobs();
    let (status, _, stderr) = execute_in(&folder, &format!("awkward pool {pool} --cancel *"));
    assert!(status == 2 && stderr.contains("no job \"*\""), "{stderr}");
}

#[test]
#[cfg_attr(not(feature = "pool"), ignore = "needs Redis")]
fn the_profiles_of_a_platform_travel_with_it() {
    let folder = folder("machines-profiles");
    crate::tasks::write_inputs(&folder, "compute,=b,,2,2e9\ncompute,=b,,6,2e9\nsend,a,=b,0,1e6\n");
    let line = format!("{} --pool local", crate::tasks::LINE);
    assert_eq!(succeed_in(&folder, &line), succeed_in(&folder, crate::tasks::LINE));
}

#[test]
#[cfg_attr(not(feature = "pool"), ignore = "needs Redis")]
fn input_files_reach_a_worker_that_has_none_of_them() {
    let folder = folder("machines-inputs");
    let [home, elsewhere] = ["user/home", "elsewhere"].map(|name| folder.join(name));
    [&home, &elsewhere].into_iter().for_each(|folder| fs::create_dir_all(folder).unwrap());
    let platform = folder.join("platform.xml");
    fs::write(&platform, include_str!("../topology_files/gateway.xml")).unwrap();
    fs::write(home.join("../input.csv"), "src,dst,start_s,bytes\na,b,0,1000000\na,b,0.5,1000000\n").unwrap();
    let server = Server::start(&folder, "");
    let flags = format!("--platform {} --network lv08 --set input=../input.csv", platform.display());
    let printed = succeed_in(&home, &format!("transfers {flags}"));
    succeed_in(&home, &format!("transfers sweep {flags} --replications 2 --out local"));

    let run = Process::start(&home, &format!("transfers {flags} --pool {}", server.url));
    let sweep =
        Process::start(&home, &format!("transfers sweep {flags} --replications 2 --out pooled --pool {}", server.url));
    eventually("the tasks", || {
        let pool = overview(&server.url);
        [0, 1].into_iter().all(|job| pool["jobs"][job]["ready"].as_u64() > Some(0)).then_some(())
    });
    fs::remove_file(&platform).unwrap();
    fs::remove_file(home.join("../input.csv")).unwrap();
    let worker = Process::worker(&elsewhere, "transfers", &format!("--pool {} --cores 1", server.url));
    let (status, stdout, stderr) = run.finish();
    assert_eq!((status, stdout), (Some(0), printed), "{stderr}");
    let (status, _, stderr) = sweep.finish();
    assert_eq!((status, tables(&home.join("pooled"))), (Some(0), tables(&home.join("local"))), "{stderr}");
    worker.signal("INT");
    assert_eq!(worker.finish().0, Some(0));
    assert_eq!(fs::read_dir(&elsewhere).unwrap().count(), 0);
}

#[test]
#[cfg_attr(not(feature = "pool"), ignore = "needs Redis")]
fn a_search_finds_on_a_pool_what_it_finds_here() {
    let folder = folder("machines-explore");
    let [here, pooled] = ["", "--pool local --workers 2"]
        .map(|flags| crate::explore::found(&folder, &format!("--set bug=no-log-check {flags}")));
    assert_eq!(pooled, here);
}
