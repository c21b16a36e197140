//! A small HTTP server: one request on each connection, and a thread for it.
//!
//! Any web page that the user has open can send requests to a local port. So a request must name this server in `Host`,
//! which a rebound domain name does not, must not come from another `Origin`, and must show the token if there is one.

use std::io::{self, Read, Write};
use std::net::{IpAddr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

const MOST_BYTES: usize = 1 << 20;
const MOST_CONNECTIONS: usize = 128;
/// For a whole request to come, and for each part of an answer to go.
const PATIENCE: Duration = Duration::from_secs(10);

pub(super) struct Request {
    pub method: String,
    pub path: String,
    query: Vec<(String, String)>,
    /// With their names in lower case.
    headers: Vec<(String, String)>,
    pub body: Vec<u8>,
}

fn first<'a>(pairs: &'a [(String, String)], key: &str) -> Option<&'a str> {
    pairs.iter().find(|(name, _)| name == key).map(|(_, value)| &**value)
}

impl Request {
    pub fn query(&self, key: &str) -> Option<&str> {
        first(&self.query, key)
    }

    fn header(&self, name: &str) -> Option<&str> {
        first(&self.headers, name)
    }
}

pub(super) struct Response {
    status: u16,
    kind: &'static str,
    body: String,
    /// What a page may load and run.
    pub policy: String,
}

impl Response {
    pub fn new(kind: &'static str, body: String) -> Self {
        Self { status: 200, kind, body, policy: "default-src 'none'".to_owned() }
    }

    pub fn json(value: &Value) -> Self {
        Self::new("application/json", format!("{value}\n"))
    }

    pub fn error(status: u16, cause: impl std::fmt::Display) -> Self {
        Self { status, ..Self::json(&json!({ "error": cause.to_string() })) }
    }

    fn write(&self, mut out: &TcpStream) -> io::Result<()> {
        let Self { status, kind, body, policy } = self;
        let (reason, length) = (if *status == 200 { "OK" } else { "Error" }, body.len());
        let challenge = if *status == 401 { "WWW-Authenticate: Bearer\r\n" } else { "" };
        let whole = format!(
            "HTTP/1.1 {status} {reason}\r\nContent-Type: {kind}; charset=utf-8\r\nContent-Length: {length}\r\n{challenge}\
             Content-Security-Policy: {policy}; frame-ancestors 'none'; base-uri 'none'; form-action 'none'\r\n\
             X-Content-Type-Options: nosniff\r\nReferrer-Policy: same-origin\r\nCache-Control: no-store\r\n\
             Connection: close\r\n\r\n{body}"
        );
        out.write_all(whole.as_bytes())
    }
}

/// 128 random bits.
pub(super) fn secret() -> io::Result<String> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).map_err(|cause| io::Error::other(cause.to_string()))?;
    Ok(format!("{:032x}", u128::from_le_bytes(bytes)))
}

/// Splits `host:port`, where the port may be missing and an IPv6 address has brackets.
fn split_host(text: &str) -> (&str, Option<&str>) {
    match text.rsplit_once(':').filter(|(host, _)| !host.contains(':') || host.ends_with(']')) {
        Some((host, port)) => (host.trim_matches(['[', ']']), Some(port)),
        None => (text.trim_matches(['[', ']']), None),
    }
}

pub(super) struct Server {
    listener: TcpListener,
    /// The host, as the user has named it.
    name: String,
    address: SocketAddr,
}

/// Dropping it lets the answers that are under way go out.
pub(super) struct Serving(Arc<()>);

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

    /// Without a path.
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
        // What is open to the network without a token has nothing to keep from a page, and is called by many names.
        let name = Some(self.name.clone()).filter(|_| token.is_some() || self.is_local());
        let answering = Arc::new(());
        let site = Arc::new(Site { name, token, answer: Box::new(answer), answering: Arc::clone(&answering) });
        thread::Builder::new().name("ges-http".to_owned()).spawn(move || {
            for stream in self.listener.incoming() {
                match stream {
                    Ok(stream) if Arc::strong_count(&site) <= MOST_CONNECTIONS => {
                        let site = Arc::clone(&site);
                        drop(thread::Builder::new().spawn(move || site.attend(&stream)));
                    }
                    _ => thread::sleep(Duration::from_millis(10)),
                }
            }
        })?;
        Ok(Serving(answering))
    }
}

impl Drop for Serving {
    fn drop(&mut self) {
        let start = Instant::now();
        while Arc::strong_count(&self.0) > 2 && start.elapsed() < Duration::from_secs(1) {
            thread::sleep(Duration::from_millis(1));
        }
    }
}

