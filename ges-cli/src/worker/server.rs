//! The private server of `--pool local`. It listens only on a socket in a folder of the user's own, and keeps no files.

use std::io;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use ges_core::{Error, Result};
use ges_runtime::jobs::StoreError;

use crate::children;
use crate::jobs::connect;

const PROGRAMS: [&str; 2] = ["valkey-server", "redis-server"];
const LONGEST_START: Duration = Duration::from_secs(30);

pub(super) struct PrivateServer {
    process: Child,
    pub url: String,
}

impl PrivateServer {
    pub fn start(folder: &Path) -> Result<Self> {
        let socket = folder.join("socket");
        let spawn = |program: &str| {
            let mut command = Command::new(program);
            command.args([
                "--port",
                "0",
                "--save",
                "",
                "--loglevel",
                "warning",
                "--unixsocketperm",
                "700",
                "--unixsocket",
            ]);
            command.arg(&socket).current_dir(folder).stdin(Stdio::null()).stdout(Stdio::piped()).spawn()
        };
        let is_found =
            |spawned: &io::Result<Child>| !spawned.as_ref().is_err_and(|cause| cause.kind() == io::ErrorKind::NotFound);
        let lacking = || Error::input("the PATH has neither `valkey-server` nor `redis-server`; install one of them");
        let process: Child =
            PROGRAMS.into_iter().map(spawn).find(is_found).ok_or_else(lacking)?.map_err(Error::input)?;
        let segment =
            |name: &str| form_urlencoded::byte_serialize(name.as_bytes()).collect::<String>().replace('+', "%20");
        let path: String = Vec::from_iter(socket.to_string_lossy().split('/').map(segment)).join("/");
        let mut server = Self { process, url: format!("unix://{path}?pass=") };
        server.wait_until_ready()?;
        Ok(server)
    }

    fn wait_until_ready(&mut self) -> Result<()> {
        let start = Instant::now();
        let store = connect(&self.url)?.store;
        loop {
            if let Ok(Some(status)) = self.process.try_wait() {
                let last: Vec<String> = children::last_lines(children::lines(self.process.stdout.take()));
                return Err(Error::input(format_args!("the server has ended with {status}: {}", last.join(" "))));
            }
            match store.overview() {
                Err(StoreError::Unreachable(_)) if start.elapsed() < LONGEST_START => {
                    std::thread::sleep(Duration::from_millis(5))
                }
                other => return Ok(other.map(drop)?),
            }
        }
    }
}

impl Drop for PrivateServer {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
