//! A Redis server or sentinel of one test's own.

use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use crate::served::eventually;
use crate::text;

/// The program, which `GES_TEST_SERVER` can make `valkey-server`.
fn program() -> String {
    std::env::var("GES_TEST_SERVER").unwrap_or_else(|_| "redis-server".to_owned())
}

pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// Dropping it kills the server.
pub struct Server {
    process: Option<Child>,
    folder: PathBuf,
    is_sentinel: bool,
    pub port: u16,
    pub url: String,
}

impl Server {
    /// `settings` are lines of its configuration.
    pub fn start(folder: &Path, settings: &str) -> Self {
        let port = free_port();
        let folder = folder.join(format!("server-{port}"));
        std::fs::create_dir_all(&folder).unwrap();
        let is_sentinel = settings.starts_with("sentinel");
        let saving = if is_sentinel { "" } else { "save \"\"" };
        std::fs::write(
            folder.join("conf"),
            format!("bind 127.0.0.1\nport {port}\nlogfile log\n{saving}\n{settings}\n"),
        )
        .unwrap();
        let mut server = Self { process: None, folder, is_sentinel, port, url: format!("redis://127.0.0.1:{port}") };
        server.restart();
        server
    }

    /// Starts the server from its files.
    pub fn restart(&mut self) {
        let mut command = Command::new(program());
        command.arg(self.folder.join("conf")).args(self.is_sentinel.then_some("--sentinel")).current_dir(&self.folder);
        self.process = Some(command.stdin(Stdio::null()).spawn().unwrap());
        eventually("the server", || TcpStream::connect(("127.0.0.1", self.port)).ok());
    }

    pub fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.kill().and_then(|()| process.wait()).unwrap();
        }
    }

    pub fn ask(&self, words: &[&str]) -> String {
        let output = Command::new("redis-cli")
            .args(["-h", "127.0.0.1", "-p", &self.port.to_string()])
            .args(words)
            .output()
            .unwrap();
        text(&output.stdout).trim().to_owned()
    }

    /// Requires that no key is left but that of the workers which are still there.
    #[track_caller]
    pub fn assert_no_jobs(&self) {
        assert_eq!(self.ask(&["KEYS", "*"]).replace("ges:1:workers", "").trim(), "");
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}
