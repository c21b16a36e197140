//! The connections to one server. One that has failed is dropped, and a new one asks the sentinels for the master again.

use std::fmt;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use ges_runtime::jobs::{StoreError, StoreResult};
use redis::{
    Client, Connection, ConnectionAddr, ConnectionInfo, ErrorKind, RedisConnectionInfo, RedisError, RedisResult,
};

use crate::address::Address;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// A server that neither takes nor gives a byte for this long counts as away.
const TRANSFER_TIMEOUT: Duration = Duration::from_secs(10);
/// The errors of a server that is starting, is no master just now, or is busy with something else.
const PASSING: [&str; 9] =
    ["LOADING", "READONLY", "MASTERDOWN", "BUSY", "TRYAGAIN", "NOREPLICAS", "UNBLOCKED", "NOSCRIPT", "MISCONF"];

pub(crate) struct Connections {
    pub address: Address,
    idle: Mutex<Vec<Connection>>,
}

impl fmt::Debug for Connections {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.address.fmt(f)
    }
}

impl Connections {
    pub fn new(address: Address) -> Self {
        // This fails only if the model has chosen a provider for its own use, which then serves here too.
        #[allow(
            deprecated,
            reason = "`ring` has no post-quantum key exchange, but the other provider takes minutes to build"
        )]
        let _ = rustls::crypto::ring::default_provider().install_default();
        Self { address, idle: Mutex::default() }
    }

    fn idle(&self) -> MutexGuard<'_, Vec<Connection>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Does an operation on a connection that no other thread has meanwhile.
    pub fn with<T>(&self, operation: impl FnOnce(&mut Connection) -> RedisResult<T>) -> StoreResult<T> {
        let idle: Option<Connection> = self.idle().pop();
        let mut connection: Connection = idle.map_or_else(|| self.connect(), Ok)?;
        let result: RedisResult<T> = operation(&mut connection);
        match &result {
            Ok(_) => self.idle().push(connection),
            // The other connections lead to the same server.
            Err(_) => self.idle().clear(),
        }
        result.map_err(|error| self.explain(&error))
    }

    fn connect(&self) -> StoreResult<Connection> {
        let Some(master) = &self.address.master else {
            return open(self.address.nodes[0].clone()).map_err(|error| self.explain(&error));
        };
        let mut failure = StoreError::Refused(format!("no sentinel of {} knows its master", self.address));
        for sentinel in &self.address.nodes {
            match ask(sentinel, master).and_then(|found| found.map(open).transpose()) {
                Ok(Some(connection)) => return Ok(connection),
                Ok(None) => {}
                Err(error) => failure = self.explain(&error),
            }
        }
        Err(failure)
    }

    fn explain(&self, error: &RedisError) -> StoreError {
        let address: &Address = &self.address;
        let words: String = self.without_password(error.to_string());
        let code: &str = error.code().unwrap_or_default();
        if code == "OOM" {
            StoreError::Full(format!("the server {address} is out of memory"))
        } else if error.kind() == ErrorKind::AuthenticationFailed || ["NOAUTH", "WRONGPASS"].contains(&code) {
            let remedy: &str = match address.nodes[0].redis_settings().password() {
                Some(_) => "check the user and the password, and leave them out if the server has none",
                None => "give the user and the password in the URL, or the password in GES_POOL_PASSWORD",
            };
            StoreError::Refused(format!("the server {address} refuses the login; {remedy}"))
        } else if words.contains("certificate") {
            StoreError::Refused(format!(
                "the server {address} is not trusted ({words}); SSL_CERT_FILE names other authorities"
            ))
        } else if error.is_timeout() {
            let has_tls: bool = matches!(address.nodes[0].addr(), ConnectionAddr::TcpTls { .. });
            let hint: &str = if has_tls { " (a server without TLS needs `redis://`)" } else { "" };
            StoreError::Unreachable(format!("the server {address} cannot be reached: it does not answer{hint}"))
        } else if error.is_io_error() || PASSING.contains(&code) || words.contains("max number of clients") {
            StoreError::Unreachable(format!("the server {address} cannot be reached: {words}"))
        } else if words.contains("compiling script") {
            StoreError::Refused(format!("the server {address} is too old; a pool needs Redis 7 or Valkey"))
        } else {
            StoreError::Refused(format!("the server {address} refuses: {words}"))
        }
    }

    /// A server that does not know a command repeats its arguments.
    fn without_password(&self, words: String) -> String {
        let password: Option<&str> = self.address.nodes[0].redis_settings().password().filter(|it| !it.is_empty());
        password.map(|password| words.replace(password, "***")).unwrap_or(words)
    }
}

fn open(node: ConnectionInfo) -> RedisResult<Connection> {
    let connection: Connection = Client::open(node)?.get_connection_with_timeout(CONNECT_TIMEOUT)?;
    connection.set_read_timeout(Some(TRANSFER_TIMEOUT))?;
    connection.set_write_timeout(Some(TRANSFER_TIMEOUT))?;
    Ok(connection)
}

/// Asks a sentinel where a master is. The sentinel gets the master's login only if it wants one.
fn ask(sentinel: &ConnectionInfo, master: &str) -> RedisResult<Option<ConnectionInfo>> {
    let ask_as = |login: RedisConnectionInfo| {
        let mut connection: Connection = open(sentinel.clone().set_redis_settings(login))?;
        connection.set_read_timeout(Some(CONNECT_TIMEOUT))?;
        redis::cmd("SENTINEL")
            .arg("GET-MASTER-ADDR-BY-NAME")
            .arg(master)
            .query::<Option<(String, u16)>>(&mut connection)
    };
    let found: Option<(String, u16)> = match ask_as(RedisConnectionInfo::default().set_skip_set_lib_name()) {
        Err(error) if error.code() == Some("NOAUTH") => ask_as(sentinel.redis_settings().clone().set_db(0)),
        answer => answer,
    }?;
    Ok(found.map(|(host, port)| {
        sentinel.clone().set_addr(match sentinel.addr() {
            ConnectionAddr::TcpTls { .. } => ConnectionAddr::TcpTls { host, port, insecure: false, tls_params: None },
            _ => ConnectionAddr::Tcp(host, port),
        })
    }))
}
