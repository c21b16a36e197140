//! The examples under Open MPI's `mpirun`, on shared memory and loopback. They need `--features mpi`.

use std::process::{Child, Command, Output};
use std::time::{Duration, Instant};

use ges::Protocol;
use serde_json::Value;

use crate::checkpoints::{place, signal, wait_for};
use crate::dashboard::{AUCTION, steer_and_repeat};
use crate::served::Served;
use crate::sweeps::{GRID, tables};
use crate::{EXAMPLES, SHORT_RUNS, execute, finish, gist, json, number, scratch, start, text};

const SHARED_MEMORY: &str = "--mca pml ob1 --mca btl self,vader";
const LOOPBACK: &str = "--mca pml ob1 --mca btl self,tcp --mca btl_tcp_if_include lo";

/// Where the test's jobs run. Launchers that share a folder remove it under each other.
fn own_folder() -> std::path::PathBuf {
    scratch(&std::thread::current().name().unwrap().replace("::", "-"))
}

/// Each of `groups` is a number of ranks, and the example that they run, with its arguments.
fn launch(transport: &str, groups: &[(usize, &str)]) -> Child {
    let folder = own_folder();
    std::fs::create_dir_all(&folder).unwrap();
    let mut command = Command::new("mpirun");
    command.env("TMPDIR", &folder).current_dir(folder);
    command.args("--allow-run-as-root --oversubscribe --bind-to none --mca oob_tcp_if_include lo".split(' '));
    command.args(transport.split(' '));
    for (at, (ranks, line)) in groups.iter().enumerate() {
        let mut words = line.split(' ');
        command.args((at > 0).then_some(":")).args(["-np", &ranks.to_string()]);
        command.arg(&EXAMPLES[words.next().unwrap()]).args(words);
    }
    start(&mut command)
}

fn mpirun(groups: &[(usize, &str)]) -> Output {
    finish(launch(SHARED_MEMORY, groups))
}

