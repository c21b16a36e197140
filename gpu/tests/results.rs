//! The GPU computes what the CPU does. Mesa's software Vulkan serves as one.

use std::path::Path;
use std::process::Command;

const FOLDER: &str = env!("CARGO_TARGET_TMPDIR");

/// Runs the model for at most five minutes, and returns all that it has printed.
fn succeed(line: &str) -> String {
    let mut command = Command::new("timeout");
    command.args(["300", env!("CARGO_BIN_EXE_ges-gpu-example")]).args(line.split(' ')).current_dir(FOLDER);
    let output = command.output().unwrap();
    let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert!(output.status.success(), "{printed}");
    printed
}

#[test]
fn a_batch_on_the_gpu_has_the_outputs_of_single_calls_on_the_cpu() {
    assert!(succeed("check --set events=20").contains("with the kernel \"generator\" in batches"));
}

#[test]
fn a_sweep_on_the_gpu_has_the_table_of_an_ordinary_one() {
    let table = |out: &str, flags: &str| {
        let folder = Path::new(FOLDER).join(out);
        let _ = std::fs::remove_dir_all(&folder);
        let printed =
            succeed(&format!("sweep --set events=40 --vary steps=100,2000 --replications 8 --out {out}{flags}"));
        assert!(!printed.contains("lock step"), "{printed}");
        std::fs::read_to_string(folder.join("runs.csv")).unwrap()
    };
    assert_eq!(table("gpu", " --lock-step 16 --cores 1"), table("cpu", ""));
}
