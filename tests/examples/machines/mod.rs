//! Runs and sweeps on a pool of machines, with real servers on loopback. They need `--features pool`, and `redis-server`,
//! `redis-cli` and `openssl` on the PATH.

mod faults;
mod logins;
mod queue;
mod runs;
mod server;

use std::path::Path;
use std::process::{Child, Command};

use serde_json::Value;
pub use server::Server;

use crate::served::eventually;
use crate::{command_in, finish, gist, json_in, start, text};

/// A run of 1,200 lookaheads, with suspended calls in every unit.
const LONG: &str = "cqn --until 120ms --set queues=8 --set servers=4";

/// A process that is killed, with all that it has started, when this is dropped.
pub struct Process(Option<Child>);

impl Process {
    fn spawn(command: &mut Command) -> Self {
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(command, 0);
        Self(Some(start(command)))
    }

    fn start(folder: &Path, line: &str) -> Self {
        Self::spawn(command_in(folder, line).env("TMPDIR", folder))
    }

    /// A worker of the example that `line` begins with.
    pub fn worker(folder: &Path, line: &str, flags: &str) -> Self {
        Self::start(folder, &format!("{} worker {flags}", line.split(' ').next().unwrap()))
    }

    /// Sends a signal to the process and to those that it has started.
    fn signal(&self, name: &str) {
        let kill = format!("kill -s {name} -- -{} 2>/dev/null", self.0.as_ref().unwrap().id());
        Command::new("sh").args(["-c", &kill]).status().unwrap();
    }

    fn has_ended(&mut self) -> bool {
        self.0.as_mut().unwrap().try_wait().unwrap().is_some()
    }

    /// The exit status, and what it has printed to standard output and to standard error.
    fn finish(mut self) -> (Option<i32>, String, String) {
        let output = finish(self.0.take().unwrap());
        (output.status.code(), text(&output.stdout).to_owned(), text(&output.stderr).to_owned())
    }

    /// Requires the result of `line` on one core. Returns the figures of the leases, and what went to standard error.
    #[track_caller]
    fn finish_as(self, folder: &Path, line: &str) -> (Value, String) {
        let (status, stdout, stderr) = self.finish();
        assert_eq!(status, Some(0), "{stderr}");
        let result: Value = serde_json::from_str(&stdout).unwrap();
        assert_eq!(gist(&result), gist(&json_in(folder, line)), "{line}");
        (result["leases"].clone(), stderr)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if self.0.is_some() {
            self.signal("KILL");
            self.0.take().unwrap().wait().unwrap();
        }
    }
}

/// What the command `pool` says. It is null while the server cannot be asked.
fn overview(url: &str) -> Value {
    serde_json::from_slice(&crate::execute(&format!("cqn pool --json --pool {url}"), &[]).stdout).unwrap_or_default()
}

/// Waits until the first job, a run, has come to this many simulated milliseconds.
#[track_caller]
fn wait_until_at(url: &str, millis: f64) {
    eventually("the progress", || {
        let seconds: f64 =
            overview(url)["jobs"][0]["progress"].as_str()?.strip_prefix("at ")?.strip_suffix(" s")?.parse().ok()?;
        (1000.0 * seconds >= millis).then_some(())
    });
}

#[test]
#[cfg(not(feature = "pool"))]
fn a_model_without_the_feature_names_it() {
    for command in ["worker", "pool", "run", "sweep"] {
        let (status, _, stderr) =
            crate::execute_in(&crate::folder("machines-absent"), &format!("mm1 {command} --pool redis://127.0.0.1:1"));
        assert!(status == 2 && stderr.contains("--features pool"), "{command}: {stderr}");
    }
}