/// The one object that the job prints.
fn mpi_json(transport: &str, ranks: usize, line: &str) -> Value {
    let output = finish(launch(transport, &[(ranks, &format!("{line} --json"))]));
    assert!(output.status.success(), "{ranks} ranks of {line}: {}", text(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

#[track_caller]
fn assert_fails_once(output: &Output, status: i32, wanted: &str) {
    let stderr = text(&output.stderr);
    assert_eq!(
        (output.status.code(), stderr.matches(wanted).count(), &output.stdout[..]),
        (Some(status), 1, &[][..]),
        "{stderr}"
    );
}

/// The two placements take turns, so that on two and three ranks each example and protocol has had both.
fn every_protocol_gives_the_single_core_result(ranks: usize, cores: usize) {
    for (turn, line) in (ranks + cores..).zip(SHORT_RUNS) {
        // Without lookahead, a conservative protocol uses one core.
        let line = line.replace("mm1", "mm1 --delay 1ms");
        let (plain, mut moves) = (json(&format!("{line} --cores 1")), 0.0);
        for (protocol, placement) in Protocol::ALL.iter().zip(["static", "shuffle"].iter().cycle().skip(turn)) {
            let way = format!("{line} --cores {cores} --protocol {protocol} --placement {placement}");
            let result = mpi_json(SHARED_MEMORY, ranks, &way);
            assert_eq!(gist(&result), gist(&plain), "{ranks} ranks of {way}");
            assert_eq!(result["events_per_core"].as_array().unwrap().len(), ranks * cores, "{way}");
            moves += number(&result["migrations"]);
        }
        assert!(moves > 0.0, "{line}");
    }
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs MPI")]
fn every_example_on_two_ranks() {
    every_protocol_gives_the_single_core_result(2, 1);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs MPI")]
fn every_example_on_three_ranks() {
    every_protocol_gives_the_single_core_result(3, 1);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs MPI")]
fn every_example_on_two_ranks_of_two_cores() {
    every_protocol_gives_the_single_core_result(2, 2);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs MPI")]
fn large_windows_and_suspended_processes_cross_tcp() {
    // A window of the first has more than a core may have on its way at once.
    for line in [
        "phold --set entities=4096 --set population=256 --set remote=1 --until 2500ms",
        "rpc --set rounds=3 --placement shuffle",
    ] {
        let plain = json(line);
        for protocol in ["window", "standard"] {
            let result = mpi_json(LOOPBACK, 2, &format!("{line} --protocol {protocol}"));
            assert_eq!(gist(&result), gist(&plain), "{line}");
            assert!(
                number(&result["remote_events"]) > 100_000.0 || number(&result["migrated_stacks"]) > 10.0,
                "{line}"
            );
        }
    }
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs MPI")]
fn entities_place_themselves_across_ranks() {
    let line = "auction --set external=0.5 --set jobs=4";
    let (fixed, dynamic) = (
        json(&format!("{line} --cores 2 --protocol window")),
        mpi_json(SHARED_MEMORY, 2, &format!("{line} --placement dynamic")),
    );
    assert_eq!(gist(&dynamic), gist(&fixed));
    assert!(number(&dynamic["remote_events"]) <= 0.3 * number(&fixed["remote_events"]), "{}", dynamic["remote_events"]);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs MPI")]
fn a_checkpoint_goes_on_with_any_number_of_ranks() {
    let path = place("ranks").display().to_string();
    for line in SHORT_RUNS {
        let whole = json(line);
        let stop = (number(&whole["end_time_s"]) * 0.4e9) as u64;
        mpi_json(SHARED_MEMORY, 2, &format!("{line} --cores 2 --until {stop}ns --checkpoint {path}"));
        let rest = format!("{line} --restore {path}");
        assert_eq!([&mpi_json(SHARED_MEMORY, 3, &rest), &json(&rest)].map(gist), [gist(&whole); 2], "{line}");
    }
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs MPI")]
fn a_signal_to_the_launcher_saves_the_job() {
    let (path, line) = (place("launcher"), "phold --set entities=16 --set population=1 --set work=2000");
    let job = launch(
        SHARED_MEMORY,
        &[(2, &format!("{line} --until 100years --checkpoint-every 50ms --checkpoint {}", path.display()))],
    );
    wait_for("a checkpoint", || path.exists());
    signal("USR1", job.id());
    let output = finish(job);
    assert_fails_once(&output, 1, "the run was told to stop");
    let stopped: f64 =
        text(&output.stderr).split_once("did so at ").unwrap().1.split(' ').next().unwrap().parse().unwrap();
    let line = format!("{line} --until {}s", stopped as u64 + 100);
    assert_eq!(gist(&json(&format!("{line} --restore {}", path.display()))), gist(&json(&line)));
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs MPI")]
fn reports_logs_and_help_come_once() {
    let printed = |output: Output| text(&output.stdout).replace('\r', "");
    assert_eq!(printed(mpirun(&[(3, "transfers")])), printed(execute("transfers", &[])));
    assert_eq!(printed(mpirun(&[(2, "phold --help")])).matches("Usage:").count(), 1);
    assert_eq!(printed(mpirun(&[(2, "quickstart check")])).matches("It does the same").count(), 1);
    let logs = ["alone", "ranks"].map(|name| scratch(&format!("mpi-{name}.log")));
    let [alone, ranks] = logs.each_ref().map(|log| format!("chord --set nodes=16 --log {}", log.display()));
    assert!(execute(&alone, &[]).status.success() && mpirun(&[(3, &ranks)]).status.success());
    let [alone, ranks] = logs.map(|log| std::fs::read_to_string(log).unwrap());
    assert!(alone == ranks && !alone.is_empty());
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs MPI")]
fn ranks_that_differ_are_refused_with_the_difference() {
    for (other, wanted) in [
        ("cqn", "the executable is a file of"),
        ("phold --seed 7", "the seed is 0 on rank 0, but 7 on rank 2"),
        ("phold --set mean=2s", "the parameter `mean` is 1s on rank 0, but 2s on rank 2"),
        ("phold --set remote=9", "on rank 2: `remote` is a probability"),
        ("phold --sed 1", "unexpected argument '--sed'"),
    ] {
        assert_fails_once(&mpirun(&[(2, "phold"), (1, other)]), 2, wanted);
    }
    // Only rank 0 opens the log, and the other goes on to a second simulation.
    assert_fails_once(&mpirun(&[(2, "cqn --protocol ideal --log no/such/folder")]), 2, "cannot write the log");
    assert_fails_once(&mpirun(&[(3, "phold --set remote=9")]), 2, "`remote` is a probability");
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs MPI")]
fn a_failure_of_the_model_ends_the_job_with_its_cause() {
    let line = "phold --set mean=300years --until 580years --set entities=8";
    let alone = execute(line, &[]);
    assert_fails_once(&mpirun(&[(3, line)]), 1, text(&alone.stderr).trim());
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs MPI")]
fn a_killed_rank_ends_the_job() {
    let job = launch(SHARED_MEMORY, &[(2, "phold --until 100days")]);
    let ranks = || {
        let threads = std::fs::read_dir(format!("/proc/{}/task", job.id())).unwrap().flatten();
        let children = threads.filter_map(|thread| std::fs::read_to_string(thread.path().join("children")).ok());
        Vec::from_iter(children.collect::<String>().split_whitespace().map(str::to_owned))
    };
    let is_running = |rank: &String| {
        let mut threads = std::fs::read_dir(format!("/proc/{rank}/task")).into_iter().flatten().flatten();
        threads.any(|thread| {
            std::fs::read_to_string(thread.path().join("comm")).is_ok_and(|name| name.starts_with("ges-core"))
        })
    };
    let deadline = Instant::now() + Duration::from_secs(120);
    while ranks().iter().filter(|rank| is_running(rank)).count() < 2 && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(20));
    }
    assert!(Command::new("sh").args(["-c", "kill -KILL $0", &ranks()[1]]).status().unwrap().success());
    assert_fails_once(&finish(job), 128 + 9, "exited on signal 9");
}

#[test]
#[cfg(not(feature = "mpi"))]
fn without_mpi_a_launcher_is_refused_unless_copies_are_wanted() {
    for variable in ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"] {
        let run = |ranks, standalone| {
            finish(start(
                Command::new(&EXAMPLES["quickstart"]).envs([(variable, ranks), ("GES_STANDALONE", standalone)]),
            ))
        };
        assert_fails_once(&run("4", ""), 2, &format!("one of 4 ranks ({variable}), but was built without MPI"));
        assert!(run("1", "").status.success() && run("4", "1").status.success());
    }
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs MPI")]
fn rank_0_serves_the_dashboard_the_monitor_and_the_trace_of_all() {
    let _ = std::fs::remove_dir_all(own_folder());
    let line = format!("{AUCTION} --json --dashboard 0 --paused --monitor m.csv --trace t.json");
    let (mut served, folder) = (Served::new(launch(SHARED_MEMORY, &[(2, &line)])), own_folder());
    assert_eq!(served.once("paused")["ranks"], 2);
    steer_and_repeat(&served, &folder);
    assert_eq!(served.exit_status(), Some(0));

    assert!(crate::csv_file(&folder.join("m.csv")).iter().any(|row| row["scope"] == "rank" && row["number"] == "1"));
    crate::succeed_in(&folder, "auction --scenario result.json --trace alone.json");
    assert!(std::fs::read(folder.join("t.json")).unwrap() == std::fs::read(folder.join("alone.json")).unwrap());
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs MPI")]
fn a_sweep_over_ranks_gives_the_tables_of_a_local_one() {
    let _ = std::fs::remove_dir_all(own_folder());
    let (line, folder) = (format!("{GRID} --precision response_s=8%"), own_folder());
    let output = mpirun(&[(3, &line)]);
    assert!(output.status.success(), "{}", text(&output.stderr));
    crate::succeed_in(&folder, &format!("{line} --out local"));
    assert_eq!(tables(&folder.join("sweep")), tables(&folder.join("local")));
    assert_fails_once(&mpirun(&[(2, "mm1 sweep --vary lod=1")]), 2, "did you mean `load`?");
}

#[cfg(all(target_env = "gnu", target_arch = "x86_64"))]
#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs MPI")]
fn ranks_whose_maths_differs_warn_once_unless_the_model_replaces_it() {
    let warnings = |example: &str, until: &str| {
        let folder = own_folder();
        std::fs::create_dir_all(&folder).unwrap();
        let mut command = Command::new("mpirun");
        command.env("TMPDIR", &folder).current_dir(folder);
        command.args("--allow-run-as-root --oversubscribe --bind-to none --mca oob_tcp_if_include lo".split(' '));
        command.args(SHARED_MEMORY.split(' '));
        for group in ["-np 2 env GLIBC_TUNABLES=", ": -np 1 env GLIBC_TUNABLES=glibc.cpu.hwcaps=-FMA,-AVX2"] {
            command.args(group.split(' ')).arg(&EXAMPLES[example]).args(["--until", until]);
        }
        let output = finish(start(&mut command));
        assert!(output.status.success(), "{}", text(&output.stderr));
        text(&output.stderr).matches("differ between ranks 0-1 and rank 2").count()
    };
    let has_fma = is_x86_feature_detected!("fma") && is_x86_feature_detected!("avx2");
    assert_eq!(warnings("cqn", "1ms"), usize::from(has_fma));
    assert_eq!(warnings("phold", "2s"), 0);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs MPI")]
fn the_script_for_grid_engine_gives_each_rank_the_slots_of_its_host() {
    let folder = own_folder();
    let _ = std::fs::remove_dir_all(&folder);
    std::fs::create_dir_all(&folder).unwrap();
    let script =
        crate::manual::blocks_of("guides/cluster.md", "sh").into_iter().find(|it| it.contains("PE_HOSTFILE")).unwrap();
    let small = "--set queues=8 --until 5ms";
    let script = script.replace("./cqn", EXAMPLES["cqn"].to_str().unwrap()).replace("--set queues=8192", small);
    let options = format!("mpirun --allow-run-as-root --oversubscribe --mca oob_tcp_if_include lo {SHARED_MEMORY}");
    std::fs::write(folder.join("job.sh"), script.replace("mpirun", &options)).unwrap();
    std::fs::write(folder.join("hosts"), "localhost 3 a.q UNDEFINED\nlocalhost 1 b.q UNDEFINED\n").unwrap();
    let mut bash = Command::new("bash");
    let output =
        finish(start(bash.arg("job.sh").env("PE_HOSTFILE", "hosts").env("TMPDIR", &folder).current_dir(&folder)));
    assert!(output.status.success(), "{}", text(&output.stderr));
    let result = crate::json_file(&folder.join("result.json"));
    assert_eq!((number(&result["ranks"]), result["events_per_core"].as_array().unwrap().len()), (2.0, 4));
    assert_eq!(gist(&result), gist(&json(&format!("cqn {small}"))));
}
