//! An example that serves on loopback, and a client for it.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::Child;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::{command_in, start};

const PATIENCE: Duration = Duration::from_secs(120);

pub fn connect(address: &str) -> TcpStream {
    let stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

/// The status and the body. `head` has the lines after the first.
pub fn http(address: &str, request: &str, head: &str, body: &str) -> (u16, String) {
    let mut stream = connect(address);
    let whole = format!("{request} HTTP/1.1\r\n{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len());
    stream.write_all(whole.as_bytes()).unwrap();
    let mut answer = BufReader::new(stream);
    let head =
        Vec::from_iter((&mut answer).lines().map(|line| line.unwrap().to_lowercase()).take_while(|it| !it.is_empty()));
    let length = head.iter().find_map(|line| line.strip_prefix("content-length:")).unwrap().trim().parse().unwrap();
    (head[0][9..12].parse().unwrap(), std::io::read_to_string(answer.take(length)).unwrap())
}

#[track_caller]
pub fn eventually<T>(what: &str, mut found: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        match found() {
            Some(found) => return found,
            None => assert!(start.elapsed() < PATIENCE, "{what} does not come"),
        }
        std::thread::sleep(Duration::from_millis(20));
    }
}

pub fn lines_of(pipe: impl Read + Send + 'static) -> Receiver<String> {
    let (sink, lines) = mpsc::channel();
    std::thread::spawn(move || BufReader::new(pipe).lines().for_each(|line| drop(sink.send(line.unwrap()))));
    lines
}

/// What follows `mark` in the first line that has it.
pub fn after(lines: &Receiver<String>, mark: &str) -> String {
    let mut others = Vec::new();
    while let Ok(line) = lines.recv_timeout(PATIENCE) {
        match line.split_once(mark) {
            Some((_, rest)) => return rest.to_owned(),
            None => others.push(line),
        }
    }
    panic!("no line has {mark:?}: {others:#?}")
}

/// Dropping it ends the process.
pub struct Served {
    pub process: Child,
    pub address: String,
    pub token: String,
    stdout: Receiver<String>,
    pub stderr: Receiver<String>,
}

impl Served {
    pub fn new(mut process: Child) -> Self {
        let (stdout, stderr) = (lines_of(process.stdout.take().unwrap()), lines_of(process.stderr.take().unwrap()));
        let url = after(&stderr, ": http://");
        let (address, rest) = url.split_once('/').unwrap();
        Self { process, address: address.to_owned(), token: rest.replace("?token=", ""), stdout, stderr }
    }

    /// It has been set up when this returns.
    pub fn dashboard(folder: &Path, line: &str) -> Self {
        let served = Self::new(start(&mut command_in(folder, &format!("{line} --json --dashboard 0"))));
        eventually("the set-up", || (served.get("status")["state"] != "starting").then_some(()));
        served
    }

    pub fn call(&self, request: &str, body: &str) -> (u16, String) {
        http(&self.address, request, &format!("Host: {}\r\nAuthorization: Bearer {}", self.address, self.token), body)
    }

    #[track_caller]
    fn json(&self, request: &str, body: &str) -> Value {
        let (status, answer) = self.call(request, body);
        assert_eq!(status, 200, "{request}: {answer}");
        serde_json::from_str(&answer).unwrap()
    }

    #[track_caller]
    pub fn get(&self, route: &str) -> Value {
        self.json(&format!("GET /api/{route}"), "")
    }

    #[track_caller]
    pub fn post(&self, route: &str, body: &str) -> Value {
        self.json(&format!("POST /api/{route}"), body)
    }

    /// The status, once it has this state.
    #[track_caller]
    pub fn once(&self, state: &str) -> Value {
        eventually(state, || Some(self.get("status")).filter(|status| status["state"] == state))
    }

    /// The next that it prints.
    pub fn result(&self) -> Value {
        serde_json::from_str(&self.stdout.recv_timeout(PATIENCE).unwrap()).unwrap()
    }

    pub fn exit_status(&mut self) -> Option<i32> {
        eventually("the exit", || self.process.try_wait().unwrap()).code()
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        // A launcher passes this signal on to its ranks.
        if self.process.try_wait().unwrap().is_none() {
            crate::checkpoints::signal("TERM", self.process.id());
        }
    }
}
