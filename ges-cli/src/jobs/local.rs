//! `--pool local`: a process that runs a private server and its workers, for as long as this process lives.

use std::io::{self, BufRead, BufReader};
use std::process::{Child, Stdio};

use ges_core::{Error, Result};

use crate::args::{LOCAL, flag};
use crate::scenario::record;

pub(super) struct LocalPool {
    process: Child,
    pub url: String,
}

impl LocalPool {
    pub fn start(workers: usize) -> Result<Self> {
        let refuse = |cause: String| Error::input(format_args!("cannot start a local pool: {cause}"));
        let mut pool: Self = Self::spawn(workers).map_err(|cause| refuse(cause.to_string()))?;
        // The process prints one line: the URL of its server, or why it has none.
        let line: Option<String> = pool.process.stdout.take().and_then(|out| BufReader::new(out).lines().next()?.ok());
        pool.url = line.unwrap_or_else(|| "its process has ended".to_owned());
        if pool.url.starts_with("unix://") { Ok(pool) } else { Err(refuse(pool.url.clone())) }
    }

    fn spawn(workers: usize) -> io::Result<Self> {
        let mut command = record::own_command()?;
        command.args(["worker", "--private", &flag("pool", LOCAL), &flag("cores", workers)]);
        // Ctrl-C must not end the pool before the run has taken its checkpoint from it.
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(&mut command, 0);
        Ok(Self { process: command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?, url: String::new() })
    }
}

impl Drop for LocalPool {
    fn drop(&mut self) {
        // This closes the standard input of the process, at which that ends.
        let _ = self.process.wait();
    }
}
