//! Accepts connections, and takes each from its request to its response, within limits.

use std::net::IpAddr;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::body::{Body, Incoming};
use hyper::header::TRANSFER_ENCODING;
use hyper::http::request::Parts;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{self, JoinHandle};
use tokio::time::{sleep, timeout};

use super::access::Access;
use super::message::{Request, Response};

const MOST_HEAD_BYTES: usize = 64 << 10;
const MOST_BODY_BYTES: usize = 1 << 20;
/// Each connection takes a file descriptor, and the run needs some too.
const MOST_CONNECTIONS: usize = 128;
/// The time in which the head of a request must come. Its body then has the same time again.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(10);
/// The wait before the server tries again to take a connection.
const RETRY: Duration = Duration::from_millis(10);

type Routes = Box<dyn Fn(&Request) -> Response + Send + Sync>;

/// What all connections of a server share.
pub(super) struct ServerState {
    access: Access,
    routes: Routes,
    /// A connection holds a clone of this from the end of its request to the end of its response.
    answering: Arc<()>,
}

impl ServerState {
    pub fn new(access: Access, routes: Routes) -> Self {
        Self { access, routes, answering: Arc::new(()) }
    }

    pub fn is_answering(&self) -> bool {
        Arc::strong_count(&self.answering) > 1
    }

    /// Reads the body only if the head is acceptable. `hyper` sends `100 Continue` at that moment, if it is expected.
    async fn read(&self, request: hyper::Request<Incoming>, own: IpAddr) -> Result<Request, Response> {
        let (head, body) = request.into_parts();
        let mut request = Request::new(&head);
        self.access.check(&head, request.query("token"), own)?;
        request.body = read_body(&head, body).await?;
        Ok(request)
    }
}

struct Connection {
    task: JoinHandle<()>,
    /// Whether a route is working on its request. At all other times the connection waits for the client.
    is_busy: Arc<AtomicBool>,
}

/// Serves for as long as the process lives.
pub(super) async fn accept(listener: TcpListener, server: Arc<ServerState>) {
    // The oldest connection comes first.
    let mut connections: Vec<Connection> = Vec::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            sleep(RETRY).await;
            continue;
        };
        make_room(&mut connections).await;
        let is_busy = Arc::new(AtomicBool::new(false));
        let task = task::spawn(serve_connection(stream, Arc::clone(&server), Arc::clone(&is_busy)));
        connections.push(Connection { task, is_busy });
        // A request that has come already is read before a burst of further connections can displace it.
        task::yield_now().await;
    }
}

/// At the limit, closes the oldest connection that waits for its client, so that idle connections lock nobody out.
async fn make_room(connections: &mut Vec<Connection>) {
    loop {
        connections.retain(|connection| !connection.task.is_finished());
        if connections.len() < MOST_CONNECTIONS {
            return;
        }
        match connections.iter().position(|connection| !connection.is_busy.load(Relaxed)) {
            Some(oldest) => connections.remove(oldest).task.abort(),
            None => sleep(RETRY).await,
        }
    }
}

/// Answers the one request of a connection.
async fn serve_connection(mut stream: TcpStream, server: Arc<ServerState>, is_busy: Arc<AtomicBool>) {
    let Ok(own) = stream.local_addr() else { return };
    let answering: OnceLock<Arc<()>> = OnceLock::new();
    let respond = |request: hyper::Request<Incoming>| async {
        let request = match server.read(request, own.ip()).await {
            Ok(request) => request,
            Err(refusal) => return refusal.into_hyper(),
        };
        answering.get_or_init(|| Arc::clone(&server.answering));
        is_busy.store(true, Relaxed);
        let server = Arc::clone(&server);
        let response = task::spawn_blocking(move || (server.routes)(&request)).await;
        is_busy.store(false, Relaxed);
        response.unwrap_or_else(|panic| Response::error(500, panic)).into_hyper()
    };
    let exchange = http1::Builder::new()
        .keep_alive(false)
        .half_close(true)
        .title_case_headers(true)
        .max_header_size(MOST_HEAD_BYTES)
        .timer(TokioTimer::new())
        .header_read_timeout(CLIENT_TIMEOUT)
        .serve_connection(TokioIo::new(&mut stream), service_fn(respond));
    // An error is the client's, and `hyper` has told the client if it could.
    let _ = exchange.await;
    drop(answering);
    // To close with bytes unread would reset the connection, and might lose the response.
    let _ = stream.shutdown().await;
    let _ = timeout(CLIENT_TIMEOUT, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await;
}

async fn read_body(head: &Parts, body: Incoming) -> Result<Vec<u8>, Response> {
    let too_large = || Response::error(413, "a body can have at most 1 MiB");
    // `hyper` undoes only the chunking, and would pass on a body that is still compressed.
    let mut codings = head.headers.get_all(TRANSFER_ENCODING).iter();
    if codings.any(|coding| !coding.as_bytes().eq_ignore_ascii_case(b"chunked")) {
        return Err(Response::error(501, "the only `Transfer-Encoding` is `chunked`"));
    }
    if body.size_hint().lower() > MOST_BODY_BYTES as u64 {
        return Err(too_large());
    }
    match timeout(CLIENT_TIMEOUT, Limited::new(body, MOST_BODY_BYTES).collect()).await {
        Ok(Ok(whole)) => Ok(whole.to_bytes().into()),
        Ok(Err(cause)) if cause.is::<LengthLimitError>() => Err(too_large()),
        Ok(Err(_)) => Err(Response::error(400, "the body is cut off, or its chunks are malformed")),
        Err(_) => Err(Response::error(408, format_args!("the body has not come within {CLIENT_TIMEOUT:?}"))),
    }
}
