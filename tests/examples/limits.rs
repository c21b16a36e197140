//! Input beyond the limits is refused before it takes much memory, and input that exhausts the memory is named.

#![cfg(target_os = "linux")]

use std::fs;
use std::path::Path;
use std::process::{Command, Output};

use crate::{command_in, finish, folder, start, succeed_in, text};

/// Runs an example in so many megabytes of address space, after the shell commands of `before`.
fn capped(folder: &Path, megabytes: u32, before: &str, line: &str) -> Output {
    let example = command_in(folder, line);
    let script = format!(r#"ulimit -c 0; ulimit -v {megabytes}000; {before} exec "$0" "$@""#);
    let mut shell = Command::new("sh");
    shell.args(["-c", &script]).arg(example.get_program()).args(example.get_args()).current_dir(folder);
    finish(start(&mut shell))
}

/// Runs an example in 500 MB of address space, with what the shell command `source` prints as its input.
#[track_caller]
fn assert_refused(folder: &Path, source: &str, line: &str, wanted: &str) {
    let output = capped(folder, 500, &format!("{source} |"), line);
    let stderr = text(&output.stderr);
    assert!(output.status.code() == Some(2) && stderr.contains(wanted), "{line}: {stderr}");
}

#[test]
fn huge_and_endless_files() {
    let folder = folder("limits-files");
    // All but its start is a hole, which takes no room on the disk.
    fs::write(folder.join("huge"), "\n".repeat(100_000)).unwrap();
    fs::File::options().write(true).open(folder.join("huge")).unwrap().set_len(5 << 30).unwrap();
    for (flag, limit) in [
        ("mm1 --scenario=", "4 MiB"),
        ("phold --platform=", "1024 MiB"),
        ("transfers --set=input=", "1024 MiB"),
        ("batch --set=trace=", "4 GiB"),
    ] {
        assert_refused(&folder, "true", &format!("{flag}huge"), &format!("larger than the limit of {limit}"));
        assert_refused(&folder, "true", &format!("{flag}/dev/zero"), "is not text");
    }
    fs::remove_file(folder.join("huge")).unwrap();
    assert_refused(&folder, "yes", "mm1 --scenario=/dev/stdin", "larger than the limit of 4 MiB");
    assert_refused(&folder, "yes", "batch --set=trace=/dev/stdin", "line 21: ");
}

#[test]
fn counts_and_nesting() {
    let folder = folder("limits-counts");
    let cluster = r#"<cluster id="c" radical="1-1000000000" speed="1Gf" bw="1Gbps" lat="1us"/>"#;
    for (flag, content, wanted) in [
        ("phold --platform", format!(r#"<platform version="4.1">{cluster}</platform>"#), "at most 8388608 hosts"),
        ("mm1 --scenario", format!("a = {}{}", "[".repeat(40), "]".repeat(40)), "nested more than 32 deep"),
        ("mm1 --scenario", format!(r#"{{"a": {}{}}}"#, "[".repeat(40), "]".repeat(40)), "nested more than 32 deep"),
        ("mm1 --scenario", format!("{} = [{}]", "k".repeat(99_999), "1,".repeat(9999)), "at most 1000 bytes"),
        ("mm1 --scenario", "\n".to_owned(), "it is empty"),
    ] {
        fs::write(folder.join("input"), content).unwrap();
        assert_refused(&folder, "true", &format!("{flag} input"), wanted);
    }
    assert_refused(&folder, "true", "mm1 --cores 100000", "1024");
}

/// The program takes about 20 MB, and the thread of an event core 64 MiB.
const SMALL_CAP: u32 = 110;

#[test]
fn a_file_that_exhausts_the_memory_is_named() {
    let folder = folder("limits-memory");
    let cluster = r#"<cluster id="c" radical="1-8000000" speed="1Gf" bw="1Gbps" lat="1us"/>"#;
    let nodes = String::from_iter((0..400_000).map(|id| format!("node [ id {id} ]\n")));
    for (name, content) in [
        ("big.xml", format!(r#"<platform version="4.1">{cluster}</platform>"#)),
        ("big.gml", format!("graph [\n{nodes}]")),
        ("big.toml", format!("a = [{}]", "[1],".repeat(900_000))),
        ("big.json", format!(r#"{{"jobs": [{}{{}}]}}"#, "{},".repeat(900_000))),
        ("big.swf", format!("; MaxProcs: 1\n{}", format!("{}\n", "1 ".repeat(18)).repeat(300_000))),
        ("big.csv", format!("src,dst,start_s,bytes\n{}", "h0,h1,0,1\n".repeat(300_000))),
    ] {
        fs::write(folder.join(name), content).unwrap();
    }
    succeed_in(&folder, "phold --set entities=20000 --until 1ns --checkpoint big.ckpt");
    for (flag, name) in [
        ("phold --platform=", "big.xml"),
        ("phold --platform=", "big.gml"),
        ("mm1 --scenario=", "big.toml"),
        ("batch --set=trace=", "big.json"),
        ("batch --set=trace=", "big.swf"),
        ("transfers --set=input=", "big.csv"),
        ("phold --restore=", "big.ckpt"),
    ] {
        let output = capped(&folder, SMALL_CAP, "export RUST_BACKTRACE=0;", &format!("{flag}{name}"));
        assert_out_of_memory(&output, name);
    }
    // Printing a backtrace hides the cause of the abort.
    assert_out_of_memory(
        &capped(&folder, SMALL_CAP, "export RUST_BACKTRACE=1;", "mm1 --scenario=big.toml"),
        "big.toml",
    );
    fs::remove_dir_all(folder).unwrap();
}

#[track_caller]
fn assert_out_of_memory(output: &Output, file: &str) {
    let stderr = text(&output.stderr);
    let is_named = |line: &str| line.starts_with("error: ") && line.contains("out of memory") && line.contains(file);
    assert!(output.status.code() == Some(2) && stderr.lines().any(is_named), "{file}: {}: {stderr}", output.status);
}

#[test]
fn exhausted_memory_without_a_file_is_a_failed_run_and_another_abort_stays_one() {
    let folder = folder("limits-aborts");
    let output = capped(&folder, SMALL_CAP, "export RUST_BACKTRACE=0;", "phold --set entities=10000000");
    assert!(output.status.code() == Some(1) && text(&output.stderr).contains("error: out of memory"), "{output:?}");
    let output = capped(&folder, 2000, "export RUST_BACKTRACE=0;", "awkward --set fault=abort");
    assert!(output.status.code().is_none() && !text(&output.stderr).contains("memory"), "{output:?}");
}
