//! Crates outside the workspace that depend on GES as a user's crate does: one on the release, one on the working tree.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

const RELEASE: &str = "dd13906adf3ec95b05647fc3eeec0fc44e76b98f";

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2).unwrap()
}

/// Returns a folder for one test, whose subfolder `release` has the files of the release.
pub fn folder_with_release(test: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("first-release").join(test);
    let release = folder.join("release");
    let _ = fs::remove_dir_all(&release);
    fs::create_dir_all(&release).unwrap();
    let archive = folder.join("release.tar");
    let mut git = Command::new("git");
    git.current_dir(repository()).args(["archive", RELEASE, "--output"]).arg(&archive);
    assert!(
        git.status().unwrap().success(),
        "this needs commit {RELEASE}; in a shallow clone, `git fetch --unshallow`"
    );
    succeed(Command::new("tar").current_dir(release).arg("-xf").arg(archive));
    folder
}

/// Returns what the command has printed to standard output.
#[track_caller]
pub fn succeed(command: &mut Command) -> String {
    let output = command.stdin(Stdio::null()).output().unwrap();
    assert!(output.status.success(), "{command:?}\n{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

pub struct UserCrate {
    folder: PathBuf,
    /// Both crates of a test build here, and so share the dependencies that have not changed. Their own files cannot
    /// be mixed up, since Cargo knows a dependency outside the workspace by its absolute path.
    pub target: PathBuf,
}

impl UserCrate {
    /// Makes a crate on the copy of GES in `ges`, with the dependencies of that copy's lock file. `manifest` continues
    /// the section `[dependencies]`.
    pub fn new(parent: &Path, name: &str, ges: &Path, manifest: &str) -> Self {
        let folder = parent.join(name);
        fs::create_dir_all(&folder).unwrap();
        let manifest = format!(
            "[workspace]
            [package]
            name = {name:?}
            edition = \"2024\"
            [lib]
            path = \"lib.rs\"
            [profile.dev]
            debug = false
            [dependencies]
            ges-sim = {{ path = {ges:?} }}
            {manifest}"
        );
        fs::write(folder.join("Cargo.toml"), manifest).unwrap();
        fs::write(folder.join("lib.rs"), "").unwrap();
        fs::copy(ges.join("Cargo.lock"), folder.join("Cargo.lock")).unwrap();
        Self { folder, target: parent.join("target") }
    }

    pub fn cargo(&self) -> Command {
        let mut cargo = Command::new(env!("CARGO"));
        cargo.current_dir(&self.folder).env("CARGO_TARGET_DIR", &self.target);
        cargo
    }
}
