//! Input beyond the limits is refused before it takes much memory.

#![cfg(target_os = "linux")]

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::{command_in, finish, folder, start, text};

/// Runs an example in 500 MB of address space, with what the shell command `source` prints as its input.
#[track_caller]
fn assert_refused(folder: &Path, source: &str, line: &str, wanted: &str) {
    let (example, script) = (command_in(folder, line), format!(r#"ulimit -v 500000; {source} | exec "$0" "$@""#));
    let mut shell = Command::new("sh");
    shell.args(["-c", &script]).arg(example.get_program()).args(example.get_args()).current_dir(folder);
    let output = finish(start(&mut shell));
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