struct Site {
    /// `None` if any `Host` will do.
    name: Option<String>,
    token: Option<String>,
    answer: Box<dyn Fn(&Request) -> Response + Send + Sync>,
    /// Each answer that is under way holds a clone.
    answering: Arc<()>,
}

impl Site {
    fn attend(&self, stream: &TcpStream) -> io::Result<()> {
        stream.set_write_timeout(Some(PATIENCE))?;
        let (own, mut input) = (stream.local_addr()?.ip(), Patient { stream, end: Instant::now() + PATIENCE });
        let request = read(&mut input)?;
        let answering = Arc::clone(&self.answering);
        let response = request.map(|request| self.refusal(&request, own).unwrap_or_else(|| (self.answer)(&request)));
        response.unwrap_or_else(|refusal| refusal).write(stream)?;
        drop(answering);
        // To close with bytes unread would reset the connection, and might lose the answer.
        stream.shutdown(Shutdown::Write)?;
        io::copy(&mut input, &mut io::sink()).map(drop)
    }

    fn refusal(&self, request: &Request, own: IpAddr) -> Option<Response> {
        let host = request.header("host").unwrap_or_default().to_lowercase();
        // The port is not compared, as a tunnel changes it.
        let (name, _) = split_host(&host);
        let is_own = |ip: IpAddr| ip.is_loopback() || ip == own.to_canonical();
        if self
            .name
            .as_ref()
            .is_some_and(|given| name != given && name != "localhost" && !name.parse().is_ok_and(is_own))
        {
            return Some(Response::error(
                403,
                "this server is not known by the name in `Host`; give it that name in its flag",
            ));
        } else if request.header("origin").is_some_and(|origin| origin.to_lowercase() != format!("http://{host}")) {
            return Some(Response::error(403, "the request comes from another `Origin`"));
        }
        let token = self.token.as_ref()?;
        let bearer = request.header("authorization").and_then(|it| it.split_once(' '));
        let bearer = bearer.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).map(|(_, token)| token.trim());
        let shown = bearer.or(request.query("token")).unwrap_or_default();
        // It takes as long wherever the first difference is.
        let difference = shown.bytes().zip(token.bytes()).fold(0, |all, (a, b)| std::hint::black_box(all | (a ^ b)));
        (difference != 0 || shown.len() != token.len())
            .then(|| Response::error(401, "the token is missing or wrong; use the URL that the model has printed"))
    }
}

/// Reads until a deadline.
struct Patient<'a> {
    stream: &'a TcpStream,
    end: Instant,
}

impl Read for Patient<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // A timeout of zero is an error too.
        self.stream.set_read_timeout(Some(self.end.saturating_duration_since(Instant::now())))?;
        self.stream.read(buffer)
    }
}

fn read(input: &mut impl Read) -> io::Result<Result<Request, Response>> {
    let (mut bytes, mut chunk) = (Vec::new(), [0; 8192]);
    let mut request = loop {
        match input.read(&mut chunk)? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            read => bytes.extend_from_slice(&chunk[..read]),
        }
        match parse_head(&bytes) {
            Ok(Some(request)) => break request,
            Ok(None) if bytes.len() < MOST_BYTES / 16 => {}
            Ok(None) => return Ok(Err(Response::error(431, "the head of a request can have at most 64 KiB"))),
            Err(cause) => return Ok(Err(Response::error(400, cause))),
        }
    };
    let length = match request.header("content-length").map_or(Ok(0), str::parse::<usize>) {
        Ok(length @ ..=MOST_BYTES) if request.header("transfer-encoding").is_none() => length,
        _ => return Ok(Err(Response::error(413, "a body needs a `Content-Length` of at most 1 MiB"))),
    };
    let come = request.body.len().min(length);
    request.body.resize(length, 0);
    input.read_exact(&mut request.body[come..]).map(|()| Ok(request))
}

/// The body is what has come of it so far.
fn parse_head(bytes: &[u8]) -> Result<Option<Request>, httparse::Error> {
    let mut headers = [httparse::EMPTY_HEADER; 64];
    let mut head = httparse::Request::new(&mut headers);
    let httparse::Status::Complete(end) = head.parse(bytes)? else { return Ok(None) };
    let target = head.path.unwrap_or_default();
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    let header = |it: &httparse::Header<'_>| (it.name.to_lowercase(), String::from_utf8_lossy(it.value).into_owned());
    Ok(Some(Request {
        method: head.method.unwrap_or_default().to_owned(),
        path: path.to_owned(),
        query: form_urlencoded::parse(query.as_bytes()).into_owned().collect(),
        headers: head.headers.iter().map(header).collect(),
        body: bytes[end..].to_vec(),
    }))
}
