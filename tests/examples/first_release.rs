//! Checkpoints of `transfers` on topology files, as the first release wrote them at 500 ms. They are never written again.
//!
//! Those named `fma` and `no-fma` are from glibc 2.36 with and without `GLIBC_TUNABLES=glibc.cpu.hwcaps=-FMA,-AVX2`.
//! Those named `truncating` are from a maths library that rounds every result towards zero.

use std::fs;
use std::path::{Path, PathBuf};

use crate::{command_in, execute_in, finish, folder, start, succeed_in, text};

const OLD_READING: &str = "read this topology file differently";
const UNVERIFIED: &str = "cannot be verified";
const MATHS: [&str; 2] = ["", "glibc.cpu.hwcaps=-FMA,-AVX2"];

/// A folder with a copy of the files, which the checkpoints name without a path.
fn copy(name: &str) -> PathBuf {
    let copy = folder(&format!("first-release-{name}"));
    for entry in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/examples/first_release")).unwrap() {
        let entry = entry.unwrap();
        fs::copy(entry.path(), copy.join(entry.file_name())).unwrap();
    }
    copy
}

fn edit(path: PathBuf, from: &str, to: &str) {
    let text = fs::read_to_string(&path).unwrap();
    assert!(text.contains(from));
    fs::write(path, text.replacen(from, to, 1)).unwrap();
}

/// What a run prints, and its warnings.
#[track_caller]
fn run(folder: &Path, flags: &str, maths: &str) -> (String, String) {
    let output = finish(start(command_in(folder, &format!("transfers {flags}")).env("GLIBC_TUNABLES", maths)));
    assert!(output.status.success(), "{flags}: {}", text(&output.stderr));
    let warnings = text(&output.stderr).lines().filter(|line| line.starts_with("warning")).collect();
    (text(&output.stdout).to_owned(), warnings)
}

fn finish_times(printed: &str) -> Vec<&str> {
    printed.lines().skip(1).map(|line| line.rsplit(',').next().unwrap()).collect()
}

#[track_caller]
fn assert_refused(folder: &Path, checkpoint: &str, wanted: &str) {
    let (status, _, stderr) = execute_in(folder, &format!("transfers --restore {checkpoint}.ckpt"));
    assert!(status == 2 && stderr.contains(wanted), "{checkpoint}: {stderr}");
}

#[test]
fn they_open_whichever_maths_wrote_them_and_whichever_reads_them() {
    let folder = copy("maths");
    for (graph, writers) in [("line", &["fma", "no-fma", "truncating"][..]), ("long-line", &["fma", "no-fma"])] {
        let whole = succeed_in(&folder, &format!("transfers --platform {graph}.gml --set input=line.csv"));
        for (writer, maths) in writers.iter().flat_map(|writer| MATHS.map(|maths| (writer, maths))) {
            let (printed, warnings) = run(&folder, &format!("--restore {graph}-{writer}.ckpt"), maths);
            assert_eq!(printed, whole, "{graph} {writer} {maths}");
            // Under another library than glibc, the search starts too far from the values of the long line.
            assert!(warnings.is_empty() || graph != "line" && cfg!(not(target_env = "gnu")), "{warnings}");
        }
    }
}

#[test]
fn one_that_cannot_be_verified_opens_with_a_warning() {
    let folder = copy("unverified");
    let (printed, warnings) = run(&folder, "--restore long-line-truncating.ckpt", "");
    assert_eq!(printed, succeed_in(&folder, "transfers --platform long-line.gml --set input=line.csv"));
    assert!(warnings.contains(UNVERIFIED), "{warnings}");
}

#[test]
fn a_changed_network_is_refused() {
    for (file, from, to, checkpoint) in [
        ("line.gml", "53.47", "53.4700001", "line-fma"),
        ("line.gml", "16Mbps", "17Mbps", "line-no-fma"),
        ("long-line.gml", "graph [", "graph [ node [ id 99 lat 0 lon 0 ]", "long-line-fma"),
        ("long-line.gml", "graph [", r#"graph [ edge [ source 0 target 9 latency "1us" ]"#, "long-line-no-fma"),
        ("one-way.xml", "1MBps", "2MBps", "one-way"),
        ("shadow.gml", "4 ms", "5 ms", "shadow"),
    ] {
        let folder = copy("changed");
        edit(folder.join(file), from, to);
        assert_refused(&folder, checkpoint, "the network was");
    }
}

#[test]
fn they_go_on_under_the_reading_that_wrote_them() {
    let folder = copy("reading");
    for (checkpoint, wanted, is_read_differently) in [
        ("one-way", &["0.002", "1.05"][..], false),
        ("bypass", &["0.002", "1.05"], true),
        ("shadow", &["0", "10.03", "20.03"], true),
        ("entities", &["1.003"], true),
    ] {
        // A checkpoint of the restored run keeps that reading.
        run(&folder, &format!("--restore {checkpoint}.ckpt --until 700ms --checkpoint {checkpoint}-next.ckpt"), "");
        for name in [checkpoint.to_owned(), format!("{checkpoint}-next")] {
            let (printed, warnings) = run(&folder, &format!("--restore {name}.ckpt --cores 2"), "");
            assert_eq!(
                (finish_times(&printed), warnings.contains(OLD_READING)),
                (wanted.to_vec(), is_read_differently)
            );
        }
    }
}

#[test]
fn a_new_checkpoint_notices_what_the_first_release_passed_over() {
    for (file, input, from, to, wanted) in [
        ("shadow.gml", "shadow.csv", "packet_loss 0.0", "packet_loss 0.1", "routes and losses was"),
        ("shadow.gml", "shadow.csv", "8 Mbit", "9 Mbit", "the network was"),
        ("bypass.xml", "bypass.csv", "YES", "NO", "the network was"),
        ("long-line.gml", "line.csv", "53.47", "53.4700001", "the network was"),
    ] {
        let folder = copy("new");
        let experiment = format!("--platform {file} --set input={input}");
        run(&folder, &format!("{experiment} --until 500ms --checkpoint new.ckpt"), MATHS[0]);
        assert_eq!(run(&folder, "--restore new.ckpt", MATHS[1]).0, run(&folder, &experiment, MATHS[0]).0);
        edit(folder.join(file), from, to);
        assert_refused(&folder, "new", wanted);
    }
}
