//! The HTTP server of the dashboard and of `--prometheus`. The crate `hyper` speaks the protocol.
//!
//! One thread reads and writes all connections, each of which carries one request. The answer to a request is made on
//! another thread, since it may have to wait for the run.

mod access;
mod connections;
mod message;

use std::io;
use std::net::{IpAddr, SocketAddr, TcpListener};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

pub(super) use access::secret;
use access::{Access, split_host};
use connections::ServerState;
pub(super) use message::{Request, Response};

pub(super) struct Server {
    listener: TcpListener,
    /// The host, as the user has named it.
    name: String,
    address: SocketAddr,
}

/// Dropping this lets the answers that are under way go out, for up to a second.
pub(super) struct Serving(Arc<ServerState>);

impl Server {
    /// `address` is a port, a host, both, or empty. Without a port it takes the first of `ports` that is free.
    pub fn bind(address: &str, ports: std::ops::Range<u16>) -> io::Result<Self> {
        let is_port = !address.is_empty() && address.bytes().all(|byte| byte.is_ascii_digit());
        let (name, port) = if is_port { ("", Some(address)) } else { split_host(address) };
        let name = if name.is_empty() { "127.0.0.1" } else { name };
        let listener = match port.map(str::parse::<u16>) {
            Some(port) => {
                TcpListener::bind((name, port.map_err(|_| io::Error::other("a port is a number up to 65535"))?))
            }
            None => (ports.clone().find_map(|port| TcpListener::bind((name, port)).ok()))
                .map_or_else(|| TcpListener::bind((name, ports.start)), Ok),
        }?;
        Ok(Self { address: listener.local_addr()?, name: name.to_lowercase(), listener })
    }

    pub fn is_local(&self) -> bool {
        self.address.ip().is_loopback()
    }

    /// The URL of the server, without a path.
    pub fn url(&self) -> String {
        match self.name.parse::<IpAddr>() {
            Ok(ip) if !ip.is_unspecified() => format!("http://{}", self.address),
            Ok(_) => format!("http://localhost:{}", self.address.port()),
            Err(_) => format!("http://{}:{}", self.name, self.address.port()),
        }
    }

    /// Answers requests until the process ends.
    pub fn serve(
        self,
        token: Option<String>,
        answer: impl Fn(&Request) -> Response + Send + Sync + 'static,
    ) -> io::Result<Serving> {
        // A server that is open to the network without a token has nothing to hide from a web page, and clients call it
        // by many names, so its `Host` is not checked.
        let name = Some(self.name.clone()).filter(|_| token.is_some() || self.is_local());
        let server = Arc::new(ServerState::new(Access { name, token }, Box::new(answer)));
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().thread_name("ges-answer").build()?;
        self.listener.set_nonblocking(true)?;
        let listener = {
            let _context = runtime.enter();
            tokio::net::TcpListener::from_std(self.listener)?
        };
        let accepting = connections::accept(listener, Arc::clone(&server));
        thread::Builder::new().name("ges-http".to_owned()).spawn(move || runtime.block_on(accepting))?;
        Ok(Serving(server))
    }
}

impl Drop for Serving {
    fn drop(&mut self) {
        let start = Instant::now();
        while self.0.is_answering() && start.elapsed() < Duration::from_secs(1) {
            thread::sleep(Duration::from_millis(1));
        }
    }
}
