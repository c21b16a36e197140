//! The flags for a pool of machines.

use std::time::Duration;

use clap::Args;

use super::experiment::parse_cores;
use crate::values::parse_duration;

/// What `--pool` takes in place of a URL, for a private pool on this machine.
pub(crate) const LOCAL: &str = "local";

// A URL is plain text to `clap`, whose errors would repeat it with its password.
#[derive(Args, Clone)]
pub(crate) struct SubmitArgs {
    /// Have the workers of this Redis or Valkey server do the work; "local" starts a private server and workers
    #[arg(long, value_name = "URL")]
    pub pool: Option<String>,
    /// Wait until so many workers are free; with "local", start so many
    #[arg(long, value_name = "N", requires = "pool", value_parser = parse_count::<1, 100_000>)]
    pub workers: Option<usize>,
    /// The real time after which a silent worker is given up [default: 10s]
    #[arg(long, value_name = "TIME", requires = "pool", value_parser = parse_duration)]
    pub lease_timeout: Option<Duration>,
}

#[derive(Args, Clone)]
pub(crate) struct LeaseArgs {
    #[command(flatten)]
    pub submit: SubmitArgs,
    /// The number of work units; it never changes the result [default: two for each worker, and at least 4]
    #[arg(long, value_name = "N", requires = "pool", value_parser = parse_cores)]
    pub units: Option<usize>,
    /// A further server for states and messages; may be repeated
    #[arg(long, value_name = "URL", requires = "pool")]
    pub store: Vec<String>,
}

#[derive(Args)]
#[command(args_override_self = true)]
pub(crate) struct WorkerArgs {
    /// The Redis or Valkey server of the pool
    #[arg(long, value_name = "URL")]
    pub pool: String,
    /// The number of tasks to do at once, each of which counts as a worker [default: one for each CPU]
    #[arg(long, value_name = "N", value_parser = parse_cores)]
    pub cores: Option<usize>,
    /// The most units that each worker keeps in memory between two leases
    #[arg(long, value_name = "N", default_value_t = 8, value_parser = parse_count::<0, 1000>)]
    pub cache: usize,
    /// A further server that jobs may name, with the login for it; may be repeated
    #[arg(long, value_name = "URL")]
    pub store: Vec<String>,
    /// Starts the server of `--pool local` too, and ends with standard input.
    #[arg(long, hide = true)]
    pub private: bool,
}

#[derive(Args)]
#[command(args_override_self = true)]
pub(crate) struct PoolArgs {
    /// The Redis or Valkey server of the pool
    #[arg(long, value_name = "URL")]
    pub pool: String,
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
    /// End this job, and delete all that the servers have of it
    #[arg(long, value_name = "JOB")]
    pub cancel: Option<String>,
    /// A further server of the job to cancel, with the login for it; may be repeated
    #[arg(long, value_name = "URL", requires = "cancel")]
    pub store: Vec<String>,
}

fn parse_count<const LEAST: usize, const MOST: usize>(text: &str) -> Result<usize, String> {
    let count: Option<usize> = text.trim().parse().ok().filter(|count| (LEAST..=MOST).contains(count));
    count.ok_or_else(|| format!("write a whole number from {LEAST} to {MOST}"))
}
