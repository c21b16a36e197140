//! Starts runs and measures them.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use crate::Result;

pub struct Bench {
    examples: PathBuf,
    pub rounds: u32,
}

#[derive(Clone, Copy)]
pub struct Sample {
    /// Events per second, without set-up.
    pub rate: f64,
    pub run_s: f64,
    /// The time of the process outside the run.
    pub other_s: f64,
    /// Of the largest process.
    pub peak_bytes: f64,
    pub null_messages: f64,
    pub remote_events: f64,
    pub moves: f64,
    pub moving_s: f64,
    /// The share of the events run that was not rolled back.
    pub committed: f64,
    /// The share of the run's time that the first core spent neither working nor waiting for another.
    pub paused: f64,
    /// The share of the work that a pool has spread over its threads.
    pub spread: f64,
}

/// A command that has ended.
pub struct Process {
    /// The JSON that the command has printed.
    pub result: serde_json::Value,
    pub seconds: f64,
    pub peak_bytes: f64,
}

impl Bench {
    /// Builds the examples as a user would.
    pub fn build(rounds: u32, mpi: bool, pool: bool) -> Result<Self> {
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args(["build", "--release", "--target-dir", "target"]).current_dir(&root);
        cargo.args(
            [
                "phold",
                "rpc",
                "cqn",
                "auction",
                "synthetic",
                "transfers",
                "mm1",
                "batch",
                "bursts",
                "chord",
                "kernels",
                "mesh",
                "modules",
                "raft",
                "torus",
                "wireless",
            ]
            .into_iter()
            .flat_map(|name| ["--example", name]),
        );
        cargo.args(mpi.then_some("--features=mpi"));
        cargo.args(pool.then_some("--features=pool"));
        if !cargo.status()?.success() {
            return Err("the examples do not build".into());
        }
        Ok(Self { examples: root.join("target/release/examples"), rounds })
    }

    pub fn example(&self, name: &str) -> PathBuf {
        self.examples.join(name)
    }

    /// A file among the build's own.
    pub fn scratch(&self, name: &str) -> PathBuf {
        self.examples.with_file_name(format!("bench-{name}"))
    }

    /// The samples of each command line, round by round.
    pub fn interleave(&self, lines: &[&str]) -> Result<Vec<Vec<Sample>>> {
        self.interleave_with(lines, &[])
    }

    /// Likewise, with `more` arguments for all, which may hold spaces.
    pub fn interleave_with(&self, lines: &[&str], more: &[String]) -> Result<Vec<Vec<Sample>>> {
        let mut samples = vec![Vec::new(); lines.len()];
        for _ in 0..self.rounds {
            for (line, samples) in lines.iter().zip(&mut samples) {
                samples.push(self.run(line, more).map_err(|error| format!("{line}: {error}"))?);
            }
        }
        Ok(samples)
    }

    /// A line starts with an example, or with a hidden subcommand of this program. `shm` or `tcp` in front runs the
    /// example as two ranks of Open MPI, on shared memory or on the loopback interface.
    pub fn execute(&self, line: &str, more: &[String]) -> Result<Process> {
        let words: Vec<_> = line.split(' ').collect();
        let (mut command, words) = match words[0] {
            "peer" | "extreme" => (Command::new(std::env::current_exe()?), &words[..]),
            "shm" => (mpirun("self,vader", &self.example(words[1])), &words[2..]),
            "tcp" => (mpirun("self,tcp", &self.example(words[1])), &words[2..]),
            example => (Command::new(self.example(example)), &words[1..]),
        };
        command.args(words).args((!matches!(words, ["peer" | "extreme", ..])).then_some("--json"));
        let (start, mut output) = (Instant::now(), String::new());
        let mut child = command.args(more).stdout(Stdio::piped()).spawn()?;
        child.stdout.take().ok_or("no output")?.read_to_string(&mut output)?;
        // Unlike `Child::wait`, this tells the peak memory.
        // SAFETY: all zeroes is a valid `rusage`, and both pointers are good for the call.
        let (status, usage) = unsafe {
            let (mut status, mut usage) = (-1, std::mem::zeroed::<libc::rusage>());
            libc::wait4(child.id().cast_signed(), &mut status, 0, &mut usage);
            (status, usage)
        };
        if status != 0 {
            return Err("the run failed".into());
        }
        let seconds: f64 = start.elapsed().as_secs_f64();
        // Linux counts in KiB.
        Ok(Process { result: serde_json::from_str(&output)?, seconds, peak_bytes: usage.ru_maxrss as f64 * 1024.0 })
    }

    /// Measures a run, whose line is as for [`execute`](Self::execute).
    pub fn run(&self, line: &str, more: &[String]) -> Result<Sample> {
        let Process { result, seconds, peak_bytes } = self.execute(line, more)?;
        let [Some(events), Some(wall_s)] = ["events", "wall_s"].map(|key| result[key].as_f64()) else {
            return Err("the result lacks its events or its time".into());
        };
        let [null_messages, remote_events, moves, moving_s, committed] =
            ["null_messages", "remote_events", "migrations", "migration_s", "committed_share"]
                .map(|key| result[key].as_f64().unwrap_or(0.0));
        let parts = result["time_per_core"][0].as_object().into_iter().flat_map(|parts| parts.values());
        let paused = 1.0 - parts.filter_map(serde_json::Value::as_f64).sum::<f64>() / wall_s;
        Ok(Sample {
            rate: events / wall_s,
            run_s: wall_s,
            other_s: seconds - wall_s,
            peak_bytes,
            null_messages,
            remote_events,
            moves,
            moving_s,
            committed,
            paused,
            spread: result["pool"]["spread_share"].as_f64().unwrap_or(0.0),
        })
    }
}

fn mpirun(transports: &str, program: &Path) -> Command {
    let mut command = Command::new("mpirun");
    command.args(
        "-np 2 --allow-run-as-root --mca pml ob1 --mca oob_tcp_if_include lo --mca btl_tcp_if_include lo".split(' '),
    );
    command.args(["--mca", "btl", transports]).arg(program).stdin(Stdio::null());
    command
}

/// A file of the reference data.
pub fn reference(name: &str) -> Result<PathBuf> {
    Ok(PathBuf::from(std::env::var_os("GES_REFERENCE").ok_or("GES_REFERENCE must name the reference data")?).join(name))
}

/// The number at a JSON pointer into a result.
pub fn number(result: &serde_json::Value, pointer: &str) -> f64 {
    result.pointer(pointer).and_then(serde_json::Value::as_f64).unwrap_or(f64::NAN)
}

pub fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2].midpoint(values[(values.len() - 1) / 2])
}

/// The median of one figure.
pub fn middle(samples: &[Sample], of: fn(&Sample) -> f64) -> f64 {
    median(samples.iter().map(of))
}

/// How many times as fast `run` is as `base`.
pub fn ratio(run: &[Sample], base: &[Sample]) -> f64 {
    median(run.iter().zip(base).map(|(run, base)| run.rate / base.rate))
}
