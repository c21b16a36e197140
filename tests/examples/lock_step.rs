//! `sweep --lock-step`.

use crate::sweeps::tables;
use crate::{csv_file, execute_in, folder, succeed_in};

#[test]
fn the_tables_and_the_digests_are_those_of_an_ordinary_sweep() {
    let folder = folder("lock-step-tables");
    for (name, grid) in [
        ("kernels", "--set events=20 --vary steps=30,50 --vary kernels=1,4 --replications 5"),
        (
            "wireless",
            "--until 5ms --set cells=2 --set terminals=2 --vary blocks=3,11 --vary paths=2,5 --vary vectorise=false,true --replications 2",
        ),
        (
            "mm1",
            "--until 5s --warm-up 0s --vary load=0.3,0.6 --change 2s:load=0.9 --replications 3 --precision response_s=40%",
        ),
    ] {
        succeed_in(&folder, &format!("{name} sweep {grid} --out {name}"));
        for (out, flags) in [("few", "--lock-step 3"), ("all", "--lock-step 64 --cores 1")] {
            let (status, _, stderr) = execute_in(&folder, &format!("{name} sweep {grid} {flags} --out {name}-{out}"));
            assert!(status == 0 && !stderr.contains("lock step"), "{stderr}");
            assert_eq!(tables(&folder.join(format!("{name}-{out}"))), tables(&folder.join(name)), "{name} {flags}");
        }
    }
}

#[test]
fn check_compares_the_forms_of_the_bundled_kernels() {
    let wireless = "wireless check --until 3ms --set cells=2 --set terminals=2 --set blocks=11 --set paths=5";
    for (line, name) in [
        ("kernels check --set events=20 --set steps=50 --set kernels=4", "generator 4"),
        (wireless, "fading"),
        (&format!("{wireless} --set vectorise=true"), "fading"),
    ] {
        assert!(succeed_in(&folder("lock-step-check"), line).contains(&format!("with the kernel {name:?} in batches")));
    }
}

#[test]
fn a_run_that_fails_crashes_or_hangs_harms_no_other() {
    let folder = folder("lock-step-failures");
    for (fault, flags, warning) in
        [("panic", "", ""), ("abort", "", "has crashed"), ("hang", "--timeout 3s", "has timed out")]
    {
        let line = format!("awkward sweep --vary fault={fault},none --replications 1 --cores 1 {flags}");
        execute_in(&folder, &format!("{line} --out {fault}"));
        let (status, _, stderr) = execute_in(&folder, &format!("{line} --lock-step 2 --out {fault}-2"));
        assert!(status == 1 && stderr.contains("1 of 2 runs have failed") && stderr.contains(warning), "{stderr}");
        let [ordinary, grouped] = ["", "-2"].map(|end| csv_file(&folder.join(format!("{fault}{end}/runs.csv"))));
        assert_eq!(grouped, ordinary);
    }
}

#[test]
fn what_cannot_go_with_it_is_refused() {
    let folder = folder("lock-step-refused");
    for (flags, cause) in [
        ("0", "1..=1024"),
        ("1025", "1..=1024"),
        ("4 --timing", "cannot go with `--timing`"),
        ("4 --vary cores=1,2", "cannot go with several cores"),
        ("4 --pool redis://127.0.0.1:1", "cannot go with `--pool`"),
    ] {
        let (status, _, stderr) = execute_in(&folder, &format!("mm1 sweep --lock-step {flags}"));
        assert!(status == 2 && stderr.contains(cause), "{flags}: {stderr}");
    }
}
